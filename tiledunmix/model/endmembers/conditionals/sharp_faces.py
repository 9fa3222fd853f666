"""The face move of `faces`, for a face that the noise hardly blurs.

A thin simplex's rays run nearly along the face, so pixels that stay on them pin it far tighter than the
posterior does. Here each pixel's fit slides along the face's normal instead, at the same quantile of its
posterior on that line, which integrates its depth out. One vertex stays, and each edge from it is
divided by a factor.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK
from tiledunmix.model.endmembers.state import Parameters, Prior
from tiledunmix.model.subspace.axes import PixelRows

# Beyond this many deviations from the face, a pixel does not feel it in float64.
_FAR = 8.0
# Newton's method has found the mode once a step gains less log density than this.
_AT_MODE, _MOST_STEPS = 1e-8, 30
# Proposals are Student's t, since a face moves outwards more freely than a normal allows.
_DEGREES_OF_FREEDOM = 8
# The noise, as a share of the simplex's height.
_MOST_BLUR = 0.03
# Rounding must not put a pixel on a face.
_LEAST_ABUNDANCE = 1e-12


class _Lines(NamedTuple):
    """A line through each pixel's fit. Places on it are in deviations of the noise, from the pixel."""

    amounts: np.ndarray  # (material, pixel), with 0 for the vertex
    places: np.ndarray
    deviations: np.ndarray
    direction: np.ndarray  # how the amounts change along a unit length

    def steps(self, factors: np.ndarray) -> np.ndarray:
        """The length from each fit to the face."""
        return (1 - factors @ self.amounts) / (factors @ self.direction)

    def depths(self, factors: np.ndarray) -> np.ndarray:
        """The place of the face."""
        return self.places + self.steps(factors) / self.deviations

    def chosen(self, pixels: np.ndarray) -> "_Lines":
        return _Lines(self.amounts[:, pixels], self.places[pixels], self.deviations[pixels], self.direction)

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the faces that stay put cut each line."""
        low, high = np.full((2, self.places.size), [[-np.inf], [np.inf]])
        for amounts, change in zip(self.amounts, self.direction, strict=True):
            if change:
                crossing = self.places - amounts / (change * self.deviations)
                low, high = (
                    (np.maximum(low, crossing), high) if change > 0 else (low, np.minimum(high, crossing))
                )
        return low, high


def _outwards(prior: Prior, vertex: int) -> np.ndarray:
    """The normal of the prior's face, as long as one over the vertex's height above it."""
    return np.linalg.pinv(prior.mean - prior.mean[vertex]).sum(axis=1)


def is_sharp(prior: Prior, noise: float, vertex: int) -> bool:
    """Whether the face suits this move. Where noise blurs it, too many lines end at other faces."""
    return bool(noise * np.linalg.norm(_outwards(prior, vertex)) < _MOST_BLUR)


def _lines(
    pixels: PixelRows, amounts: np.ndarray, parameters: Parameters, prior: Prior, vertex: int
) -> _Lines:
    # The direction must not depend on what moves, so it is the normal of the prior's face.
    edges = parameters.endmembers - parameters.endmembers[vertex]
    direction = _outwards(prior, vertex) @ np.linalg.pinv(edges)
    direction[vertex] = 0
    direction /= np.linalg.norm(direction @ edges) or 1.0
    normal, deviations = direction @ edges, parameters.noise / np.sqrt(pixels.weights, dtype=np.float64)
    others = np.maximum(amounts, _LEAST_ABUNDANCE, dtype=np.float64)
    others[vertex] = 0
    heights = edges @ normal @ others + parameters.endmembers[vertex] @ normal - normal @ pixels.coordinates
    return _Lines(others, heights / deviations, deviations, direction)


def _laplace(lines: _Lines, power: int, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The mode and curvature of the moving factors' density, prod(Phi(depths)) prod(factors)^power."""
    from scipy.special import log_ndtr

    factors = np.ones(len(lines.amounts))
    for _ in range(_MOST_STEPS):
        if factors @ lines.direction <= 0:
            return None
        depths, feet = lines.depths(factors), lines.amounts + np.outer(lines.direction, lines.steps(factors))
        hazards = np.exp(-0.5 * depths**2 - log_ndtr(depths)) / np.sqrt(2 * np.pi)
        falls = feet[moving] / (factors @ lines.direction * lines.deviations)
        gradient = power / factors[moving] - falls @ hazards
        bends = np.clip(hazards * (hazards + depths), 0, 1)
        curvature = (falls * bends) @ falls.T + np.diag(power / factors[moving] ** 2)
        step = np.linalg.solve(curvature, gradient)
        factors[moving] += step / max(1, 2 * np.abs(step / factors[moving]).max())
        if step @ gradient < _AT_MODE:
            return factors[moving], curvature
    return None


