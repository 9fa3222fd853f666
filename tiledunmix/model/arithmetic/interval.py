"""One vectorised draw from a normal cut to an interval.

Every lane tries once, from an envelope of its target, and keeps its value if Metropolis' rule refuses.
That is exact, and needs neither a loop nor an error function.
"""

import math
from typing import Any

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined
from tiledunmix.model.arithmetic.elementary import exp, log, normal_quantile
from tiledunmix.model.arithmetic.streams import fill_uniforms

f32 = np.float32

# Rows of one flat array: with constant offsets the compiler can see that they do not overlap.
ROWS_SIZE = 13 * BLOCK
_ROWS = range(0, ROWS_SIZE, BLOCK)
_UNIFORM, _CHOICE, VALUE, MEAN, DEVIATION, END, REST = _ROWS[:7]
# In deviations, measured from the end nearer to the mean, where float32 is fine enough for a far tail.
_FLIP, _CENTRE, _WIDTH, _CURRENT, _MASS, _DRAWN = _ROWS[7:]
# Zero means absent, so a draw from inside the interval never rounds to it.
TINY = f32(1e-12)
ZERO, HALF, ONE = f32(0), f32(0.5), f32(1)
# Up to this many deviations from the mean, a tail's envelope is lifted; beyond, the plain one fits better.
_LIFTED_GAP = f32(1.5)
# How far the lifted envelope must rise at its start to cover the normal.
_LIFTED_MASS = f32(math.exp(0.5))


@inlined
def _lift(centre: Any) -> Any:
    """What the exponential envelope's rate adds to the gap. Near the mean, the gap alone is too flat."""
    return ONE if centre > -_LIFTED_GAP else ZERO


@inlined
def _lay_envelope(rows: np.ndarray) -> None:
    """It is the whole normal, an exponential in the tail, or a uniform if that is less."""
    for p in range(BLOCK):
        unit = ONE / rows[DEVIATION + p]
        mean, width = rows[MEAN + p] * unit, rows[END + p] * unit
        # Choices are made by arithmetic: the compiler would choose between addresses, and not vectorise.
        rows[_FLIP + p] = flip = f32(mean > HALF * width)
        rows[_CENTRE + p], rows[_WIDTH + p] = min(mean, width - mean), width
        rows[_CURRENT + p] = max(flip * rows[REST + p], (ONE - flip) * rows[VALUE + p]) * unit
    for p in range(BLOCK):
        centre, width = rows[_CENTRE + p], rows[_WIDTH + p]
        lift = _lift(centre)
        scale = ONE / (max(-centre, ZERO) + lift)
        tail = scale * max(ONE, lift * _LIFTED_MASS)
        rows[_MASS + p] = min(width, tail if centre < ZERO else f32(math.sqrt(2 * math.pi)))


@inlined
def _draw_between(rows: np.ndarray) -> None:
    for p in range(BLOCK):
        u = rows[_UNIFORM + p]
        rows[_DRAWN + p] = -log(u if rows[_CENTRE + p] < ZERO else f32(4) * u * (ONE - u))
    for p in range(BLOCK):
        u, depth, centre, mass = rows[_UNIFORM + p], rows[_DRAWN + p], rows[_CENTRE + p], rows[_MASS + p]
        scale = mass * (ONE - _lift(centre) * (ONE - ONE / _LIFTED_MASS))
        drawn = depth * scale if centre < ZERO else centre + normal_quantile(u, depth)
        rows[_DRAWN + p] = drawn if mass < rows[_WIDTH + p] else u * mass


@inlined
def _decide(rows: np.ndarray) -> None:
    chances = _UNIFORM
    for p in range(BLOCK):
        centre, width, drawn = rows[_CENTRE + p], rows[_WIDTH + p], rows[_DRAWN + p]
        narrow, current = rows[_MASS + p] >= width, rows[_CURRENT + p]
        peak, bump = (centre if narrow else _lift(centre)), (HALF if narrow | (centre < ZERO) else ZERO)
        # Of target over envelope. As a product, since the squares would cancel far from the mean.
        gain = exp(bump * (current - drawn) * (current + drawn - peak - peak))
        rows[chances + p] = gain if min(drawn, width - drawn) > ZERO else ZERO
    for p in range(BLOCK):
        moved, near = f32(rows[_CHOICE + p] < rows[chances + p]), rows[_DRAWN + p] * rows[DEVIATION + p]
        near, far = max(near, TINY), max(rows[END + p] - near, TINY)
        value, rest = (far, near) if rows[_FLIP + p] > ZERO else (near, far)
        rows[VALUE + p] = max(moved * value, (ONE - moved) * rows[VALUE + p])
        rows[REST + p] = max(moved * rest, (ONE - moved) * rows[REST + p])


@inlined
def draw_on_interval(rows: np.ndarray, lanes: np.ndarray) -> None:
    """Update VALUE within [0, END], and REST = END - VALUE, which is kept apart so that it can be tiny.

    The target is the normal of MEAN and DEVIATION. Lanes with END = 0 stay as they are.
    """
    # Several short loops, since one long chain of dependent steps would leave the processor waiting.
    fill_uniforms(lanes, rows)
    _lay_envelope(rows)
    _draw_between(rows)
    _decide(rows)


@inlined
def draw_normals(rows: np.ndarray, lanes: np.ndarray) -> None:
    """Standard normal draws into the first two rows."""
    fill_uniforms(lanes, rows)
    for p in range(2 * BLOCK):
        u = rows[p]
        rows[p] = normal_quantile(u, -log(f32(4) * u * (f32(1) - u)))
