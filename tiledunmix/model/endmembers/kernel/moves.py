"""The moves that both models make on a block of pixels: of two amounts, and of all at once."""

import math

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined, scalar
from tiledunmix.model.arithmetic.interval import (
    DEVIATION,
    END,
    MASS_AT_END,
    MASS_AT_ZERO,
    MEAN,
    REST,
    TINY,
    VALUE,
    draw_normals,
    draw_on_interval,
)
from tiledunmix.model.arithmetic.rows import filled, maximum, minimum, numbers_at, rows_at, sqrt, total, where
from tiledunmix.model.endmembers.kernel.block import (
    LEAST_RATIO,
    MOST_ODDS,
    MOST_RATIO,
    Block,
    Target,
    add_up_amounts,
    judge_ratio,
    subtract_mixture,
)
from tiledunmix.model.endmembers.kernel.residuals import likelihood_gram

f32 = np.float32
# A pixel whose unconstrained mean is this many deviations inside every face seldom meets a face.
DEEP = 3.0
# Less curvature than this, in units of the noise, is that of two equal endmembers.
_FLAT = 1e-12


@scalar
def conjugate_axes(gram: np.ndarray) -> np.ndarray:
    """Directions of unit likelihood precision that are independent under it. Only the last changes sum(b)."""
    materials = gram.shape[0]
    axes = np.zeros((materials, materials))
    for axis in range(materials):
        axes[axis, materials - 1] = -1.0
        axes[axis, axis] = 1.0
        for earlier in range(axis + 1):
            product = 0.0
            for i in range(materials):
                for j in range(materials):
                    product += axes[axis, i] * gram[i, j] * axes[earlier, j]
            for i in range(materials):
                if earlier < axis:
                    axes[axis, i] -= product * axes[earlier, i]
                else:
                    axes[axis, i] = axes[axis, i] / math.sqrt(product) if product > _FLAT else 0.0
    return axes


@inlined
def _weigh_ends(first: int, second: int, densities: np.ndarray, block: Block) -> None:
    """The prior's odds on each of two materials being absent."""
    sets, both = numbers_at(block.members, 0), 1 << first | 1 << second
    density = numbers_at(densities, 0)
    for p in range(BLOCK):
        full = np.int32(sets[p]) | both
        share = 1 / density[full]
        block.draw[MASS_AT_ZERO + p] = density[full ^ 1 << first] * share
        block.draw[MASS_AT_END + p] = density[full ^ 1 << second] * share
    for end in (rows_at(block.draw, MASS_AT_ZERO), rows_at(block.draw, MASS_AT_END)):
        end[0] = minimum(end[0], MOST_ODDS)


@inlined
def move_pair(first: int, second: int, target: Target, block: Block) -> None:
    """Redraw how two materials share their sum."""
    amounts, residuals, endmembers, draw = block.amounts, block.residuals, target.endmembers, block.draw
    end = (amounts[first] + amounts[second]) * block.movable[0]
    rows_at(draw, END)[0] = end
    if total(end) <= 0:
        return
    slope, curvature = filled(0), f32(0)
    for k in range(block.dimensions):
        along = endmembers[first, k] - endmembers[second, k]
        slope += along * residuals[k]
        curvature += along * along
    variance = 1 / maximum(curvature * block.precision[0], _FLAT)
    rows_at(draw, MEAN)[0] = amounts[first] + slope * block.precision[0] * variance
    rows_at(draw, DEVIATION)[0] = sqrt(variance)
    rows_at(draw, VALUE)[0], rows_at(draw, REST)[0] = amounts[first], amounts[second]
    if target.densities.size:
        _weigh_ends(first, second, target.densities, block)

    draw_on_interval(draw, block.lanes, target.sparsity, True)

    step = rows_at(draw, VALUE)[0] - amounts[first]
    for k in range(block.dimensions):
        residuals[k] -= (endmembers[first, k] - endmembers[second, k]) * step
    for material, drawn in ((first, VALUE), (second, REST)):
        bit, amount = 1 << material, rows_at(draw, drawn)[0]
        block.members[0] += where(amount > 0, bit, 0) - where(amounts[material] > 0, bit, 0)
        amounts[material] = amount


