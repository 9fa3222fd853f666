"""The plain sampler that the kernel is tested and timed against.

One pixel at a time, in float64, it redraws every pair of amounts and, in the scaled model, each amount alone.
"""

import math

import numpy as np

from tiledunmix.model.arithmetic.compiled import scalar
from tiledunmix.model.endmembers.sets import normalisers_by_size, set_densities
from tiledunmix.model.endmembers.state import Parameters
from tiledunmix.model.subspace.axes import PixelRows

# Beyond this many deviations erfc nears the end of float64, and its asymptote is as good.
_FAR_TAIL = 25
# An interval shorter than this, in scales of the exponential envelope, is better drawn from a uniform one.
_SHORT = 1.5
# Stands for the end of a single amount's range, which has none.
_NO_END = 1e9
# Where draws typically fall: this many deviations past zero or the mean, and at most this share of a short
# interval. Only the share of accepted draws depends on them.
_TYPICAL_DEPTH, _TYPICAL_SHARE = 0.3, 0.15


@scalar
def _log_upper_tail(x: float) -> float:
    """Log of the integral of exp(-t^2 / 2) from x up."""
    if x < _FAR_TAIL:
        return math.log(math.sqrt(math.pi / 2) * math.erfc(x / math.sqrt(2)))
    return -0.5 * x * x - math.log(x + 1 / x)


@scalar
def truncated_normal(low: float, high: float, rng: np.random.Generator) -> float:
    """A standard normal draw in [low, high], by Robert's rejection methods. Needs low + high >= 0."""
    nearest = max(low, 0.0)
    rate = (nearest + math.sqrt(nearest * nearest + 4)) / 2
    while True:
        if (high - low) * rate < _SHORT:
            x = low + (high - low) * rng.random()
            chance = math.exp(0.5 * (nearest * nearest - x * x))
        elif low > 0:
            x = low - math.log(1.0 - rng.random()) / rate
            chance = math.exp(-0.5 * (x - rate) ** 2)
        else:
            x, chance = rng.standard_normal(), 1.0
        if low < x < high and rng.random() < chance:
            return x


@scalar
def _redraw(
    value: float,
    mean: float,
    deviation: float,
    end: float,
    at_zero: float,
    at_end: float,
    sparsity: float,
    rng: np.random.Generator,
) -> float:
    """On [0, end], a normal times h(x)^-sparsity dx and a mass at each end, where h(x) is x (1 - x / end).

    The draw is exact without h, and Metropolis' rule adds h.
    """
    low, high = -mean / deviation, (end - mean) / deviation
    sign = 1.0 if low + high >= 0 else -1.0
    near, far = min(sign * low, sign * high), max(sign * low, sign * high)
    tail = _log_upper_tail(near)
    between = deviation * max(-math.expm1(_log_upper_tail(far) - tail), 1e-300)
    typical = min(max(mean, 0.0) + _TYPICAL_DEPTH * deviation, _TYPICAL_SHARE * end)
    at_zero *= typical**sparsity * math.exp(-0.5 * low * low - tail)
    at_end *= typical**sparsity * math.exp(-0.5 * high * high - tail)

    choice = rng.random() * (at_zero + at_end + between)
    new = 0.0 if choice < at_zero else end
    if choice >= at_zero + at_end:
        new = mean + deviation * sign * truncated_normal(near, far, rng)
    before = value * (1 - value / end) if 0 < value < end else typical
    after = new * (1 - new / end) if 0 < new < end else typical
    return min(max(new, 0.0), end) if rng.random() < (before / after) ** sparsity else value


@scalar
def reference_sweep(
    pixels: PixelRows, amounts: np.ndarray, parameters: Parameters, scaled: bool, rng: np.random.Generator
) -> None:
    """Redraw `amounts`, which is (pixel, material), in place."""
    endmembers = parameters.endmembers
    materials, dimensions = endmembers.shape
    gram = (endmembers[:, None] * endmembers).sum(axis=2) / parameters.noise**2
    normalisers = normalisers_by_size(parameters.brightness_sd, parameters.concentration, materials)
    densities = set_densities(parameters.set_weights, normalisers)
    tie, sparsity = 1 / parameters.brightness_sd**2, (1 - parameters.concentration) * scaled
    targets = np.empty(materials)
    for pixel in range(amounts.shape[0]):
        b, weight = amounts[pixel], pixels.weights[pixel]
        for i in range(materials):
            targets[i] = 0.0
            for k in range(dimensions):
                targets[i] += endmembers[i, k] * pixels.coordinates[k, pixel] / parameters.noise**2
        for i in range(materials):
            for j in range(i if scaled else i + 1, materials):
                full, excess, slope_i, slope_j = 1 << i | 1 << j, -1.0, targets[i], targets[j]
                for m in range(materials):
                    full |= (1 << m) if b[m] > 0 else 0
                    excess += b[m]
                    slope_i -= gram[i, m] * b[m]
                    slope_j -= gram[j, m] * b[m]
                without_i = scaled * densities[full & ~(1 << i)] / densities[full]
                without_j = scaled * densities[full & ~(1 << j)] / densities[full]
                if i == j:
                    precision = weight * gram[i, i] + tie
                    mean = b[i] + (weight * slope_i - tie * excess) / precision
                    b[i] = _redraw(b[i], mean, precision**-0.5, _NO_END, without_i, 0.0, sparsity, rng)
                elif b[i] + b[j] > 0:
                    total = b[i] + b[j]
                    curvature = gram[i, i] + gram[j, j] - 2 * gram[i, j]
                    mean, deviation = b[i] + (slope_i - slope_j) / curvature, (weight * curvature) ** -0.5
                    b[i] = _redraw(b[i], mean, deviation, total, without_i, without_j, sparsity, rng)
                    b[j] = total - b[i]
