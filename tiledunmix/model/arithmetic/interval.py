"""One vectorised draw from a normal cut to an interval, with an optional point mass at each end.

Every lane tries once, from an envelope of its target, and keeps its value if Metropolis' rule refuses.
That is exact, and needs neither a loop nor an error function.
"""

import math
from typing import Any

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined
from tiledunmix.model.arithmetic.elementary import exp, log, normal_quantile, rough_log
from tiledunmix.model.arithmetic.streams import fill_uniforms

f32 = np.float32

# Rows of one flat array: with constant offsets the compiler can see that they do not overlap.
ROWS_SIZE = 18 * BLOCK
_ROWS = range(0, ROWS_SIZE, BLOCK)
UNIFORM, CHOICE, VALUE, MEAN, DEVIATION, END, MASS_AT_ZERO, MASS_AT_END, REST = _ROWS[:9]
# In deviations, measured from the end nearer to the mean, where float32 is fine enough for a far tail.
_FLIP, _CENTRE, _WIDTH, _CURRENT, _MASS, _TYPICAL, _NEAR_MASS, _FAR_MASS, _DRAWN = _ROWS[9:]
# Zero means absent, so a draw from inside the interval never rounds to it.
TINY = f32(1e-12)
ZERO, HALF, ONE = f32(0), f32(0.5), f32(1)
# Up to this many deviations from the mean, a tail's envelope is lifted; beyond, the plain one fits better.
_LIFTED_GAP = f32(1.5)
# How far the lifted envelope must rise at its start to cover the normal.
_LIFTED_MASS = f32(math.exp(0.5))
# Where draws typically fall: this many scales past the near end or the mean, and at most this share of a
# short interval. Only the share of accepted draws depends on them.
TYPICAL_DEPTH, TYPICAL_SHARE = f32(0.3), f32(0.15)
# The least that 1 - x / END can be in float32.
_LEAST_REST = f32(2**-24)
# The logarithm of a chance of zero. Fast arithmetic allows no infinity.
_IMPOSSIBLE = f32(-1e30)


@inlined
def _lift(centre: Any) -> Any:
    """What the exponential envelope's rate adds to the gap. Near the mean, the gap alone is too flat."""
    return ONE if centre > -_LIFTED_GAP else ZERO


@inlined
def _lay_envelope(rows: np.ndarray, power: Any) -> None:
    """Between the ends it is the whole normal, an exponential in the tail, or a uniform if that is less."""
    for p in range(BLOCK):
        unit = ONE / rows[DEVIATION + p]
        mean, width = rows[MEAN + p] * unit, rows[END + p] * unit
        # Choices are made by arithmetic: the compiler would choose between addresses, and not vectorise.
        rows[_FLIP + p] = flip = f32(mean > HALF * width)
        rows[_CENTRE + p], rows[_WIDTH + p] = min(mean, width - mean), width
        rows[_CURRENT + p] = max(flip * rows[REST + p], (ONE - flip) * rows[VALUE + p]) * unit
        at_zero, at_end = rows[MASS_AT_ZERO + p] * unit, rows[MASS_AT_END + p] * unit
        rows[_NEAR_MASS + p] = max(flip * at_end, (ONE - flip) * at_zero)
        rows[_FAR_MASS + p] = max(flip * at_zero, (ONE - flip) * at_end)
    for p in range(BLOCK):
        centre, width = rows[_CENTRE + p], rows[_WIDTH + p]
        lift = _lift(centre)
        scale = ONE / (max(-centre, ZERO) + lift)
        tail = scale * max(ONE, lift * _LIFTED_MASS)
        rows[_MASS + p] = min(width, tail if centre < ZERO else f32(math.sqrt(2 * math.pi)))
        # The envelope takes h at a typical point, and Metropolis' rule mends the difference.
        typical = min(max(centre, ZERO) + TYPICAL_DEPTH * scale, TYPICAL_SHARE * width)
        rows[_TYPICAL + p] = power * rough_log(typical + TINY)
    for p in range(BLOCK):
        inside, gap = max(rows[_CENTRE + p], ZERO), max(-rows[_CENTRE + p], ZERO)
        level, beyond = rows[_TYPICAL + p] + power * rough_log(rows[DEVIATION + p]), rows[_WIDTH + p] - inside
        rows[_NEAR_MASS + p] *= exp(level - HALF * inside * inside)
        rows[_FAR_MASS + p] *= exp(level - (HALF * beyond + gap) * beyond)


