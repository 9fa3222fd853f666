"""Where chains may start. No one extractor suits every scene, so several are tried and ranked."""

import numpy as np

from tiledunmix.model.endmembers.kernel.least_squares import amounts_of, start_state
from tiledunmix.model.endmembers.search.classical import nfindr, vca
from tiledunmix.model.subspace.axes import PixelRows
from tiledunmix.model.subspace.noise import eigen, second_moment


def _flatten(
    points: np.ndarray, count: int, scaled: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points on the plane of the simplex, as (origin, axes, coordinates, brightness).

    Where brightness varies, each point first slides along its ray to the plane.
    """
    brightness = np.ones(points.shape[1])
    if scaled:
        signal = eigen(second_moment(points))[1][:, :count].T @ points
        brightness = np.maximum(np.linalg.lstsq(signal.T, brightness)[0] @ signal, 0.2)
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
        near = heights < 6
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
    softest = np.clip(0.03 * np.median(sharpness) / np.sqrt(np.diag(metric).max() + 1e-300), 1, 30)
    for softening in (softest, 1.0):
        bounds = [(-3.0, 3.0)] * free.size
        found = minimize(
            cost, free, (sharpness / softening,), "L-BFGS-B", True, bounds=bounds, options={"maxiter": 150}
        )
        free = found.x
    return (origin + axes @ (corners @ np.linalg.pinv(unpack(free)))[:-1]).T


def cluster_centres(
    points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Means of pixels of like direction. Unlike the most extreme pixels, these ignore oddities."""
    lengths = np.linalg.norm(points, axis=0)
    # Dark pixels' directions are mostly noise, so they are stretched less.
    shapes = points / (lengths + 0.1 * lengths.mean())
    centres = shapes[:, [rng.integers(points.shape[1])]]
    for _ in range(count - 1):
        gaps = ((shapes[:, None] - centres[..., None]) ** 2).sum(axis=0).min(axis=0) + 1e-30
        centres = np.hstack([centres, shapes[:, [rng.choice(gaps.size, p=gaps / gaps.sum())]]])
    for _ in range(15):
        nearest = (centres.T @ shapes - 0.5 * (centres**2).sum(axis=0)[:, None]).argmax(axis=0)
        shares = (nearest[:, None] == np.arange(count)) * weights[:, None] + 1e-12
        shares /= shares.sum(axis=0)
        centres = shapes @ shares
    return (points @ shares).T


def purest_means(projected: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
    """Each endmember replaced by the mean of its purest pixels. An extreme pixel is also extremely bright."""
    count, pixels = len(endmembers), projected.shape[1]
    for _ in range(3):
        amounts = amounts_of(start_state(projected, endmembers, 1e-3, count, passes=40), count, pixels)
        shares = amounts / np.maximum(amounts.sum(axis=0), 1e-6)
        purest = np.argsort(-shares, axis=1, kind="stable")[:, : max(pixels // (20 * count), 1)]
        endmembers = PixelRows.of(projected).coordinates[:, purest].mean(axis=-1, dtype=np.float64).T
    return endmembers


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
        lift = np.full((0 if scaled else 1, points.shape[1]), 3 * np.abs(points).max())
        return points[:, vca(np.vstack([points, lift]), count, rng)].T
    if kind == "purest":
        return purest_means(projected, propose("nfindr", projected, count, scaled, rng))
    if kind == "flat nfindr":
        points = points / _flatten(points, count, scaled)[3]
    return points[:, nfindr(points, count, rng)].T
