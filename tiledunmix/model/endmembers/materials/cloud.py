"""A sample of pixels on its leading axes, in units of their mean length."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.arithmetic.nonnegative import cone_amounts

# Error grows with a pixel, as variation does. Below this length it stops shrinking, as haze and noise do.
DARK = 0.7
# The weight of brightness in a pixel's fit. Shade costs little, and yet water, which has no signal, is seen.
SHADE = 0.06


def lifted(points: np.ndarray, height: float | np.ndarray) -> np.ndarray:
    """With one more coordinate, which makes a mixture pay for amounts that do not sum to one."""
    return np.column_stack([points, np.full(len(points), height)])


def error_scales(points: np.ndarray) -> np.ndarray:
    """What each row's misfit is divided by, so that it is in radians for a pixel of the mean length."""
    return np.sqrt(((points**2).sum(axis=1, keepdims=True) + DARK**2) / (1 + DARK**2))


def fractions(amounts: np.ndarray) -> np.ndarray:
    """Rows that sum to one, unless they are all zero."""
    return amounts / np.maximum(amounts.sum(axis=1, keepdims=True), 1e-300)


@dataclass(frozen=True)
class Cloud:
    points: np.ndarray  # (pixel, dimension)
    weights: np.ndarray  # how many pixels of the sample each stands for

    @cached_property
    def lifted(self) -> np.ndarray:
        return lifted(self.points, SHADE)

    @cached_property
    def scales(self) -> np.ndarray:
        return error_scales(self.points)

    @cached_property
    def directions(self) -> np.ndarray:
        return unit(self.points)

    def fit(self, spectra: np.ndarray, start: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's best mixture of `spectra` as (pixel, spectrum), and its misfit in radians."""
        corners = lifted(spectra, SHADE)
        amounts = cone_amounts(corners, self.lifted, start)
        return amounts, (self.lifted - amounts @ corners) / self.scales

    def thinned(self, size: int) -> "Cloud":
        """About `size` pixels, with all the unusual ones. The choice does not depend on the pixels' order."""
        if size >= len(self.points):
            return self
        shapes = self.points / self.scales
        leverage = (shapes @ np.linalg.pinv(shapes.T @ shapes, hermitian=True) * shapes).sum(axis=1)
        chance = np.minimum(size * (leverage / leverage.sum() + 1 / leverage.size) / 2, 1)
        order = np.argsort(self.scales[:, 0])
        kept = order[np.diff(np.round(np.r_[0, chance[order].cumsum()])) > 0]
        return Cloud(self.points[kept], (self.weights / chance)[kept])
