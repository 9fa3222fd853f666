"""The parameters, the sufficient statistics and the prior of the endmember models.

Checkpoints and results store flattened parameters, so the order of their fields is part of the format.
"""

from typing import Any, NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.flat import flatten, unflatten

# Up to this many materials each set has a probability of its own; above, it factors by size and material.
MOST_TABULATED = 8


def set_weight_count(materials: int) -> int:
    return 1 << materials if materials <= MOST_TABULATED else 2 * materials + 1


class Parameters(NamedTuple):
    """One draw. From a flat trace, each field has the trace's leading dimensions too."""

    noise: Any  # the deviation
    brightness_sd: Any
    concentration: Any
    endmembers: np.ndarray  # (R, K)
    rescaling: np.ndarray  # (R,): the next sweep first multiplies each material's amounts by this
    set_weights: np.ndarray

    def flat(self) -> np.ndarray:
        return flatten(self)

    @classmethod
    def from_flat(cls, vector: np.ndarray, materials: int, dimensions: int) -> "Parameters":
        """The arrays are views of `vector`."""
        shapes = (), (), (), (materials, dimensions), (materials,), (set_weight_count(materials),)
        return cls._make(unflatten(vector, shapes))

    def without_rescaling(self) -> "Parameters":
        """For use outside its own chain. The rescaling belongs to the one step that follows its draw."""
        return self._replace(rescaling=np.ones_like(self.rescaling))


class Statistics(NamedTuple):
    """Sums over pixels, for amounts b, weights w and residuals e = z - W b at the sweep's own endmembers.

    Residuals stand in for z so that no small difference of large sums is ever taken.
    """

    pixels: float
    residual: float  # w |e|^2
    off_subspace: float  # w rho
    log_amounts: float  # log b, over the materials that are present
    weighted: np.ndarray  # w b b', (R, R)
    cross: np.ndarray  # w b e', (R, K)
    plain: np.ndarray  # d d' for d = (b, sum(b) - 1), (R + 1, R + 1)
    by_material: np.ndarray  # pixels that hold each material
    by_size: np.ndarray  # pixels that hold 0 to R materials
    by_set: np.ndarray  # pixels that hold each set, when those are tabulated

    def flat(self) -> np.ndarray:
        return flatten(self)

    @classmethod
    def from_flat(cls, vector: np.ndarray, materials: int, dimensions: int) -> "Statistics":
        moments = (materials, materials), (materials, dimensions), (materials + 1, materials + 1)
        return cls._make(unflatten(vector, ((), (), (), (), *moments, (materials,), (materials + 1,), (-1,))))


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
    # For each real pixel, the sets' prior counts this many imagined ones; see conditionals/set_weights.py.
    imagined_pixels: float

    def owned(self) -> "Prior":
        """With writable arrays. Those that arrive over the network are not, and Numba would compile anew."""
        return Prior._make(
            np.array(value, order="C") if isinstance(value, np.ndarray) else value for value in self
        )
