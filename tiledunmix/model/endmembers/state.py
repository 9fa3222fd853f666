"""The flat vectors that travel between the driver and the tiles, and the prior that goes with them.

Checkpoints and results store these vectors, so their layout is part of the format.

Parameters: noise deviation; brightness deviation; concentration; endmember coordinates (R, K); the factors
(R) by which the next sweep must first multiply each material's amounts; the weights of the sets of materials.

Statistics, for amounts b, pixel weights w and residuals e = z - W b at the sweep's own endmembers:
pixels; sum of w |e|^2; sum of w rho; sum of log b over present materials; w b b' (R, R); w b e' (R, K);
d d' (R + 1, R + 1) for d = (b, sum(b) - 1); pixels by material (R); pixels by set size (R + 1); pixels by
set, when tabulated.
Residuals stand in for z so that no small difference of large sums is ever taken.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import scalar

NOISE, BRIGHTNESS_SD, CONCENTRATION, ENDMEMBERS = 0, 1, 2, 3
PIXELS, RESIDUAL, OFF_SUBSPACE, LOG_AMOUNTS, MOMENTS = 0, 1, 2, 3, 4
# Up to this many materials each set has a probability of its own; above, it factors by size and material.
MOST_TABULATED = 8


class Prior(NamedTuple):
    """All that the conditionals need besides the statistics, in subspace coordinates."""

    scaled: bool
    mean: np.ndarray  # (R, K)
    precision: np.ndarray  # (R, K)
    free: np.ndarray  # indices of the endmembers that are not held fixed
    # Each free endmember t keeps walls @ t + clearance >= 0, which is its spectrum's non-negativity.
    walls: np.ndarray  # (bands, K)
    clearance: np.ndarray  # (bands,)
    # The paper's noise is also learned from the dimensions outside the subspace.
    off_dimensions: int
    # An inverse gamma (shape, rate) on the noise variance; the paper's hierarchy amounts to (0, 0).
    noise_shape: float
    noise_rate: float
    least_noise: float
    # (least, most) for the brightness deviation and for the concentration. Each is log-uniform between.
    shape_ranges: np.ndarray
    # For each real pixel, the sets' prior counts this many imagined ones; see sets.draw_set_weights.
    imagined_pixels: float

    def owned(self) -> "Prior":
        """With writable arrays. Those that arrive over the network are not, and Numba would compile anew."""
        return Prior._make(
            np.array(value, order="C") if isinstance(value, np.ndarray) else value for value in self
        )


@scalar
def set_count(materials: int) -> int:
    return 1 << materials if materials <= MOST_TABULATED else 0


@scalar
def parameter_count(materials: int, dimensions: int) -> int:
    return ENDMEMBERS + materials * (dimensions + 1) + (set_count(materials) or 2 * materials + 1)


@scalar
def statistic_count(materials: int, dimensions: int) -> int:
    return (
        MOMENTS + 1 + materials * (materials + dimensions + 2) + (materials + 1) ** 2 + set_count(materials)
    )


@scalar
def split_parameters(vector: np.ndarray, materials: int, dimensions: int) -> tuple[np.ndarray, ...]:
    """Views of the endmembers, the rescaling factors and the set weights."""
    end = ENDMEMBERS + materials * dimensions
    return (
        vector[ENDMEMBERS:end].reshape(materials, dimensions),
        vector[end : end + materials],
        vector[end + materials :],
    )


@scalar
def split_statistics(vector: np.ndarray, materials: int, dimensions: int) -> tuple[np.ndarray, ...]:
    """Views of the weighted, cross and plain moments, and of the counts by material, size and set."""
    cross = MOMENTS + materials * materials
    plain = cross + materials * dimensions
    by_material = plain + (materials + 1) ** 2
    by_size = by_material + materials
    by_set = by_size + materials + 1
    return (
        vector[MOMENTS:cross].reshape(materials, materials),
        vector[cross:plain].reshape(materials, dimensions),
        vector[plain:by_material].reshape(materials + 1, materials + 1),
        vector[by_material:by_size],
        vector[by_size:by_set],
        vector[by_set:],
    )


def without_rescaling(parameters: np.ndarray, prior: Prior) -> np.ndarray:
    """A copy for use outside its own chain. The rescaling belongs to the one step that follows its draw."""
    parameters = np.array(parameters)
    split_parameters(parameters, *prior.mean.shape)[1][:] = 1
    return parameters