def _slide(lines: _Lines, factors: np.ndarray) -> tuple[np.ndarray, float]:
    """The amounts once the face has moved, and the log of the growth in the lines' masses."""
    from scipy.special import log_ndtr, ndtri_exp

    low, high = lines.ends()
    below = log_ndtr(low)

    def log_mass(end: np.ndarray) -> np.ndarray:
        upto = log_ndtr(np.minimum(end, high))
        return upto + np.log(-np.expm1(np.minimum(below - upto, 0)))

    with np.errstate(divide="ignore", invalid="ignore"):  # A line that the face cuts off rejects the move.
        growth = log_mass(lines.depths(factors)) - log_mass(lines.depths(np.ones_like(factors)))
        quantiles = np.logaddexp(below, log_mass(lines.places) + growth)
        places = ndtri_exp(np.minimum(quantiles, -np.finfo(float).tiny))
        amounts = lines.amounts + np.outer(lines.direction, (places - lines.places) * lines.deviations)
        return amounts, float(growth.sum()) if np.isfinite(growth).all() else -np.inf


def _log_proposal(standard: np.ndarray) -> float:
    return -0.5 * (_DEGREES_OF_FREEDOM + standard.size) * np.log1p(standard @ standard / _DEGREES_OF_FREEDOM)


def _log_prior(endmembers: np.ndarray, prior: Prior, moving: np.ndarray) -> float:
    if (endmembers[moving] @ prior.walls.T + prior.clearance < 0).any():
        return -np.inf
    return float(-0.5 * (prior.precision * (endmembers - prior.mean) ** 2)[moving].sum())


def move_sharp_face(
    pixels: PixelRows,
    state: np.ndarray,
    parameters: Parameters,
    prior: Prior,
    vertex: int,
    rng: np.random.Generator,
) -> None:
    """Move the face opposite `vertex`, changing `state` and `parameters` in place."""
    (materials, dimensions), count = prior.mean.shape, pixels.rho.size
    moving, power = prior.free[prior.free != vertex], count - dimensions - 1
    if not moving.size or power < 1:
        return
    amounts = state[:, :materials].transpose(1, 0, 2).reshape(materials, -1).copy()
    lines = _lines(pixels, amounts[:, :count], parameters, prior, vertex)
    if lines.direction.sum() <= 0:
        return
    factors = np.ones(materials)
    before = lines.depths(factors)
    found = _laplace(lines.chosen(before < 2 * _FAR), power, moving)
    if found is None:
        return

    mode, root = found[0], np.linalg.cholesky(found[1]).T
    old = root @ (1 - mode)
    new = rng.standard_normal(moving.size) / np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM) / _DEGREES_OF_FREEDOM)
    factors[moving] = mode + np.linalg.solve(root, new)
    if factors.min() <= 0 or factors @ lines.direction <= 0:
        return
    corner = parameters.endmembers[vertex]
    endmembers = corner + (parameters.endmembers - corner) / factors[:, None]

    near = np.minimum(before, lines.depths(factors)) < _FAR
    slid, gain = _slide(lines.chosen(near), factors)
    gain += power * np.log(factors).sum() + _log_proposal(old) - _log_proposal(new)
    gain += _log_prior(endmembers, prior, moving) - _log_prior(parameters.endmembers, prior, moving)
    if np.log(1 - rng.random()) < gain:
        lines.amounts[:, near] = slid
        others = np.maximum(lines.amounts * factors[:, None], _LEAST_ABUNDANCE)
        others[vertex] = np.maximum(1 - others.sum(axis=0), _LEAST_ABUNDANCE)
        amounts[:, :count] = others
        state[:, :materials] = amounts.reshape(materials, -1, BLOCK).transpose(1, 0, 2)
        parameters.endmembers[moving] = endmembers[moving]
