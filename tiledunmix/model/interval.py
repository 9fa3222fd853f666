"""One vectorised draw from a normal cut to an interval, with an optional point mass at each end.

Every lane tries once, from an envelope of its target, and keeps its value if Metropolis' rule refuses.
That is exact, and needs neither a loop nor an error function.
"""

import math

import numpy as np

from .compiled import BLOCK, vectorised
from .elementary import exp, log, normal_quantile
from .streams import fill_uniforms

f32 = np.float32

# Rows of one flat array: with constant offsets the compiler can see that they do not overlap.
UNIFORM, CHOICE, VALUE, MEAN, DEVIATION, END, MASS_AT_ZERO, MASS_AT_END, REST = range(0, 9 * BLOCK, BLOCK)
ROWS_SIZE = 9 * BLOCK
# Zero means absent, so a draw from inside the interval never rounds to it.
TINY = f32(1e-12)
# Nearer than this many deviations to the mean, an exponential envelope needs a higher rate than the gap.
NEAR_TAIL = f32(1.5)


@vectorised
def draw_on_interval(rows: np.ndarray, lanes: np.ndarray) -> None:
    """Update VALUE within [0, END], and REST = END - VALUE, which is kept apart so that it can be tiny.

    The target is exp(-(x - MEAN)^2 / 2 DEVIATION^2) times the measure
    dx + MASS_AT_ZERO delta(0) + MASS_AT_END delta(END). Lanes with END = 0 stay as they are.
    """
    fill_uniforms(lanes, rows)
    zero, half, one = f32(0), f32(0.5), f32(1)
    for p in range(BLOCK):
        u, value, rest, end = rows[UNIFORM + p], rows[VALUE + p], rows[REST + p], rows[END + p]
        deviation = rows[DEVIATION + p]
        unit = one / deviation
        mean, width = rows[MEAN + p] * unit, end * unit

        # Measure from the nearer end, where float32 is fine enough for a far tail.
        flipped = mean > half * width
        mean = width - mean if flipped else mean
        current = (rest if flipped else value) * unit
        near_mass = rows[MASS_AT_END + p] if flipped else rows[MASS_AT_ZERO + p]
        far_mass = rows[MASS_AT_ZERO + p] if flipped else rows[MASS_AT_END + p]
        inside, gap = max(mean, zero), max(-mean, zero)
        near_mass *= unit * exp(-half * inside * inside)
        far_mass *= unit * exp(-(half * (width - inside) + gap) * (width - inside))

        in_tail = mean < zero
        lift = one if gap < NEAR_TAIL else zero
        scale = one / (gap + lift)
        mass = scale * (one + lift * f32(math.exp(0.5) - 1)) if in_tail else f32(math.sqrt(2 * math.pi))
        narrow = width < mass
        mass = min(width, mass)

        depth = -log(u if in_tail else f32(4) * u * (one - u))
        drawn = depth * scale if in_tail else mean + normal_quantile(u, depth)
        drawn = u * width if narrow else drawn

        # Target over envelope is a Gaussian bump for the uniform and the exponential, else constant.
        peak = mean if narrow else lift
        was_inside = (value > zero) & (rest > zero)
        before = (current - peak) * (current - peak) if was_inside else (gap * gap if narrow else zero)
        chance = exp(half * (before - (drawn - peak) * (drawn - peak))) if narrow | in_tail else one
        chance = min(chance, one) if (drawn > zero) & (drawn < width) else zero

        choice = rows[CHOICE + p] * (near_mass + far_mass + mass)
        near = max(drawn * deviation, TINY)
        far = max(end - near, TINY)
        near, far = (end, zero) if choice < near_mass + far_mass else (near, far)
        near, far = (zero, end) if choice < near_mass else (near, far)
        moved = (choice < near_mass + far_mass + mass * chance) & (end > zero)
        rows[VALUE + p] = (far if flipped else near) if moved else value
        rows[REST + p] = (near if flipped else far) if moved else rest


@vectorised
def draw_normals(rows: np.ndarray, lanes: np.ndarray) -> None:
    """Standard normal draws into the first two rows."""
    fill_uniforms(lanes, rows)
    for p in range(2 * BLOCK):
        u = rows[p]
        rows[p] = normal_quantile(u, -log(f32(4) * u * (f32(1) - u)))
