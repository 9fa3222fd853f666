"""The varieties of a scene: pixels that no mixture of the others explains.

Mixing only leads inwards, so such a pixel is pure, or as pure as the scene has them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiledunmix.model.endmembers.materials.cloud import Cloud, error_scales, fractions, lifted

# Several for each material. More change little, and cost time.
VARIETIES = 48
# Misfit counts by this power, so that a few pixels far out weigh as much as a crowd that lies nearer.
POWER = 4
# Fewer pixels than this are a glitch or a chance.
FEWEST_MEMBERS = 3
_DIRECTIONS_TRIED, _WORST_PIXELS = 32, 1000
# The weight of brightness among varieties, since a dark roof and a bright soil can have one shape. Below the
# last length it grows by the second weight: shade is not that dark, and water has no shape to go by.
BRIGHTNESS, DARKNESS, WATER_LENGTH = 0.1, 0.15, 0.15


def with_brightness(points: np.ndarray) -> np.ndarray:
    return lifted(points, BRIGHTNESS + DARKNESS * np.exp(-np.linalg.norm(points, axis=1) / WATER_LENGTH))


@dataclass(frozen=True)
class Varieties:
    points: np.ndarray  # (variety, dimension)
    areas: np.ndarray  # their shares of the sample
    novelty: np.ndarray  # radians from the mixtures of those before

    @cached_property
    def lifted(self) -> np.ndarray:
        return with_brightness(self.points)

    @cached_property
    def scales(self) -> np.ndarray:
        return error_scales(self.points)

    @cached_property
    def spreads(self) -> np.ndarray:
        """How much variation to expect along each axis, on average 1. The scene's main axes get the most."""
        spreads = np.sqrt((self.points**2).mean(axis=0)) + 1e-12
        spreads = np.r_[spreads[1], spreads[1:], spreads[1]]  # The first and last axes are brightness.
        return spreads / spreads.mean()


def _worst_explained(misfits: np.ndarray, weights: np.ndarray) -> int:
    """A pixel at the far end of the direction that holds the most misfit. The very last may be a glitch."""
    sizes = np.linalg.norm(misfits, axis=1)
    worst = np.argsort(-sizes, kind="stable")[:_WORST_PIXELS]
    mass = np.cumsum(weights[worst] * sizes[worst] ** POWER)
    steps = (np.arange(_DIRECTIONS_TRIED) + 0.5) / _DIRECTIONS_TRIED
    tried = worst[np.unique(mass.searchsorted(steps * mass[-1]))]
    heights = (misfits[tried] / np.maximum(sizes[tried, None], 1e-300) @ misfits[worst].T).clip(0)
    farthest = np.partition(heights, -FEWEST_MEMBERS)[:, [-FEWEST_MEMBERS]]
    best = heights[(np.minimum(heights, farthest) ** POWER @ weights[worst]).argmax()]
    return int(worst[np.argsort(-best, kind="stable")[1]])


def find_varieties(cloud: Cloud) -> Varieties:
    """In turn, the pixel that those before it explain worst."""
    chosen: list[int] = []
    left, novelty, amounts = np.arange(len(cloud.points)), [], np.empty((len(cloud.points), 0))
    misfits = cloud.fit(np.average(cloud.points, axis=0, weights=cloud.weights)[None])[1]
    while len(chosen) < VARIETIES and left.size:
        place = _worst_explained(misfits[left], cloud.weights[left]) if left.size >= FEWEST_MEMBERS else 0
        chosen.append(left[place])
        novelty.append(np.linalg.norm(misfits[left[place]]))
        left = np.delete(left, place)
        amounts, misfits = cloud.fit(cloud.points[chosen], amounts)
    areas = np.average(fractions(amounts), axis=0, weights=cloud.weights)
    return Varieties(cloud.points[chosen], areas + 1e-12, np.array(novelty))
