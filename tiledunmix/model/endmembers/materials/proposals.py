"""Groups of pixels that the materials found so far do not explain."""

from collections.abc import Iterator

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.endmembers.materials.cloud import Cloud, weighted_median

# A pixel belongs to a group once its misfit exceeds this many times the median.
_STANDING_OUT = 1.5
# Spread evenly over the misfit, these meet any material that holds a fiftieth of it.
_DIRECTIONS_TRIED = 48
# Groups of four average a lone oddity out. A few are tried, since the farthest may be no material.
_FARTHEST_PIXELS, _GROUP_SIZE, _RARE_GROUPS = 200, 4, 3
# Misfits whose cosine exceeds this point the same way.
SAME_DIRECTION = 0.7
# Every direction counts as varying by this share of the median misfit, or faint artefacts would stand out.
_LEAST_VARIATION = 0.25


def common_groups(cloud: Cloud, misfits: np.ndarray) -> list[np.ndarray]:
    """The mean of the pixels along the direction that holds the most misfit, if any stands out."""
    sizes = np.linalg.norm(misfits, axis=0)
    usual, order = _STANDING_OUT * weighted_median(sizes, cloud.weights), np.argsort(sizes)
    mass = np.cumsum(np.maximum(sizes[order] - usual, 0) ** 2, dtype=np.float64)
    tried = order[np.searchsorted(mass, np.linspace(0, mass[-1], _DIRECTIONS_TRIED + 1)[1:])]
    heights = unit(misfits[:, tried].T).astype(np.float32) @ misfits
    gains = np.maximum(heights - usual, 0) ** 2 * cloud.weights
    best = gains[gains.sum(axis=1).argmax()]
    return [cloud.points @ best / best.sum()] if best.any() else []


def against_variation(cloud: Cloud, misfits: np.ndarray) -> np.ndarray:
    """Misfits in units of how all pixels vary, in which a material stands out from others' far varieties."""
    floor: float = _LEAST_VARIATION * weighted_median(np.linalg.norm(misfits, axis=0), cloud.weights)
    variation = (misfits * cloud.weights).astype(np.float64) @ misfits.T / cloud.weights.sum()
    variation += max(floor, float(np.finfo(np.float32).eps)) ** 2 * np.eye(len(misfits))
    return np.linalg.inv(np.linalg.cholesky(variation)).astype(np.float32) @ misfits


def rare_groups(cloud: Cloud, misfits: np.ndarray) -> Iterator[np.ndarray]:
    """Means of the few pixels that lie farthest out, each group in a direction of its own."""
    farthest = np.argsort(-np.linalg.norm(misfits, axis=0))[:_FARTHEST_PIXELS]
    directions = unit(misfits[:, farthest].T)
    heights = directions @ misfits[:, farthest]
    groups = np.argsort(-heights, axis=1)[:, :_GROUP_SIZE]
    lowest = np.take_along_axis(heights, groups, axis=1).min(axis=1)
    for _ in range(_RARE_GROUPS):
        best = lowest.argmax()
        if lowest[best] > 0:
            yield cloud.points[:, farthest[groups[best]]].mean(axis=1)
            lowest[directions @ directions[best] > SAME_DIRECTION] = 0
