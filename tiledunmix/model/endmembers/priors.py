"""The prior for one scene, and starting parameters that it allows."""

import numpy as np

from tiledunmix.model.endmembers.state import Parameters, Prior, set_weight_count
from tiledunmix.model.options import ModelOptions
from tiledunmix.model.subspace.axes import PixelRows, Subspace
from tiledunmix.model.subspace.noise import LEAST_RELATIVE_NOISE, eigen, second_moment

# The paper's prior variance of an endmember, in units of the scene's variance along each axis.
VAGUE_VARIANCE = 50.0
FIRST_BRIGHTNESS_SD, MOST_BRIGHTNESS_SD = 0.1, 0.5
# Below this range traces are too small to tell from zeros, and chains stick at them.
CONCENTRATIONS = (0.4, 1.0)
# A direction that is left out rivals the last one taken from this share of its deviation up.
_RIVAL_SHARE = 0.8
# The walls let pass all but this share of the pixels, judged on this many. The rest may be glitches.
_BELOW_WALLS, _PIXELS_FOR_WALLS = 0.005, 2000
# With no band outside the subspace to measure it by, the noise may fall to this share of its estimate.
_UNCHECKED_NOISE = 0.1
# A band whose mean is under this share of its noise has no sign to keep.
_SIGNLESS = 0.25
# A start lies this share of the way to a wall, so that rounding leaves it inside.
_JUST_INSIDE = 0.999


def _hidden_error(pixels: PixelRows, count: int) -> float:
    """A floor for the model error where the scene's directions fade with no gap after the last endmember's.

    The endmembers then absorb the error's largest directions, and the residual understates it. The floor
    rises to the first direction they leave out as that comes to rival the last they take.
    """
    points = pixels.coordinates.astype(np.float64) * np.sqrt(pixels.weights)
    deviations = np.sqrt(eigen(second_moment(points))[0])
    if len(deviations) <= count:
        return 0.0
    taken, left = deviations[count - 1 : count + 1]
    return float(left * min(left / max(_RIVAL_SHARE * taken, 1e-30), 1))


def build_prior(
    scaled: bool,
    subspace: Subspace,
    pixels: PixelRows,
    noise: np.ndarray,
    count: int,
    options: ModelOptions,
) -> Prior:
    """Known endmembers come first. The others' means are zero until `centred_on` sets them."""
    bands, dimensions = subspace.basis.shape
    coordinates, rho = pixels.coordinates.astype(np.float64), pixels.rho
    power = np.maximum((coordinates**2).mean(axis=1), 1.0)
    mean = np.zeros((count, dimensions))
    precision = np.tile(1 / (VAGUE_VARIANCE * power), (count, 1))
    known = 0
    if options.known_spectra is not None:
        known = len(options.known_spectra)
        mean[:known] = subspace.coordinates(options.known_spectra)
        lengths = np.maximum(np.linalg.norm(options.known_spectra / subspace.scale, axis=1), 1.0)
        precision[:known] = dimensions / (options.known_confidence * lengths[:, None]) ** 2

    sensor = noise / subspace.scale
    signal = np.sqrt(power.sum() + subspace.centre @ subspace.centre)
    least_noise = 0.5 * LEAST_RELATIVE_NOISE * signal / np.sqrt(bands)
    if scaled:
        # The subspace holds a spectrum only to within its residual, and reflectance itself can dip below
        # zero. Walls any nearer would let a few dark bands bend a whole endmember.
        lowest = np.quantile(subspace.basis @ coordinates[:, :_PIXELS_FOR_WALLS], _BELOW_WALLS, axis=1)
        walls, clearance = (
            subspace.basis,
            np.maximum(np.maximum(sensor, -lowest), np.sqrt(rho.mean() / bands)),
        )
        left_over = np.sqrt(rho.mean() / (bands - dimensions)) if bands > dimensions else _UNCHECKED_NOISE
        least_noise = max(
            least_noise, min(1.0, left_over), subspace.model_error * _hidden_error(pixels, count)
        )
    else:
        positive = subspace.centre > _SIGNLESS * sensor
        walls, clearance = subspace.basis[positive], subspace.centre[positive]
    return Prior(
        scaled=scaled,
        mean=mean,
        precision=precision,
        free=np.arange(known if options.fix_known else 0, count),
        walls=np.ascontiguousarray(walls),
        clearance=clearance,
        off_dimensions=0 if scaled else bands - dimensions,
        noise_shape=0.0,
        noise_rate=0.0,
        least_noise=float(least_noise),
        # Below the noise in a pixel's brightness the data cannot tell one value from another.
        shape_ranges=np.array([(min(2 / signal, FIRST_BRIGHTNESS_SD), MOST_BRIGHTNESS_SD), CONCENTRATIONS]),
        imagined_pixels=subspace.model_error,
    )


def centred_on(prior: Prior, endmembers: np.ndarray, known: int) -> Prior:
    return prior._replace(mean=np.vstack([prior.mean[:known], endmembers[known:]]))


def _inside_walls(point: np.ndarray, prior: Prior) -> np.ndarray:
    """The nearest point just inside the walls, by Lawson and Hanson's least-distance programming."""
    shortfall = -(prior.walls @ point + _JUST_INSIDE * prior.clearance)
    if not (shortfall > 0).any():
        return point
    from scipy.optimize import nnls

    unit = shortfall.max()
    design = np.vstack([prior.walls.T, shortfall / unit])
    target = np.eye(len(design))[-1]
    residual = design @ nnls(design, target, maxiter=100 * design.shape[1])[0] - target
    return point - unit * residual[:-1] / residual[-1]


def first_parameters(endmembers: np.ndarray, prior: Prior, noise: float, brightness_sd: float) -> Parameters:
    endmembers = np.array(endmembers, np.float64)
    for row in prior.free:
        endmembers[row] = _inside_walls(endmembers[row], prior)
    return Parameters(
        noise=max(noise, prior.least_noise),
        brightness_sd=np.clip(brightness_sd, *prior.shape_ranges[0]),
        concentration=1.0,
        endmembers=endmembers,
        rescaling=np.ones(len(endmembers)),
        set_weights=np.ones(set_weight_count(len(endmembers))),
    )
