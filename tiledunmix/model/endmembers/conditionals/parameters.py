"""The driver's half of a sweep: all global parameters, drawn from the summed statistics."""

import math

import numpy as np

from tiledunmix.model.arithmetic.compiled import scalar
from tiledunmix.model.endmembers.conditionals.hamiltonian import draw_endmembers
from tiledunmix.model.endmembers.conditionals.set_weights import (
    MOST_SLICE_STEPS,
    draw_set_weights,
    draw_shape,
)
from tiledunmix.model.endmembers.state import Parameters, Prior, Statistics

# Either envelope accepts one draw in six or more.
_MOST_REJECTIONS = 1000


@scalar
def draw_noise(shape: float, rate: float, least: float, rng: np.random.Generator) -> float:
    """A deviation of at least `least` whose square is inverse gamma."""
    limit = 1 / least**2
    slope = (shape - 1) / limit - rate
    for _ in range(_MOST_REJECTIONS):
        if slope * limit < math.sqrt(shape):
            precision = rng.standard_gamma(shape) / rate
            if precision <= limit:
                return 1 / math.sqrt(precision)
        else:
            # The limit is in the gamma's tail, where its tangent is a tight envelope.
            drop = -math.log(1.0 - rng.random()) / (slope * limit)
            if drop < 1 and math.log(1.0 - rng.random()) < (shape - 1) * (math.log1p(-drop) + drop):
                return least / math.sqrt(1 - drop)
    return least


@scalar
def _rescaling_log_density(
    factor: float,
    row: int,
    endmembers: np.ndarray,
    plain: np.ndarray,
    present: float,
    tie: float,
    prior: Prior,
) -> float:
    change = factor - 1
    total = (present - endmembers.shape[1]) * math.log(factor)
    total -= tie * change * (plain[row, -1] + 0.5 * change * plain[row, row])
    for k in range(endmembers.shape[1]):
        total -= 0.5 * prior.precision[row, k] * (endmembers[row, k] / factor - prior.mean[row, k]) ** 2
    return total


@scalar
def _draw_rescaling(
    row: int,
    endmembers: np.ndarray,
    plain: np.ndarray,
    present: float,
    tie: float,
    prior: Prior,
    rng: np.random.Generator,
) -> float:
    """A factor for one material's amounts, with its endmember divided by it, by slice sampling.

    The fit is unchanged, so only the priors and the Jacobian count. Without this move the endmembers'
    scales would drift for thousands of sweeps.
    """
    least = 0.0
    for wall in range(prior.walls.shape[0]):
        depth = 0.0
        for k in range(endmembers.shape[1]):
            depth -= prior.walls[wall, k] * endmembers[row, k]
        if prior.clearance[wall] > 0:
            least = max(least, min(depth / prior.clearance[wall], 1.0))
    level = _rescaling_log_density(1.0, row, endmembers, plain, present, tie, prior) + math.log(
        1.0 - rng.random()
    )
    low = -0.5 * rng.random()
    high = low + 0.5
    for _ in range(MOST_SLICE_STEPS):
        trial = low + (high - low) * rng.random()
        factor = math.exp(trial)
        if (
            factor >= least
            and _rescaling_log_density(factor, row, endmembers, plain, present, tie, prior) >= level
        ):
            return factor
        if trial < 0:
            low = trial
        else:
            high = trial
    return 1.0


@scalar
def draw_parameters(
    parameters: Parameters, statistics: Statistics, prior: Prior, relaxation: float, rng: np.random.Generator
) -> Parameters:
    """The parameters for the next sweep. `statistics` must come from a sweep at `parameters`."""
    materials, dimensions = prior.mean.shape
    endmembers, set_weights = parameters.endmembers.copy(), parameters.set_weights.copy()
    weighted, cross, plain = statistics.weighted, statistics.cross, statistics.plain.copy()
    rescaling = np.ones(materials)

    step = draw_endmembers(endmembers, weighted, cross, parameters.noise, prior, relaxation, rng)
    squares = statistics.residual + (statistics.off_subspace if prior.off_dimensions else 0.0)
    for i in range(materials):
        for k in range(dimensions):
            endmembers[i, k] += step[i, k]
            squares -= 2 * step[i, k] * cross[i, k]
            for j in range(materials):
                squares += step[i, k] * weighted[i, j] * step[j, k]
    shape = prior.noise_shape + statistics.pixels * (dimensions + prior.off_dimensions) / 2
    noise = draw_noise(shape, prior.noise_rate + max(squares, 1e-30) / 2, prior.least_noise, rng)
    if not prior.scaled:
        return Parameters(
            noise, parameters.brightness_sd, parameters.concentration, endmembers, rescaling, set_weights
        )

    tie, logarithms = 1 / parameters.brightness_sd**2, statistics.log_amounts
    for row in prior.free:
        present = statistics.by_material[row]
        factor = _draw_rescaling(row, endmembers, plain, present * parameters.concentration, tie, prior, rng)
        logarithms += present * math.log(factor)
        rescaling[row] = factor
        for k in range(dimensions):
            endmembers[row, k] /= factor
        # The moments follow the amounts: the row grows by the factor, and the excess by its growth.
        for _ in range(2):
            for column in range(materials + 1):
                plain[-1, column] += (factor - 1) * plain[row, column]
                plain[row, column] *= factor
            plain = plain.T.copy()
    shapes = np.array([parameters.brightness_sd, parameters.concentration])
    draw_shape(shapes, plain[-1, -1], logarithms, statistics.by_size, prior.shape_ranges, rng)
    imagined = prior.imagined_pixels * statistics.pixels
    draw_set_weights(
        set_weights, statistics.by_material, statistics.by_size, statistics.by_set, imagined, rng
    )
    return Parameters(noise, shapes[0], shapes[1], endmembers, rescaling, set_weights)