@inlined
def _find_way(axes: np.ndarray, target: Target, noise_variance: float, block: Block) -> None:
    """Into the scratch rows: the way to the untruncated normal's mean, then its deviation on each axis."""
    materials, way, deviations = block.materials, block.scratch, block.scratch + block.materials
    for material in range(materials):
        way[material] = filled(0)
    for axis in range(len(axes)):
        slope, growth = filled(0), axes[axis, -1]
        for k in range(block.dimensions):
            slope += axes[axis, materials + k] * block.residuals[k]
        variance = 1 / (block.precision[0] * noise_variance + target.tie * growth * growth)
        mean = (block.precision[0] * slope - target.tie * growth * block.excess[0]) * variance
        deviations[axis] = sqrt(variance)
        for material in range(materials):
            way[material] += axes[axis, material] * mean


def joint_axes(endmembers: np.ndarray, noise: float, scaled: bool) -> np.ndarray:
    """For each direction of `move_jointly`: the change in each amount, in the fit, and in the brightness."""
    axes = conjugate_axes(likelihood_gram(endmembers, noise))[: len(endmembers) - (not scaled)]
    return np.concatenate([axes, axes @ endmembers, axes.sum(axis=1, keepdims=True)], axis=1, dtype=f32)


@inlined
def move_jointly(
    axes: np.ndarray, relaxation: float, noise_variance: float, target: Target, block: Block
) -> None:
    """Draw all amounts from the untruncated normal, and keep the draw where all were and stay positive.

    Pair moves alone crawl when two spectra are alike. With `relaxation` near -1, pixels deep inside the
    simplex are reflected through their mean instead, and marked as not movable for the rest of the sweep:
    they then carry the endmembers along rather than hold them still.
    """
    materials, amounts, steps = block.materials, block.amounts, block.scratch
    deviations, accepted = steps + materials, steps + 2 * materials
    _find_way(axes, target, noise_variance, block)
    movable = filled(0 if relaxation else 1)
    for material in range(materials if relaxation else 0):
        variance = f32(0)
        for axis in range(materials - 1):
            variance += axes[axis, material] * axes[axis, material]
        margin = maximum(amounts[material] + steps[material], 0)
        least_square = DEEP * DEEP * variance / noise_variance
        movable = where(margin * margin * block.precision[0] > least_square, movable, 1)
    block.movable[0] = movable
    # In most blocks of a real scene no pixel holds every material.
    accepted[0] = where(block.members[0] >= (1 << materials) - 1, 1, 0)
    if total(accepted[0]) <= 0:
        return

    for material in range(materials):
        steps[material] *= where(block.movable[0] > 0, 1, 1 - relaxation)
    for axis in range(len(axes)):
        if axis % 2 == 0:
            draw_normals(block.draw, block.lanes)
        freshness = where(block.movable[0] > 0, 1, math.sqrt(1 - relaxation * relaxation))
        noise = rows_at(block.draw, 0)[axis % 2] * deviations[axis] * freshness
        for material in range(materials):
            steps[material] += axes[axis, material] * noise
    least, ratio = accepted[0], filled(1)
    for material in range(materials):
        new = amounts[material] + steps[material]
        least = minimum(least, new)
        ratio = maximum(minimum(ratio * new / maximum(amounts[material], TINY), MOST_RATIO), 2 * LEAST_RATIO)
    accepted[0] = where(least > 0, ratio, 0)
    judge_ratio(accepted, target.sparsity, block.draw, block.lanes)
    for material in range(materials):
        steps[material] *= accepted[0]
        amounts[material] += steps[material]
    subtract_mixture(target.endmembers, steps, block)
    add_up_amounts(block)
