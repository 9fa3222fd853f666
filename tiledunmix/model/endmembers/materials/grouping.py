"""Varieties in groups, one for each material.

The best grouping leaves the least volume of the varieties unexplained. Variation keeps to a few directions,
so cutting a material in two removes little volume. Another material, however rare, removes a whole direction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiledunmix.model.angles import match, unit
from tiledunmix.model.arithmetic.nonnegative import cone_amounts
from tiledunmix.model.endmembers.materials.varieties import Varieties, with_brightness
from tiledunmix.model.endmembers.search.classical import nfindr, vca

# Explaining less than this gains little. It is summed in quadrature over the varieties.
USUAL_MISFIT = np.radians(5.0)
# The prior on the groups' sizes. Materials differ in how much they vary, and two halves of one do not.
UNEVEN = 0.25
# A pure variety lies towards the other materials by up to this many times its novelty. A mixture has none.
PURITY = 4.0
# Varieties of less purity are mixtures. A library's spectrum needs none, and so can ask for more.
LEAST_PURITY, KNOWN_PURITY = 0.35, 0.7
_STEPS, _CANDIDATES = 2, 8
# An exchange must lower the cost by this much.
_WORTH_EXCHANGING = 0.01


@dataclass(frozen=True)
class Grouping:
    varieties: Varieties
    means: np.ndarray  # (material, dimension), lifted as the varieties are
    known: int = 0  # so many of the first are a library's, and stay as they are

    def __len__(self) -> int:
        return len(self.means)

    @cached_property
    def corners(self) -> np.ndarray:
        return unit(self.means)

    @cached_property
    def amounts(self) -> np.ndarray:
        return cone_amounts(self.corners, self.varieties.lifted)

    @cached_property
    def misfits(self) -> np.ndarray:
        return (self.varieties.lifted - self.amounts @ self.corners) / self.varieties.scales

    @cached_property
    def labels(self) -> np.ndarray:
        """Each variety's material: the one that it holds much of and lies near to."""
        points = self.varieties.lifted
        squares = (points**2).sum(axis=1, keepdims=True) - (points @ self.corners.T) ** 2
        return (self.amounts / np.sqrt(squares.clip(1e-12))).argmax(axis=1)

    @cached_property
    def purity(self) -> np.ndarray:
        """(material, variety): from 1 for a pure variety of it, to 0 for a mixture or another's."""
        fitted, own = self.amounts @ self.corners, self.corners[self.labels]
        inward = (fitted - own * (fitted * own).sum(axis=1, keepdims=True)) / self.varieties.scales
        squares = (inward**2).sum(axis=1) / (PURITY * self.varieties.novelty + 1e-6) ** 2
        return np.exp(-np.minimum(squares, 60) / 2) * (self.labels == np.arange(len(self))[:, None])

    @cached_property
    def pure(self) -> np.ndarray:
        """(material, variety). A material that was found has its purest at least."""
        least = LEAST_PURITY * self.purity.max(axis=1, keepdims=True)
        least[: self.known] = KNOWN_PURITY
        return self.purity > least

    @cached_property
    def scatter(self) -> np.ndarray:
        return self.misfits.T @ self.misfits + np.diag(USUAL_MISFIT**2 * self.varieties.spreads)

    @cached_property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.scatter)[1])

    @cached_property
    def cost(self) -> float:
        return self.log_volume + UNEVEN * float(np.log(np.bincount(self.labels).clip(1)).sum())

    def settled(self, means: np.ndarray) -> "Grouping":
        """From these means, each moved to that of its pure varieties."""
        grouping = Grouping(self.varieties, means, self.known)
        for _ in range(_STEPS):
            weights = grouping.purity * self.varieties.areas
            weights[: self.known] = 0
            totals = weights.sum(axis=1, keepdims=True)
            means = np.divide(weights @ self.varieties.lifted, totals, out=means.copy(), where=totals > 0)
            grouping = Grouping(self.varieties, means, self.known)
        return grouping

    @cached_property
    def candidates(self) -> np.ndarray:
        """The varieties that hold the most of the unexplained volume."""
        leverage = (self.misfits * np.linalg.solve(self.scatter, self.misfits.T).T).sum(axis=1)
        return self.varieties.lifted[np.argsort(-leverage, kind="stable")[:_CANDIDATES]]

    @cached_property
    def exchanges(self) -> list["Grouping"]:
        return [
            self.settled(np.vstack([self.means[:place], candidate, self.means[place + 1 :]]))
            for place in range(self.known, len(self))
            for candidate in self.candidates
        ]

    def improved(self) -> "Grouping":
        best = min(self.exchanges, key=lambda rival: rival.cost, default=self)
        return best.improved() if best.cost < self.cost - _WORTH_EXCHANGING else self

    @cached_property
    def with_one_more(self) -> "Grouping":
        larger = (self.settled(np.vstack([self.means, candidate])) for candidate in self.candidates)
        return min(larger, key=lambda rival: rival.cost)

    def without(self, place: int) -> "Grouping":
        means = np.delete(self.means, place, axis=0)
        return Grouping(self.varieties, means, self.known - (place < self.known)).settled(means)


def best_grouping(
    varieties: Varieties, count: int, library: np.ndarray | None = None, start: str = "auto"
) -> Grouping:
    """Materials join one by one, or all come from an extractor. Then each is exchanged while that helps."""
    means = varieties.lifted[:0] if library is None else with_brightness(library)
    known = len(means)
    if start != "auto":
        # The seed is left out, so that the answer depends on the pixels alone.
        extract, shapes = {"nfindr": nfindr, "vca": vca}[start], varieties.lifted / varieties.scales
        found = varieties.lifted[extract(shapes.T, count, np.random.default_rng(0))]
        means = np.vstack([means, np.delete(found, match(found, means), axis=0)])
    elif not known:
        means = (varieties.areas @ varieties.lifted)[None]
    grouping = Grouping(varieties, means, known).settled(means)
    while len(grouping) < count:
        grouping = grouping.with_one_more
    return grouping.improved()