@inlined
def _draw_between(rows: np.ndarray) -> None:
    for p in range(BLOCK):
        u = rows[UNIFORM + p]
        rows[_DRAWN + p] = -log(u if rows[_CENTRE + p] < ZERO else f32(4) * u * (ONE - u))
    for p in range(BLOCK):
        u, depth, centre, mass = rows[UNIFORM + p], rows[_DRAWN + p], rows[_CENTRE + p], rows[_MASS + p]
        scale = mass * (ONE - _lift(centre) * (ONE - ONE / _LIFTED_MASS))
        drawn = depth * scale if centre < ZERO else centre + normal_quantile(u, depth)
        rows[_DRAWN + p] = drawn if mass < rows[_WIDTH + p] else u * mass


@inlined
def _decide(rows: np.ndarray, power: Any, pairing: Any) -> None:
    new_row, old_row = UNIFORM, _TYPICAL
    for p in range(BLOCK):
        # Logarithms of target over envelope, which are 0 at the ends.
        centre, width, drawn, current = (
            rows[_CENTRE + p],
            rows[_WIDTH + p],
            rows[_DRAWN + p],
            rows[_CURRENT + p],
        )
        narrow, per_width = rows[_MASS + p] >= width, pairing / max(width, TINY)
        peak, bump = (centre if narrow else _lift(centre)), (HALF if narrow | (centre < ZERO) else ZERO)
        gap = max(-centre, ZERO) if narrow else ZERO
        level = rows[_TYPICAL + p] + HALF * gap * gap
        new = level - bump * (drawn - peak) * (drawn - peak)
        new -= power * rough_log(max(drawn * (ONE - drawn * per_width), TINY))
        old = level - bump * (current - peak) * (current - peak)
        old -= power * rough_log(max(current * max(ONE - current * per_width, _LEAST_REST), TINY))
        rows[new_row + p] = new if min(drawn, width - drawn) > ZERO else _IMPOSSIBLE
        rows[old_row + p] = old if min(rows[VALUE + p], rows[REST + p]) > ZERO else ZERO
    for p in range(BLOCK):
        # One uniform picks the part of the envelope, and its place within that part decides.
        near_mass, far_mass, mass = rows[_NEAR_MASS + p], rows[_FAR_MASS + p], rows[_MASS + p]
        choice = rows[CHOICE + p] * (near_mass + far_mass + mass)
        at_near, between = f32(choice < near_mass), f32(choice >= near_mass + far_mass)
        start = (ONE - at_near) * near_mass + between * far_mass
        length = at_near * near_mass + (ONE - at_near - between) * far_mass + between * mass
        chance = exp(between * rows[new_row + p] - rows[old_row + p])
        end, flip = rows[END + p], rows[_FLIP + p]
        moved = f32((choice - start < length * chance) & (end > ZERO))
        near = between * max(rows[_DRAWN + p] * rows[DEVIATION + p], TINY) + (ONE - at_near - between) * end
        far = max(end - near, between * TINY)
        value, rest = (far, near) if flip > ZERO else (near, far)
        rows[VALUE + p] = max(moved * value, (ONE - moved) * rows[VALUE + p])
        rows[REST + p] = max(moved * rest, (ONE - moved) * rows[REST + p])


@inlined
def draw_on_interval(rows: np.ndarray, lanes: np.ndarray, sparsity: float, paired: bool) -> None:
    """Update VALUE within [0, END], and REST = END - VALUE, which is kept apart so that it can be tiny.

    The target is exp(-(x - MEAN)^2 / 2 DEVIATION^2) times the measure
    h(x)^-sparsity dx + MASS_AT_ZERO delta(0) + MASS_AT_END delta(END), where h(x) is x, or
    x (1 - x / END) if `paired`. Lanes with END = 0 stay as they are.
    """
    # Several short loops, since one long chain of dependent steps would leave the processor waiting.
    fill_uniforms(lanes, rows)
    _lay_envelope(rows, f32(sparsity))
    _draw_between(rows)
    _decide(rows, f32(sparsity), f32(paired))


@inlined
def draw_normals(rows: np.ndarray, lanes: np.ndarray) -> None:
    """Standard normal draws into the first two rows."""
    fill_uniforms(lanes, rows)
    for p in range(2 * BLOCK):
        u = rows[p]
        rows[p] = normal_quantile(u, -log(f32(4) * u * (f32(1) - u)))
