"""A sample of pixels as directions, and how far each lies from the mixtures of some spectra."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.endmembers.kernel.least_squares import amounts_of, start_state

# Shade does not dim a surface below this share of its usual brightness. Darker pixels are something else.
DEEPEST_SHADE = 0.25
# A black pixel counts as lying this far from every mixture, so that water is found though it has no signal.
BLACK_MISFIT = np.radians(10.0)
# Every real material varies by this much, so explaining it gains nothing.
_FREE_MISFIT = np.radians(1.0)
# Pixels darker than this share of the usual length have no direction that float32 could tell.
_SHORTEST = 1e-6
# The tie to a brightness of 1 must not be 0, which would fix it there.
_FREE_BRIGHTNESS = 1e-9


def cone_amounts(corners: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Non-negative least squares as (corner, pixel), for rows and columns of unit length."""
    if len(corners) == 1:
        return np.maximum(corners @ directions, 0).astype(np.float32)
    rows = np.ones((len(directions) + 2, directions.shape[1]), np.float32)
    rows[:-2] = directions
    state = start_state(rows, corners.astype(np.float64), _FREE_BRIGHTNESS, len(corners))
    return amounts_of(state, len(corners), directions.shape[1])


def nearest_mixture(spectra: np.ndarray, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its amounts, and what it leaves of `spectrum`. All count as of unit length."""
    amounts = cone_amounts(unit(spectra), unit(spectrum)[:, None])[:, 0]
    return amounts, unit(spectrum) - amounts @ unit(spectra)


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]])


@dataclass(frozen=True)
class Cloud:
    points: np.ndarray  # (dimension, pixel)
    weights: np.ndarray  # how many pixels of the sample each stands for
    usual_length: float

    @classmethod
    def of(cls, points: np.ndarray) -> "Cloud":
        points = points.astype(np.float32)
        return cls(points, np.ones(points.shape[1], np.float32), float(np.linalg.norm(points, axis=0).mean()))

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.maximum(np.linalg.norm(self.points, axis=0), np.float32(_SHORTEST * self.usual_length))

    @cached_property
    def directions(self) -> np.ndarray:
        return self.points / self.lengths

    def clarity(self, lengths: np.ndarray) -> np.ndarray:
        """What an angle counts for at these lengths; 1 at the usual length.

        Half of a usual pixel's error is in proportion to it, as variation is. The other half is the same
        everywhere, as haze and stray light are, and turns a dark pixel farther.
        """
        return lengths / np.sqrt((lengths**2 + self.usual_length**2) / 2)

    def misfits(self, spectra: np.ndarray) -> np.ndarray:
        """What the best mixture leaves of each pixel, in radians. A last row holds its excess of shade."""
        corners = unit(spectra).astype(np.float32)
        amounts = cone_amounts(corners, self.directions)
        brightness = (
            (1 / np.maximum(np.linalg.norm(spectra, axis=1), self.lengths.min())) @ amounts * self.lengths
        )
        left = (self.directions - corners.T @ amounts) * self.clarity(self.lengths)
        return np.vstack(
            [left, BLACK_MISFIT * np.maximum(1 - brightness / DEEPEST_SHADE, 0)], dtype=np.float32
        )

    def cost(self, spectra: np.ndarray) -> float:
        """The mean square of the misfits, less what any material varies."""
        excess = np.maximum(np.linalg.norm(self.misfits(spectra), axis=0) - _FREE_MISFIT, 0)
        return float(np.average(excess**2, weights=self.weights))

    def thinned(self, size: int, offset: float) -> "Cloud":
        """About `size` pixels, with all the unusual ones. The choice does not depend on the pixels' order."""
        shapes = (self.directions * self.clarity(self.lengths)).astype(np.float64)
        leverage = (shapes * (np.linalg.pinv(shapes @ shapes.T, hermitian=True) @ shapes)).sum(axis=0)
        share = (leverage / leverage.sum() + 1 / leverage.size) / 2
        chance = np.minimum(size * share, 1) if size < share.size else np.ones(share.size)
        order = np.argsort(self.lengths)
        kept = order[np.diff(np.floor(np.r_[0, chance[order].cumsum()] + offset)) > 0]
        weights = (self.weights / chance)[kept].astype(np.float32)
        return Cloud(np.ascontiguousarray(self.points[:, kept]), weights, self.usual_length)
