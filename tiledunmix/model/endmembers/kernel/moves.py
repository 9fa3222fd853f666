"""The moves on one block of pixels. Every innermost loop runs over the pixels and has no branch."""

import math

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined, scalar
from tiledunmix.model.arithmetic.elementary import rough_log
from tiledunmix.model.arithmetic.interval import (
    DEVIATION,
    END,
    MASS_AT_END,
    MASS_AT_ZERO,
    MEAN,
    REST,
    VALUE,
    draw_normals,
    draw_on_interval,
)
from tiledunmix.model.arithmetic.streams import fill_uniforms
from tiledunmix.model.endmembers.kernel.block import Block, Target

f32, u32 = np.float32, np.uint32
# A pixel whose unconstrained mean is this many deviations inside every face seldom meets a face.
DEEP = f32(3.0)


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
                    axes[axis, i] = axes[axis, i] / math.sqrt(product) if product > 1e-12 else 0.0
    return axes


@inlined
def find_members(block: Block) -> None:
    amounts, members = block.amounts, block.members
    for p in range(BLOCK):
        members[p] = 0
    for material in range(amounts.shape[0]):
        bit = u32(1 << material)
        for p in range(BLOCK):
            members[p] |= bit if amounts[material, p] > f32(0) else u32(0)


@inlined
def move_pair(first: int, second: int, target: Target, block: Block) -> None:
    """Redraw how two materials share their sum."""
    gram, odds = target.gram, target.odds
    amounts, slopes, members, rows = block.amounts, block.slopes, block.members, block.rows
    variance = 1.0 / max(gram[first, first] + gram[second, second] - 2 * gram[first, second], 1e-12)
    step, deviation = f32(variance), f32(math.sqrt(variance))
    for p in range(BLOCK):
        rows[VALUE + p], rows[REST + p] = amounts[first, p], amounts[second, p]
    for p in range(BLOCK):
        rows[END + p] = (rows[VALUE + p] + rows[REST + p]) * block.movable[p]
        rows[DEVIATION + p] = deviation * block.spread[p]
    for p in range(BLOCK):
        rows[MEAN + p] = rows[VALUE + p] + (slopes[first, p] - slopes[second, p]) * step
    first_bit, second_bit = u32(1 << first), u32(1 << second)
    both = u32(first_bit | second_bit)
    if odds.size:
        for p in range(BLOCK):
            full = u32(members[p] | both)
            rows[MASS_AT_ZERO + p] = odds[first, full]
            rows[MASS_AT_END + p] = odds[second, full]

    draw_on_interval(rows, block.lanes, target.sparsity, True)

    for p in range(BLOCK):
        rows[MEAN + p] = rows[VALUE + p] - amounts[first, p]
        amounts[first, p] = rows[VALUE + p]
    for p in range(BLOCK):
        amounts[second, p] = rows[REST + p]
    for p in range(BLOCK):
        present = (first_bit if rows[VALUE + p] > f32(0) else u32(0)) | (
            second_bit if rows[REST + p] > f32(0) else u32(0)
        )
        members[p] = u32(members[p] & ~both) | present
    for material in range(amounts.shape[0]):
        pull = f32(gram[material, first] - gram[material, second])
        for p in range(BLOCK):
            slopes[material, p] -= pull * rows[MEAN + p]


@inlined
def move_jointly(axes: np.ndarray, relaxation: float, target: Target, block: Block) -> None:
    """Draw all amounts from the untruncated normal, and keep the draw where all were and stay positive.

    Pair moves alone crawl when two spectra are alike. With `relaxation` near -1, pixels deep inside the
    simplex are reflected through their mean instead, and marked as not movable for the rest of the sweep:
    they then carry the endmembers along rather than hold them still. Leaves `slopes` and `excess` stale.
    """
    amounts, slopes, weights, excess = block.amounts, block.slopes, block.pixels.weights, block.excess
    movable, rows, lanes = block.movable, block.rows, block.lanes
    materials, sparsity = amounts.shape[0], target.sparsity
    centre, jitter = block.scratch[0], block.scratch[1]
    for material in range(materials):
        for p in range(BLOCK):
            centre[material, p] = amounts[material, p]
            jitter[material, p] = f32(0)
    for axis in range(axes.shape[0]):
        if axis % 2 == 0:
            draw_normals(rows, lanes)
        else:
            for p in range(BLOCK):
                rows[p] = rows[BLOCK + p]
        for p in range(BLOCK):
            rows[MEAN + p] = f32(0)
        growth = 0.0
        for material in range(materials):
            growth += axes[axis, material]
            along = f32(axes[axis, material])
            for p in range(BLOCK):
                rows[MEAN + p] += along * slopes[material, p]
        pull, tie = f32(target.tie * growth), f32(target.tie * growth * growth)
        for p in range(BLOCK):
            variance = f32(1) / (weights[p] + tie)
            rows[MEAN + p] = (weights[p] * rows[MEAN + p] - pull * excess[p]) * variance
            rows[DEVIATION + p] = rows[p] * np.sqrt(variance)
        for material in range(materials):
            along = f32(axes[axis, material])
            for p in range(BLOCK):
                centre[material, p] += along * rows[MEAN + p]
                jitter[material, p] += along * rows[DEVIATION + p]

    fill_uniforms(lanes, rows)
    for p in range(BLOCK):
        movable[p] = f32(0 if relaxation else 1)
        rows[END + p] = f32(1)
        rows[REST + p] = -rough_log(rows[p])
    for material in range(materials if relaxation else 0):
        variance = f32(0)
        for axis in range(materials - 1):
            variance += f32(axes[axis, material] ** 2)
        for p in range(BLOCK):
            margin = max(centre[material, p], f32(0))
            movable[p] = movable[p] if margin * margin * weights[p] > DEEP * DEEP * variance else f32(1)
    memory, freshness = f32(relaxation), f32(math.sqrt(1 - relaxation * relaxation))
    for material in range(materials):
        for p in range(BLOCK):
            old, mean, noise = amounts[material, p], centre[material, p], jitter[material, p]
            new = mean + (noise if movable[p] > f32(0) else memory * (old - mean) + freshness * noise)
            centre[material, p] = new
            rows[END + p] = min(rows[END + p], min(old, new))
        for p in range(BLOCK if sparsity else 0):
            rows[REST + p] -= f32(sparsity) * (
                rough_log(centre[material, p]) - rough_log(amounts[material, p])
            )
    for material in range(materials):
        for p in range(BLOCK):
            old, new = amounts[material, p], centre[material, p]
            amounts[material, p] = new if min(rows[END + p], rows[REST + p] + f32(1e-6)) > f32(0) else old
