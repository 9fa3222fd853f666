"""The endmembers' conditional: a Gaussian cut to non-negative spectra.

It is drawn by exact Hamiltonian dynamics (Pakman and Paninski, 2014): the state swings on an ellipse
and bounces off each band's wall. Unlike one coordinate at a time, this does not jam against the walls
when millions of pixels make the Gaussian narrow.
"""

import math

import numpy as np

from tiledunmix.model.arithmetic.compiled import scalar
from tiledunmix.model.endmembers.state import Prior

_MOST_BOUNCES = 20_000


@scalar
def _inverse_factor(precision: np.ndarray) -> np.ndarray:
    """The upper triangle F with F F' = inverse(precision). Overwrites `precision`."""
    size = precision.shape[0]
    for i in range(size):
        for j in range(i + 1):
            total = precision[i, j]
            for m in range(j):
                total -= precision[i, m] * precision[j, m]
            precision[i, j] = math.sqrt(total) if i == j else total / precision[j, j]
    factor = np.zeros((size, size))
    for column in range(size):
        for i in range(column, -1, -1):
            total = 1.0 if i == column else 0.0
            for m in range(i + 1, column + 1):
                total -= precision[m, i] * factor[m, column]
            factor[i, column] = total / precision[i, i]
    return factor


@scalar
def _height(walls: np.ndarray, wall: int, points: np.ndarray, row: int) -> float:
    total = 0.0
    for k in range(walls.shape[1]):
        total += walls[wall, k] * points[row, k]
    return total


@scalar
def _swing(
    prior: Prior,
    centre: np.ndarray,
    covariance: np.ndarray,
    position: np.ndarray,
    velocity: np.ndarray,
    energy: float,
    duration: float,
) -> bool:
    """Move `position`, which is relative to `centre`, in place. False if it bounced too often."""
    count, dimensions = position.shape
    walls = prior.walls
    # The energy bounds how far the swing can reach, which rules out most walls once and for all.
    reachable = np.empty((count * walls.shape[0], 2), np.int64)
    levels = np.empty((count * walls.shape[0], 2))
    found = 0
    for row in range(count):
        for wall in range(walls.shape[0]):
            level, variance = prior.clearance[wall] + _height(walls, wall, centre, row), 0.0
            for k in range(dimensions):
                variance += covariance[k, row, row] * walls[wall, k] ** 2
            if level < 0 or level * level < energy * variance:
                reachable[found, 0], reachable[found, 1] = row, wall
                levels[found, 0], levels[found, 1] = level, variance
                found += 1

    for _ in range(_MOST_BOUNCES):
        time, hit = duration, -1
        cosine, sine = math.cos(time), math.sin(time)
        for index in range(found):
            row, wall, level = reachable[index, 0], reachable[index, 1], levels[index, 0]
            a, b = _height(walls, wall, position, row), _height(walls, wall, velocity, row)
            ends_clear = level + a * cosine + b * sine > 0
            turns_upwards = b < 0 < b * cosine - a * sine
            if (turns_upwards or not ends_clear) and a * a + b * b > level * level:
                crossing = max(math.atan2(b, a) + math.acos(-level / math.sqrt(a * a + b * b)), 0.0)
                if crossing < time:
                    time, hit = crossing, index
                    cosine, sine = math.cos(time), math.sin(time)
        for row in range(count):
            for k in range(dimensions):
                x, v = position[row, k], velocity[row, k]
                position[row, k], velocity[row, k] = x * cosine + v * sine, v * cosine - x * sine
        if hit < 0:
            return True
        duration -= time
        row, wall = reachable[hit, 0], reachable[hit, 1]
        push = 2 * abs(_height(walls, wall, velocity, row)) / levels[hit, 1]
        for other in range(count):
            for k in range(dimensions):
                velocity[other, k] += push * covariance[k, other, row] * walls[wall, k]
    return False


@scalar
def draw_endmembers(
    endmembers: np.ndarray,
    weighted: np.ndarray,
    cross: np.ndarray,
    noise: float,
    prior: Prior,
    relaxation: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The step to the next endmembers. Away from the walls, `relaxation` is its autocorrelation."""
    free, dimensions = prior.free, endmembers.shape[1]
    count = free.size
    covariance = np.zeros((dimensions, count, count))
    precision = np.zeros((count, count))
    centre, position = np.zeros((count, dimensions)), np.zeros((count, dimensions))
    velocity, force = np.zeros((count, dimensions)), np.zeros(count)
    energy = 0.0
    for k in range(dimensions):
        for i in range(count):
            row = free[i]
            for j in range(count):
                precision[i, j] = weighted[row, free[j]] / noise**2
            # The small ridge keeps float32 rounding in the statistics from breaking the factorisation.
            precision[i, i] = precision[i, i] * (1 + 1e-7) + prior.precision[row, k]
            force[i] = cross[row, k] / noise**2 - prior.precision[row, k] * (
                endmembers[row, k] - prior.mean[row, k]
            )
        factor = _inverse_factor(precision)
        for m in range(count):
            kick = rng.standard_normal()
            energy += kick * kick
            for i in range(m + 1):
                velocity[i, k] += factor[i, m] * kick
                for j in range(m + 1):
                    covariance[k, i, j] += factor[i, m] * factor[j, m]
        for i in range(count):
            for j in range(count):
                position[i, k] -= covariance[k, i, j] * force[j]
            centre[i, k] = endmembers[free[i], k] - position[i, k]
            energy -= position[i, k] * force[i]

    step = np.zeros(endmembers.shape)
    if _swing(prior, centre, covariance, position, velocity, energy, math.acos(relaxation)):
        for i in range(count):
            for k in range(dimensions):
                step[free[i], k] = centre[i, k] + position[i, k] - endmembers[free[i], k]
    return step
