"""A move for the paper's model that shifts one face of the simplex and the abundances together.

Plain Gibbs steps move a face by about noise / sqrt(pixels), because every pixel's abundances hold it in
place, though only the few pixels near the face know where it lies. Here one vertex stays, and the others
slide along their edges from it. Each pixel stays on its ray from that vertex: pixels far from the face keep
their fitted spectrum, and near ones are squeezed or stretched smoothly. Metropolis' rule makes that exact.
"""

import math

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, scalar
from tiledunmix.model.endmembers.state import Parameters, Prior
from tiledunmix.model.subspace.axes import PixelRows

# Beyond this many deviations from the face, softplus is the identity to within 1e-7.
_FAR = 16.0
# Steps of this many posterior deviations mix best. Tracing the rays costs more than trying twice.
_STRIDE, _TRIES = 2.5, 2
# Columns of the table of rays. Distances are in units of the ray's length before the move.
_ANCHOR, _MEAN, _DEVIATION, _SHRINK = range(4)


@scalar
def _place(anchor: float, deviation: float, shrink: float) -> tuple[float, float]:
    """A pixel's distance from the vertex when the face is at 1 / shrink, and its derivative by `anchor`."""
    depth = (1 / shrink - anchor) / deviation
    if depth > _FAR:
        return anchor, 1.0
    growth = math.exp(depth)
    return 1 / shrink - deviation * math.log1p(growth), growth / (1 + growth)


@scalar
def _rays_log_density(rays: np.ndarray, shares: np.ndarray, change: float, materials: int) -> float:
    """Relative to all pixels at their anchors, once each shrink has grown by `change` times its share."""
    total = 0.0
    for p in range(rays.shape[0]):
        anchor, deviation, shrink = (
            rays[p, _ANCHOR],
            rays[p, _DEVIATION],
            rays[p, _SHRINK] + change * shares[p],
        )
        if (anchor + _FAR * deviation) * shrink >= 1:
            distance, slope = _place(anchor, deviation, shrink)
            if distance <= 0:
                return -np.inf
            total -= 0.5 * (distance - anchor) * (distance + anchor - 2 * rays[p, _MEAN]) / deviation**2
            total += math.log(slope * (distance / anchor) ** (materials - 2))
    return total


@scalar
def _vertex_log_density(
    endmembers: np.ndarray, vertex: int, other: int, factor: float, prior: Prior
) -> float:
    point = endmembers[other].copy()
    total = 0.0
    for k in range(point.size):
        point[k] = endmembers[vertex, k] + (point[k] - endmembers[vertex, k]) / factor
        total -= 0.5 * prior.precision[other, k] * (point[k] - prior.mean[other, k]) ** 2
    for wall in range(prior.walls.shape[0]):
        level = prior.clearance[wall]
        for k in range(point.size):
            level += prior.walls[wall, k] * point[k]
        if level < 0:
            return -np.inf
    return total


@scalar
def _trace_rays(
    pixels: PixelRows, state: np.ndarray, endmembers: np.ndarray, noise: float, vertex: int
) -> tuple[np.ndarray, np.ndarray]:
    """The table of rays, and each ray's shares of the other materials."""
    materials, dimensions = endmembers.shape
    rays, shares = np.ones((pixels.rho.size, 4)), np.zeros((materials, pixels.rho.size))
    for p in range(pixels.rho.size):
        amounts = state[p // BLOCK, :, p % BLOCK]
        distance = 0.0
        for other in range(materials):
            shares[other, p] = 0.0 if other == vertex else max(amounts[other], 1e-12)
            distance += shares[other, p]
        for other in range(materials):
            shares[other, p] /= distance
        square = along = 0.0
        for k in range(dimensions):
            direction = -endmembers[vertex, k]
            for other in range(materials):
                direction += shares[other, p] * endmembers[other, k]
            square += direction * direction
            along += direction * (pixels.coordinates[k, p] - endmembers[vertex, k])
        # Any width serves for the squeeze; this one makes it match the likelihood's.
        deviation = noise / math.sqrt(square * pixels.weights[p])
        depth = max(amounts[vertex], 1e-12) / deviation
        rays[p, _ANCHOR] = distance if depth > _FAR else 1 - deviation * math.log(math.expm1(depth))
        rays[p, _MEAN], rays[p, _DEVIATION] = along / square, deviation
    return rays, shares


@scalar
def move_face(
    pixels: PixelRows,
    state: np.ndarray,
    parameters: Parameters,
    prior: Prior,
    vertex: int,
    rng: np.random.Generator,
) -> None:
    """Move the face opposite `vertex`, changing `state` and `parameters` in place."""
    materials, dimensions = prior.mean.shape
    count, endmembers = pixels.rho.size, parameters.endmembers
    rays, shares = _trace_rays(pixels, state, endmembers, parameters.noise, vertex)
    factors = np.ones(materials)
    current = _rays_log_density(rays, shares[0], 0.0, materials)
    for _ in range(_TRIES):
        for other in prior.free:
            if other == vertex:
                continue
            # The step must not depend on the state, so its size comes from the prior's simplex.
            edge = 1.0
            for k in range(dimensions):
                edge += (prior.mean[other, k] - prior.mean[vertex, k]) ** 2
            step = rng.standard_normal() * _STRIDE * math.sqrt(materials / (count * math.sqrt(edge)))
            old, new = factors[other], factors[other] * math.exp(step)
            proposed = _rays_log_density(rays, shares[other], new - old, materials)
            gain = proposed - current + (count - dimensions) * step
            gain += _vertex_log_density(endmembers, vertex, other, new, prior)
            gain -= _vertex_log_density(endmembers, vertex, other, old, prior)
            if math.log(1.0 - rng.random()) < gain:
                factors[other], current = new, proposed
                for p in range(count):
                    rays[p, _SHRINK] += (new - old) * shares[other, p]

    for p in range(count):
        distance = _place(rays[p, _ANCHOR], rays[p, _DEVIATION], rays[p, _SHRINK])[0]
        for other in range(materials):
            state[p // BLOCK, other, p % BLOCK] = distance * shares[other, p] * factors[other]
        state[p // BLOCK, vertex, p % BLOCK] = max(1 - distance * rays[p, _SHRINK], 1e-12)
    for other in range(materials):
        for k in range(dimensions if factors[other] != 1 else 0):
            endmembers[other, k] += (endmembers[other, k] - endmembers[vertex, k]) * (1 / factors[other] - 1)
