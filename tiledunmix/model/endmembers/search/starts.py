"""Where chains may start. No one extractor suits every scene, so several are tried and ranked."""

import numpy as np

from tiledunmix.model.endmembers.search.classical import nfindr, vca
from tiledunmix.model.subspace.axes import PixelRows
from tiledunmix.model.subspace.noise import eigen, second_moment

# A darker pixel slides no farther than one of this brightness, or its noise would set the simplex.
_DARKEST = 0.2
# A point this many deviations inside a face does not feel it.
_FAR_INSIDE = 6
# The first pass blurs the faces to this share of the simplex's height, but by no more than this factor.
_FIRST_BLUR, _MOST_SOFTENING = 0.03, 30
# Bounds on the faces' change, in the start's own heights, and on the search. A start need not be exact.
_MOST_CHANGE, _MOST_STEPS = 3.0, 150
# Dark pixels' directions are mostly noise, so this share of the mean length is added to each.
_DARK_SHARE = 0.1
_CLUSTER_ROUNDS = 15
# VCA's rays start this many of the cloud's widths away, from where they are nearly parallel.
_LIFT = 3


def _flatten(
    points: np.ndarray, count: int, scaled: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points on the plane of the simplex, as (origin, axes, coordinates, brightness).

    Where brightness varies, each point first slides along its ray to the plane.
    """
    brightness = np.ones(points.shape[1])
    if scaled:
        signal = eigen(second_moment(points))[1][:, :count].T @ points
        brightness = np.maximum(np.linalg.lstsq(signal.T, brightness)[0] @ signal, _DARKEST)
    points = points / brightness
    origin = points.mean(axis=1, keepdims=True)
    axes = eigen(second_moment(points - origin))[1][:, : count - 1]
    return origin, axes, axes.T @ (points - origin), brightness


def smallest_simplex(
    points: np.ndarray, noise: np.ndarray, count: int, scaled: bool, rng: np.random.Generator
) -> np.ndarray:
    """The simplex that best trades its volume against the points it leaves outside; needs no pure pixel.

    It maximises the sum over points and faces of log Phi(distance / noise), less the log volume for each
    point. That is unbounded for a simplex much thinner than the noise, so the caller must check the result.
    """
    from scipy.optimize import minimize
    from scipy.special import log_ndtr

    origin, axes, flat, brightness = _flatten(points, count, scaled)
    lifted = np.vstack([flat, np.ones(flat.shape[1])])
    corners = lifted[:, nfindr(flat, count, rng)]
    # In the start's own barycentric coordinates the problem is well scaled.
    to_shares = np.linalg.pinv(corners)
    shares, metric = to_shares @ lifted, to_shares[:, :-1] @ to_shares[:, :-1].T

    def unpack(free: np.ndarray) -> np.ndarray:
        change = free.reshape(count, count)
        return np.eye(count) + change - change.mean(axis=0)

    def cost(free: np.ndarray, sharpness: np.ndarray) -> tuple[float, np.ndarray]:
        faces = unpack(free)
        lengths = np.sqrt(((faces @ metric) * faces).sum(axis=1, keepdims=True)) + 1e-300
        heights = faces @ shares * sharpness / lengths
        near = heights < _FAR_INSIDE
        close = np.maximum(heights[near], -1e4)
        inside = log_ndtr(close)
        slopes = np.zeros_like(heights)
        slopes[near] = np.exp(-0.5 * close**2 - inside) / np.sqrt(2 * np.pi)
        gradient = (slopes * sharpness) @ shares.T / lengths
        gradient -= (slopes * heights).sum(axis=1, keepdims=True) * (faces @ metric) / lengths**2
        gradient = gradient / shares.shape[1] + np.linalg.pinv(faces).T
        value = inside.sum() / shares.shape[1] + np.linalg.slogdet(faces)[1]
        return -value, -(gradient - gradient.mean(axis=0)).ravel()

    free = np.zeros(count * count)
    sharpness = brightness / noise
    # Softer faces first, unless the simplex would collapse under them.
    softest = np.clip(
        _FIRST_BLUR * np.median(sharpness) / np.sqrt(np.diag(metric).max() + 1e-300), 1, _MOST_SOFTENING
    )
    for softening in (softest, 1.0):
        bounds = [(-_MOST_CHANGE, _MOST_CHANGE)] * free.size
        found = minimize(
            cost,
            free,
            (sharpness / softening,),
            "L-BFGS-B",
            True,
            bounds=bounds,
            options={"maxiter": _MOST_STEPS},
        )
        free = found.x
    return (origin + axes @ (corners @ np.linalg.pinv(unpack(free)))[:-1]).T


def cluster_centres(
    points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Means of pixels of like direction. Unlike the most extreme pixels, these ignore oddities."""
    lengths = np.linalg.norm(points, axis=0)
    shapes = points / (lengths + _DARK_SHARE * lengths.mean())
    centres = shapes[:, [rng.integers(points.shape[1])]]
    for _ in range(count - 1):
        gaps = ((shapes[:, None] - centres[..., None]) ** 2).sum(axis=0).min(axis=0) + 1e-30
        centres = np.hstack([centres, shapes[:, [rng.choice(gaps.size, p=gaps / gaps.sum())]]])
    for _ in range(_CLUSTER_ROUNDS):
        nearest = (centres.T @ shapes - 0.5 * (centres**2).sum(axis=0)[:, None]).argmax(axis=0)
        shares = (nearest[:, None] == np.arange(count)) * weights[:, None] + 1e-12
        shares /= shares.sum(axis=0)
        centres = shapes @ shares
    return (points @ shares).T


def propose(
    kind: str, projected: np.ndarray, count: int, scaled: bool, rng: np.random.Generator
) -> np.ndarray:
    """Endmember coordinates as (endmember, dimension)."""
    points, _, weights = PixelRows.of(projected.astype(np.float64))
    if kind == "smallest simplex":
        return smallest_simplex(points, weights**-0.5, count, scaled, rng)
    if kind == "clusters":
        return cluster_centres(points, weights, count, rng)
    if kind == "vca":
        # VCA works with rays from the origin, which a centred subspace has lost.
        lift = np.full((0 if scaled else 1, points.shape[1]), _LIFT * np.abs(points).max())
        return points[:, vca(np.vstack([points, lift]), count, rng)].T
    return points[:, nfindr(points, count, rng)].T
