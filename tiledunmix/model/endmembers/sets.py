"""The scaled model's prior on which materials a pixel holds, and on its brightness."""

import math

import numpy as np

from tiledunmix.model.arithmetic.compiled import scalar
from tiledunmix.model.endmembers.state import MOST_TABULATED

# Below this brightness deviation, zero lies over six deviations away.
_NARROW = 0.15


@scalar
def set_size(members: int) -> int:
    size = 0
    while members:
        members &= members - 1
        size += 1
    return size


@scalar
def _brightness_integral(order: float, deviation: float) -> float:
    """The integral of s^(order - 1) exp(-(s - 1)^2 / 2 deviation^2) over positive s."""
    variance = deviation * deviation
    if deviation < _NARROW:
        # Zero is out of reach, so the binomial series in s - 1 is exact to rounding.
        term = total = 1.0
        for n in range(2, 24, 2):
            term *= (order - n + 1) * (order - n) * variance / n
            total += term
        return total * deviation * math.sqrt(2 * math.pi)
    total = 0.0
    for first in range(2):
        half = (order + first) / 2
        term = 0.5 * (2 * variance) ** half * math.gamma(half) / variance**first
        for n in range(first, 400, 2):
            total += term
            term *= (order + n) / ((n + 1) * (n + 2) * variance)
            if term < 1e-16 * total:
                break
    return total * math.exp(-0.5 / variance)


@scalar
def normalisers_by_size(brightness_sd: float, concentration: float, materials: int) -> np.ndarray:
    """For each set size, the integral over b > 0 of prod(b)^(concentration - 1) times the brightness term."""
    normalisers = np.ones(materials + 1)
    for size in range(1, materials + 1):
        shares = math.gamma(concentration) ** size / math.gamma(size * concentration)
        normalisers[size] = shares * _brightness_integral(size * concentration, brightness_sd)
    return normalisers


@scalar
def set_densities(weights: np.ndarray, normalisers: np.ndarray) -> np.ndarray:
    """The factor of the amounts' prior density on each set, indexed by the set's bits, up to a constant."""
    materials = normalisers.size - 1
    densities = np.ones(1 << materials)
    if materials > MOST_TABULATED:
        for material in range(materials):
            for members in range(1 << material):
                densities[members | 1 << material] = densities[members] * weights[material]
    for members in range(1, 1 << materials):
        size = set_size(members)
        weight = weights[materials + size] if materials > MOST_TABULATED else weights[members]
        densities[members] *= weight / normalisers[size]
    densities[0] = 0.0
    return densities


def relabelled(weights: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The same set weights once material `order[r]` is called r."""
    if order.size > MOST_TABULATED:
        return np.concatenate([weights[order], weights[order.size :]])
    return weights[(np.arange(weights.size)[:, None] >> np.arange(order.size) & 1) @ (1 << order)]
