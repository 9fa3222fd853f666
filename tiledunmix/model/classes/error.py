"""How the ground differs from the library: the covariance of the error, for a pixel of unit length.

The library gives a first one, since a member differs from its fellows much as the ground does from a member.
The scene's residuals then widen it. They never narrow it in one direction alone: where members differ, a fit
takes the error up, and the residuals do not show it.
"""

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.subspace.noise import eigen, second_moment

# A member is compared with this many of the nearest fifth of its class. Its very nearest may be near copies.
_FELLOWS, _NEAR_SHARE = 8, 0.2
_MOST_COMPARED = 600
# A class counts as this power of its size, so that a large one does not speak for all.
_CLASS_POWER = 0.75
# Differences beyond this multiple of the median square are cut to it. Those are between unlike things.
_LARGEST_DIFFERENCE = 2.0
# The ground lies nearer to its best member than members do to their fellows.
_NEARER = 0.5
# Where members are too few to show it, spectra are taken to vary by this share of their length, and most
# along their own main axes. That guess counts as this many members.
_USUAL_VARIATION, _GUESSED_MEMBERS = 0.03, 10.0
# No direction is taken as surer than this share of the mean variance.
_RIDGE = 0.005
# The residuals' covariance is drawn towards the library's by this many pixels for each dimension.
_PIXELS_A_DIMENSION = 2
# Along the leading half of the library's own axes, residuals count for this much less. A wider error there
# lets a fit leave a class out, which widens it further, until a whole class passes for error.
_DAMPING = 0.15


def library_covariance(members: np.ndarray, labels: np.ndarray, axes_power: np.ndarray) -> np.ndarray:
    """`members` is (member, K), along the principal axes whose mean squares are `axes_power`."""
    directions = unit(members)
    dimensions, differences, weights = members.shape[1], [], []
    for label in np.flatnonzero(np.bincount(labels) > 1):
        own = directions[labels == label]
        count, own = len(own), own[:: -(-len(own) // _MOST_COMPARED)]
        ranks = np.unique(np.linspace(1, max(round(_NEAR_SHARE * len(own)), 1), _FELLOWS).round().astype(int))
        fellows = np.argsort(-own @ own.T, axis=1, kind="stable")[:, ranks]
        differences.append((own[:, None] - own[fellows]).reshape(-1, dimensions))
        weights.append(np.full(fellows.size, count**_CLASS_POWER / fellows.size))

    spread = np.sqrt(axes_power)
    spread[0] = spread[1]  # The first axis is brightness.
    covariance = np.diag(spread / spread.sum()) * _USUAL_VARIATION**2
    if differences:
        difference, weight = np.vstack(differences), np.concatenate(weights)
        squares = (difference**2).sum(axis=1) + np.finfo(float).tiny
        weight *= np.minimum(_LARGEST_DIFFERENCE * np.median(squares) / squares, 1) / weight.sum()
        shown = _NEARER * (difference.T * weight) @ difference / 2
        share = _GUESSED_MEMBERS / (_GUESSED_MEMBERS + len(labels) - labels.max() - 1)
        covariance = (1 - share) * shown + share * covariance
    return covariance + _RIDGE * np.trace(covariance) / dimensions * np.eye(dimensions)


def damped(residuals: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Residuals (K, pixel), with less of what some other mixture of the members could have taken up."""
    leading = eigen(second_moment(unit(members).T))[1][:, : min(len(members), len(residuals) // 2)]
    return residuals - _DAMPING * leading @ (leading.T @ residuals)


def widened(covariance: np.ndarray, residuals: np.ndarray, least: float) -> np.ndarray:
    """`covariance`, raised in those directions where the residuals (K, pixel) exceed it more than in most.

    `least` is the smallest multiple of it that the sampler uses. Without noise, the draws' own scatter
    would otherwise pass for error.
    """
    root = np.linalg.cholesky(covariance)
    ratios, axes = eigen(second_moment(np.linalg.solve(root, residuals)))
    ratios /= max(np.median(ratios[: residuals.shape[1]]), least)
    trust = residuals.shape[1] / (residuals.shape[1] + _PIXELS_A_DIMENSION * len(ratios))
    axes = root @ axes
    return (axes * np.maximum(1 + trust * (ratios - 1), 1)) @ axes.T
