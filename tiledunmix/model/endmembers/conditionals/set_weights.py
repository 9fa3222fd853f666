"""Draws of the scaled model's prior: the sets' weights, the brightness deviation and the concentration."""

import math

import numpy as np

from tiledunmix.model.arithmetic.compiled import scalar
from tiledunmix.model.endmembers.sets import normalisers_by_size, set_size
from tiledunmix.model.endmembers.state import MOST_TABULATED

# The factors of sizes and of materials depend on each other, and cost next to nothing to draw.
_FACTOR_ROUNDS = 4
# Only a density that is not finite keeps a slice shrinking this long.
MOST_SLICE_STEPS = 100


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
    imagined: float,
    rng: np.random.Generator,
) -> None:
    """Redraw the weights in place, given the counts of pixels.

    The prior adds `imagined` pixels that hold each material by the toss of a coin, two or so on average.
    Under model error, counts alone feed on themselves: slight mixtures pass for pure, the endmember moves
    in to meet them, and more follow.
    """
    materials = by_material.size
    chance = min(2 / materials, 0.5)
    imagined /= 1 - (1 - chance) ** materials
    per_set = imagined * (1 - chance) ** materials * (chance / (1 - chance)) ** np.arange(materials + 1)
    if materials <= MOST_TABULATED:
        # Dirichlet(1). Its normaliser cancels in every move, so the gamma draws serve as they are.
        for members in range(1, by_set.size):
            weights[members] = rng.standard_gamma(by_set[members] + per_set[set_size(members)] + 1.0)
        return

    # A set's weight is its size's times its members'. Members' weights are Exp(1), and size k's is
    # Exp(1) / C(R, k). Given a gamma variable that stands for the normaliser, each has a gamma conditional.
    member, sized = weights[:materials], weights[materials:]
    for _ in range(_FACTOR_ROUNDS):
        totals = size_totals(member, -1)
        normaliser, pixels = 0.0, imagined - per_set[0]
        for size in range(1, materials + 1):
            normaliser += sized[size] * totals[size]
            pixels += by_size[size]
        exposure = rng.standard_gamma(pixels) / normaliser
        sets = 1.0
        for size in range(1, materials + 1):
            sets *= (materials - size + 1) / size
            count = by_size[size] + sets * per_set[size]
            sized[size] = rng.standard_gamma(count + 1.0) / (sets + exposure * totals[size])
        for material in range(materials):
            totals = size_totals(member, material)
            share = 0.0
            for size in range(1, materials + 1):
                share += sized[size] * totals[size - 1]
            count = by_material[material] + imagined * chance
            member[material] = rng.standard_gamma(count + 1.0) / (1.0 + exposure * share)


@scalar
def _shape_log_density(shape: np.ndarray, squares: float, logarithms: float, by_size: np.ndarray) -> float:
    normalisers = normalisers_by_size(shape[0], shape[1], by_size.size - 1)
    total = shape[1] * logarithms - 0.5 * squares / shape[0] ** 2
    for size in range(1, by_size.size):
        total -= by_size[size] * math.log(normalisers[size])
    return total


@scalar
def draw_shape(
    shape: np.ndarray,
    squares: float,
    logarithms: float,
    by_size: np.ndarray,
    ranges: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Redraw (brightness deviation, concentration) in place, by slice sampling on their logarithms.

    `squares` is the sum of (brightness - 1)^2 and `logarithms` the sum of log b over present materials.
    """
    for index in range(2):
        current = shape[index]
        level = _shape_log_density(shape, squares, logarithms, by_size) + math.log(1.0 - rng.random())
        low, high = ranges[index, 0], ranges[index, 1]
        for _ in range(MOST_SLICE_STEPS):
            shape[index] = trial = low * (high / low) ** rng.random()
            if _shape_log_density(shape, squares, logarithms, by_size) >= level:
                break
            low, high = (trial, high) if trial < current else (low, trial)
            shape[index] = current
