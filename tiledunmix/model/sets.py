"""The scaled model's prior on which materials a pixel holds, and on its brightness."""

import math

import numpy as np

from .compiled import scalar
from .layout import MOST_TABULATED


@scalar
def set_size(members: int) -> int:
    size = 0
    while members:
        members &= members - 1
        size += 1
    return size


@scalar
def brightness_normalisers(deviation: float, materials: int) -> np.ndarray:
    """For each set size k, the integral of exp(-(sum(b) - 1)^2 / 2 deviation^2) over positive b."""
    variance = deviation * deviation
    normalisers = np.ones(materials + 1)
    normalisers[1] = deviation * math.sqrt(math.pi / 2) * math.erfc(-1 / (deviation * math.sqrt(2)))
    normalisers[2] = normalisers[1] + variance * math.exp(-0.5 / variance)
    for size in range(3, materials + 1):
        normalisers[size] = (normalisers[size - 1] + variance * normalisers[size - 2]) / (size - 1)
    return normalisers


@scalar
def set_densities(weights: np.ndarray, brightness_sd: float, materials: int) -> np.ndarray:
    """The prior density of the amounts on each set, indexed by the set's bits, up to a constant."""
    normalisers = brightness_normalisers(brightness_sd, materials)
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


@scalar
def size_totals(by_material: np.ndarray, without: int) -> np.ndarray:
    """For each size, the sum over its sets of the product of the members' weights."""
    totals = np.zeros(by_material.size + 1)
    totals[0] = 1.0
    for material in range(by_material.size):
        if material != without:
            for size in range(by_material.size, 0, -1):
                totals[size] += by_material[material] * totals[size - 1]
    return totals


@scalar
def draw_set_weights(
    weights: np.ndarray,
    by_material: np.ndarray,
    by_size: np.ndarray,
    by_set: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Redraw the weights in place, given the counts of pixels."""
    materials = by_material.size
    if materials <= MOST_TABULATED:
        # Dirichlet(1). Its normaliser cancels in every move, so the gamma draws serve as they are.
        for members in range(1, by_set.size):
            weights[members] = rng.standard_gamma(by_set[members] + 1.0)
        return

    # A set's weight is its size's times its members'. Members' weights are Exp(1), and size k's is
    # Exp(1) / C(R, k). Given a gamma variable that stands for the normaliser, each has a gamma conditional.
    member, sized = weights[:materials], weights[materials:]
    for _ in range(4):
        totals = size_totals(member, -1)
        normaliser = pixels = 0.0
        for size in range(1, materials + 1):
            normaliser += sized[size] * totals[size]
            pixels += by_size[size]
        exposure = rng.standard_gamma(pixels) / normaliser
        sets = 1.0
        for size in range(1, materials + 1):
            sets *= (materials - size + 1) / size
            sized[size] = rng.standard_gamma(by_size[size] + 1.0) / (sets + exposure * totals[size])
        for material in range(materials):
            totals = size_totals(member, material)
            share = 0.0
            for size in range(1, materials + 1):
                share += sized[size] * totals[size - 1]
            member[material] = rng.standard_gamma(by_material[material] + 1.0) / (1.0 + exposure * share)


@scalar
def _brightness_log_density(deviation: float, squares: float, by_size: np.ndarray) -> float:
    normalisers = brightness_normalisers(deviation, by_size.size - 1)
    total = -0.5 * squares / (deviation * deviation)
    for size in range(1, by_size.size):
        total -= by_size[size] * math.log(normalisers[size])
    return total


@scalar
def draw_brightness_sd(
    current: float, squares: float, by_size: np.ndarray, least: float, most: float, rng: np.random.Generator
) -> float:
    """A slice-sampling step on the logarithm, given the sum of (brightness - 1)^2."""
    level = _brightness_log_density(current, squares, by_size) + math.log(1.0 - rng.random())
    low, high = math.log(least), math.log(most)
    for _ in range(100):
        trial = math.exp(low + (high - low) * rng.random())
        if _brightness_log_density(trial, squares, by_size) >= level:
            return trial
        if trial < current:
            low = math.log(trial)
        else:
            high = math.log(trial)
    return current
