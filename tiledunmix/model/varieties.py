"""Pixels that show how far a named material varies, beyond the varieties that have an endmember.

Mixing only leads inwards, so a pixel that no mixture of the others explains is likely to be pure.
"""

import heapq

import numpy as np
from scipy.optimize import nnls

from tiledunmix.model.arithmetic.indexing import evenly, group_sums
from tiledunmix.model.subspace.joint import joint_axes

# A variety that has no endmember is read as its material, with up to 0.3 of others.
_LEAST_SHARE = 0.7
# Farther from every mixture lies another material, which must stay unexplained.
_FARTHEST = np.radians(5.0)
_MOST_CANDIDATES, _MOST_CHOSEN = 3000, 150
# A pixel is taken once it is this nearly the worst explained, which spares most of the fits.
_NEARLY = 0.95


def with_outermost(
    pure: list[np.ndarray], values: np.ndarray, spectra: np.ndarray, abundance: np.ndarray, groups: np.ndarray
) -> list[np.ndarray]:
    """Each endmember's `pure` pixels, and the outermost ones in which it leads the leading material."""
    shares = group_sums(groups) @ abundance
    chosen = _outermost(values, spectra, shares)
    leaders = (abundance[:, chosen] * (groups[:, None] == shares[:, chosen].argmax(axis=0))).argmax(axis=0)
    return [np.union1d(own, chosen[leaders == index]) for index, own in enumerate(pure)]


def _outermost(values: np.ndarray, spectra: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Indices of columns of `values`: in turn, the one that `spectra` and those before it explain worst.

    `shares` are the materials' fractions, as (material, pixel). Only pixels that one of them leads count.
    """
    axes = joint_axes(values, spectra, np.ones(len(values), bool))
    candidates = evenly(np.flatnonzero(shares.max(axis=0) >= _LEAST_SHARE), _MOST_CANDIDATES)
    points, corners = axes.subspace.coordinates(values.T), list(axes.subspace.coordinates(spectra))
    squares = (points**2).sum(axis=1)
    # Angles count for less in a dark pixel.
    lengths = np.sqrt((squares + squares.mean()) / 2)

    def misfit(pixel: int) -> float:
        return float(
            nnls(np.transpose(corners), points[pixel], maxiter=100 * len(corners))[1] / lengths[pixel]
        )

    waiting = sorted((-angle, pixel) for pixel in candidates if (angle := misfit(pixel)) < _FARTHEST)
    chosen: list[int] = []
    while waiting and len(chosen) < _MOST_CHOSEN:
        # Misfits only fall as corners join, so the stale ones in the queue are upper bounds.
        angle = misfit(pixel := heapq.heappop(waiting)[1])
        if waiting and angle < -_NEARLY * waiting[0][0]:
            heapq.heappush(waiting, (-angle, pixel))
        else:
            corners.append(points[pixel])
            chosen.append(pixel)
    return np.array(chosen, int)
