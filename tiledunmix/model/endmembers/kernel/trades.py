"""The scaled model's main move: one amount changes, and the pixel's other materials make up for it.

Where one material looks like a mixture of two others, no single or pair move can trade it for them, since
every step on the way fits badly. Here the others follow their regression on the one that moves, so it can
enter or leave a pixel at little cost to the fit. The direction depends on the pixel's set of materials;
it is worked out when a set first turns up, and kept for the rest of the sweep.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, block_rows, inlined, vectorised
from tiledunmix.model.arithmetic.elementary import rough_log
from tiledunmix.model.arithmetic.interval import (
    DEVIATION,
    END,
    MASS_AT_END,
    MASS_AT_ZERO,
    MEAN,
    ONE,
    REST,
    TINY,
    UNIFORM,
    VALUE,
    ZERO,
    draw_on_interval,
)
from tiledunmix.model.arithmetic.streams import fill_uniforms
from tiledunmix.model.endmembers.kernel.block import Block, Target

f32, u32 = np.float32, np.uint32
# A line of the table: the direction d (R), gram @ d (R), then these.
_CURVATURE, _GROWTH, _ODDS = -3, -2, -1
_LINE_EXTRAS = 3


class Trades(NamedTuple):
    """The directions of one sweep, and room to work."""

    table: np.ndarray  # a line for each material and set that has turned up
    slots: np.ndarray  # (material, set): the place in the table. `slots[0, 0]` counts its lines, from 1.
    lines: np.ndarray  # each pixel's line, as a column
    system: np.ndarray
    scratch: np.ndarray


@vectorised
def new_trades(materials: int, sets: int, pixels: int) -> Trades:
    length = 2 * materials + _LINE_EXTRAS
    return Trades(
        table=np.empty((materials * min(sets, pixels) + 1, length), np.float32),
        slots=np.zeros((materials, sets), np.int32),
        lines=block_rows(length),
        system=np.empty((materials + 1, materials + 1)),
        scratch=block_rows(4),
    )


@inlined
def _fill_line(
    material: int, members: int, gram: np.ndarray, tie: float, system: np.ndarray, line: np.ndarray
) -> None:
    """`system` is (R + 1, R + 1) scratch, whose last row lists the other members."""
    materials, size = gram.shape[0], 0
    others = system[materials]
    for other in range(materials):
        line[other] = other == material
        if members >> other & 1 and other != material:
            others[size] = other
            size += 1
    for i in range(size):
        for j in range(size):
            # Any direction is valid. The ridge keeps this one short when the others are alike.
            system[i, j] = gram[int(others[i]), int(others[j])] + tie + (i == j)
        system[i, size] = -gram[int(others[i]), material] - tie
    for i in range(size):
        for j in range(size):
            if j != i:
                factor = system[j, i] / system[i, i]
                for k in range(i, size + 1):
                    system[j, k] -= factor * system[i, k]
    for i in range(size):
        line[int(others[i])] = system[i, size] / system[i, i]

    curvature = growth = 0.0
    for row in range(materials):
        pull = gram[row, material]
        for i in range(size):
            pull += gram[row, int(others[i])] * line[int(others[i])]
        line[materials + row] = pull
        curvature += pull * line[row]
        growth += line[row]
    line[_CURVATURE], line[_GROWTH] = max(curvature, 1e-6), growth


@inlined
def _look_up_lines(material: int, target: Target, members: np.ndarray, trades: Trades) -> None:
    table, slots, lines = trades.table, trades.slots, trades.lines
    for p in range(BLOCK):
        full = members[p] | 1 << material
        if not slots[material, full]:
            slots[0, 0] += 1
            slots[material, full] = slots[0, 0]
            _fill_line(material, full, target.gram, target.tie, trades.system, table[slots[0, 0]])
            table[slots[0, 0], _ODDS] = target.odds[material, full]
        slot = u32(slots[material, full])
        for row in range(lines.shape[0]):
            lines[row, p] = table[slot, row]


@inlined
def move_with_trade(material: int, target: Target, block: Block, trades: Trades) -> None:
    """Redraw each pixel's place on its line, between the points where a material runs out."""
    _look_up_lines(material, target, block.members, trades)
    amounts, slopes, weights, excess = block.amounts, block.slopes, block.pixels.weights, block.excess
    members, rows, lanes, lines, scratch = (
        block.members,
        block.rows,
        block.lanes,
        trades.lines,
        trades.scratch,
    )
    materials, tie, power = amounts.shape[0], f32(target.tie), f32(target.sparsity)
    value, rest, step, odds = scratch[0], scratch[1], scratch[2], scratch[3]
    for p in range(BLOCK):
        value[p], rest[p], step[p] = amounts[material, p], f32(1e6), ZERO
    for other in range(materials):
        for p in range(BLOCK):
            along = lines[other, p]
            reach = amounts[other, p] / max(abs(along), TINY)
            value[p] = min(value[p], reach if along > ZERO else f32(1e6))
            rest[p] = min(rest[p], reach if along < ZERO else f32(1e6))
            step[p] += along * slopes[other, p]
    for p in range(BLOCK):
        growth = lines[_GROWTH, p]
        variance = ONE / (weights[p] * lines[_CURVATURE, p] + tie * growth * growth)
        rows[MEAN + p] = value[p] + (weights[p] * step[p] - tie * growth * excess[p]) * variance
        rows[DEVIATION + p] = np.sqrt(variance)
    for p in range(BLOCK):
        # A place 100 deviations past the mean is never met, and stands for infinity.
        end = min(value[p] + rest[p], f32(2) * max(rows[MEAN + p], ZERO) + f32(100) * rows[DEVIATION + p])
        rest[p] = max(min(rest[p], end - value[p] + f32(1e-7) * end), TINY)
        rows[VALUE + p], rows[REST + p], rows[END + p] = value[p], rest[p], end * block.movable[p]
    for p in range(BLOCK):
        rows[MASS_AT_ZERO + p] = lines[_ODDS, p] * f32(value[p] >= amounts[material, p])
        rows[MASS_AT_END + p] = ZERO

    draw_on_interval(rows, lanes, target.sparsity, True)

    # That draw gave the prior's power law to the two ends only. A second test gives it to each material.
    fill_uniforms(lanes, rows)
    for p in range(BLOCK):
        step[p] = rows[VALUE + p] - value[p]
        rows[MEAN + p] = amounts[material, p] - value[p] + rows[VALUE + p]
        odds[p] = rest[p] / max(rows[REST + p], TINY)
    for p in range(BLOCK):
        odds[p] *= max(rows[MEAN + p], TINY) / max(rows[VALUE + p], TINY)
        odds[p] *= max(value[p], TINY) / max(amounts[material, p], TINY)
    for other in range(materials):
        for p in range(BLOCK if other != material else 0):
            change = step[p] * lines[other, p] / max(amounts[other, p], f32(1e-30))
            odds[p] = min(odds[p] * max(ONE + change, ZERO), f32(1e20))
    for p in range(BLOCK):
        accepted = f32((odds[p] > f32(1e-30)) & (rough_log(rows[UNIFORM + p]) <= -power * rough_log(odds[p])))
        step[p] *= accepted
        rows[MEAN + p] = max(accepted * rows[MEAN + p], (ONE - accepted) * amounts[material, p])

    bit = u32(1 << material)
    for p in range(BLOCK):
        excess[p] += step[p] * lines[_GROWTH, p]
        members[p] = u32(members[p] & ~bit) | (bit if rows[MEAN + p] > ZERO else u32(0))
    for other in range(materials):
        for p in range(BLOCK):
            old = amounts[other, p]
            amounts[other, p] = max(old + step[p] * lines[other, p], min(old, TINY))
        for p in range(BLOCK):
            slopes[other, p] -= step[p] * lines[materials + other, p]
    for p in range(BLOCK):
        amounts[material, p] = rows[MEAN + p]
