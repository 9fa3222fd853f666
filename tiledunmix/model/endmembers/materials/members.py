"""A material is the mean of its members: the pixels that hold nothing else, as far as one can tell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.endmembers.materials.cloud import Cloud, cone_amounts, nearest_mixture

# While materials are sought, members reach this far from pure. Real materials vary by about as much.
RESOLUTION = np.radians(2.2)
# A dark material's members may lie up to this many times farther out.
_DARK_ALLOWANCE = 2.5
# Members lie within a factor of two or so of their material's brightness.
_LOG_BRIGHTNESS_REACH = np.log(2)
# The halves of an even spread lie this many of their own deviations apart, and those of any spread with
# one peak lie nearer. Groups that lie farther apart are not one material cut in two.
LEAST_SEPARATION = np.sqrt(12)
# However tight its members, a spectrum this near to a mixture of the others is a variety of them.
LEAST_ANGLE = np.radians(2.5)
# Fewer members than this are a glitch or a chance.
FEWEST_MEMBERS = 3.0
# Members have settled when no mean moves by more than this share of their reach.
_SETTLED, _MOST_STEPS = 0.05, 30
# Ten reaches out a pixel counts for nothing, and smaller float32 values are slow.
_FARTHEST_SQUARE = 100


@dataclass(frozen=True)
class Materials:
    cloud: Cloud
    spectra: np.ndarray  # (material, dimension)
    reaches: np.ndarray  # radians
    members: np.ndarray  # (material, pixel): how much of a member each pixel is, times its weight

    def __len__(self) -> int:
        return len(self.spectra)

    @property
    def sizes(self) -> np.ndarray:
        return self.members.sum(axis=1)

    @cached_property
    def cost(self) -> float:
        return self.cloud.cost(self.spectra)

    def variances(self, direction: np.ndarray) -> np.ndarray:
        """How far each material's members spread along a direction of unit length."""
        shares, heights = self.members * self.cloud.lengths, direction @ self.cloud.directions
        shares /= shares.sum(axis=1, keepdims=True)
        return np.maximum(shares @ heights**2 - (shares @ heights) ** 2, 0)

    @cached_property
    def distinctness(self) -> np.ndarray:
        """For each material, 1 or more if it is neither a variety of the others nor their mixture."""
        if len(self) == 1:
            return np.full(1, np.inf)
        scores = np.empty(len(self))
        for index, spectrum in enumerate(self.spectra):
            mixture, gap = nearest_mixture(np.delete(self.spectra, index, axis=0), spectrum)
            spread = np.sqrt(np.insert(mixture**2, index, 1) @ self.variances(unit(gap)) / 2)
            scores[index] = np.linalg.norm(gap) / max(LEAST_SEPARATION * spread, LEAST_ANGLE)
        return np.minimum(scores, self.sizes / FEWEST_MEMBERS)

    def plus(self, spectrum: np.ndarray, reach: float) -> "Materials":
        return settle(self.cloud, np.vstack([self.spectra, spectrum]), np.r_[self.reaches, reach])

    def minus(self, index: int) -> "Materials":
        return settle(self.cloud, np.delete(self.spectra, index, axis=0), np.delete(self.reaches, index))


def membership(cloud: Cloud, spectra: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """Falls off as a Gaussian in the angle between a material and the mixture that best fits the pixel.

    What no mixture explains is variation, and does not count. Nor does lying beyond the material.
    """
    corners, lengths = unit(spectra).astype(np.float32), np.linalg.norm(spectra, axis=1).astype(np.float32)
    lengths = np.maximum(lengths, cloud.lengths.min())
    amounts = cone_amounts(corners, cloud.directions)
    along = corners @ corners.T @ amounts
    impurity = 1 - along**2 / np.maximum((along * amounts).sum(axis=0), np.finfo(np.float32).tiny)
    nearest = (corners @ cloud.directions).argmax(axis=0) == np.arange(len(corners))[:, None]
    reaches = reaches.astype(np.float32) * np.minimum(1 / cloud.clarity(lengths), _DARK_ALLOWANCE)
    squares = np.where(nearest, impurity, 1) / reaches[:, None] ** 2
    squares += ((np.log(cloud.lengths) - np.log(lengths)[:, None]) / np.float32(_LOG_BRIGHTNESS_REACH)) ** 2
    # Relative to the purest pixel, so that a spectrum outside the data finds its way in.
    squares -= squares.min(axis=1, keepdims=True)
    return np.exp(-0.5 * np.minimum(squares, _FARTHEST_SQUARE)) * cloud.weights


def settle(
    cloud: Cloud, spectra: np.ndarray, reaches: np.ndarray | float, held: np.ndarray | None = None
) -> Materials:
    """Move each spectrum that is not `held` to the mean of its members, until it stays there."""
    reaches = np.broadcast_to(reaches, len(spectra))
    for _ in range(_MOST_STEPS):
        members = membership(cloud, spectra, reaches)
        means = (members @ cloud.points.T / members.sum(axis=1)[:, None]).astype(np.float64)
        before, spectra = spectra, means if held is None else np.where(held[:, None], spectra, means)
        if (np.linalg.norm(unit(spectra) - unit(before), axis=1) < _SETTLED * reaches).all():
            break
    return Materials(cloud, spectra, reaches, members)
