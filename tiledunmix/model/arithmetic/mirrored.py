"""A proposal for one amount that lies on the other side of its posterior, so that errors in a mean cancel.

An envelope of the posterior has three pieces, each with a closed form both ways: a point mass at zero, the
prior's power law near zero, and a logistic beyond. The amount's rank u under the envelope goes to about
1 - u. That keeps the envelope as it is, so Metropolis' rule need only mend its misfit.
"""

from typing import NamedTuple

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined
from tiledunmix.model.arithmetic.elementary import exp, log, rough_log
from tiledunmix.model.arithmetic.interval import TINY
from tiledunmix.model.arithmetic.rows import (
    STRIP,
    Pointer,
    Row,
    Rows,
    clip,
    floor,
    maximum,
    minimum,
    opaque,
    strips_at,
    where,
)
from tiledunmix.model.arithmetic.streams import fill_uniforms

# Rows of one flat array, after two of uniform draws.
VALUE, MEAN, DEVIATION, START, END, LOG_ODDS, PROPOSED, ALLOWANCE = range(2 * BLOCK, 10 * BLOCK, BLOCK)
# The logistic's rate that is nearest to a standard normal, and what a tail's adds to its gap.
_RATE, _TAIL_RATE = 1.72, 0.9
# The power law's piece ends where the normal has changed by about this many nats, and takes its height at
# this share of the way.
_CUT, _NEAR_TYPICAL = 0.8, 0.3
# The logistic takes its height this many scales inside its ends, or this share of a short way between them.
_DEPTH, _SHARE = 0.6, 0.3
# Farther outside than this many scales, a logistic's centre changes its shape no more.
_FARTHEST_CENTRE = 2
# What float32 resolves of a rank, and a density that stands for zero.
_LEAST_RANK, _LEAST_DENSITY = 1e-7, 1e-20


class _Logistic(NamedTuple):
    """The envelope's last piece, in deviations."""

    centre: Row
    rate: Row
    typical: Row  # where it meets the target
    height: Row  # one over its density there, at a rate of 1
    below: Row  # its share below the piece's start
    within: Row


@inlined
def _lay_logistic(mean: Row, cut: Row, end: Row, sparsity: float) -> _Logistic:
    mode, width = mean - sparsity / maximum(mean, 1), maximum(end - cut, TINY)
    nearest = clip(mode, cut, end)
    outside = mode - nearest
    rate = maximum(maximum(maximum(outside, 0 - outside) + _TAIL_RATE, _RATE), 1 / width)
    scale = 1 / rate
    centre = nearest + clip(outside, -_FARTHEST_CENTRE * scale, _FARTHEST_CENTRE * scale)
    depth = minimum(_DEPTH * scale, _SHARE * width)
    typical = clip(centre, cut + depth, end - depth)
    square = (typical - centre) * rate * (typical - centre) * rate
    below = 1 / (1 + exp((centre - cut) * rate))
    within = 1 / (1 + exp((centre - end) * rate)) - below
    return _Logistic(centre, rate, typical, 4 + square * (1 + square * (1 / 12)), below, within)


@inlined
def _log_normal(place: Row, reference: Row, mean: Row) -> Row:
    """Against its value at `reference`. As a product, since the squares would cancel far from the mean."""
    return (reference - place) * (0.5 * (reference + place) - mean)


@inlined
def _mirror_strip(rows: Rows, sparsity: float, jitter: float) -> None:
    deviation, concentration = rows[DEVIATION // STRIP], 1 - sparsity
    unit, start = 1 / deviation, rows[START // STRIP]
    mean, end = rows[MEAN // STRIP] * unit, rows[END // STRIP] * unit
    cut = where(start > 0, start * unit, minimum(_CUT / (1 + maximum(mean, 0 - mean)), 0.5 * end))
    far = _lay_logistic(mean, cut, end, sparsity)
    log_typical, log_cut = rough_log(far.typical * deviation + TINY), rough_log(cut * deviation + TINY)

    # The pieces' masses, where the target is 1 at the typical place.
    at_zero = rows[LOG_ODDS // STRIP] + sparsity * log_typical + far.typical * (0.5 * far.typical - mean)
    at_zero = where(start > 0, 0, unit * exp(at_zero))
    near = _log_normal(_NEAR_TYPICAL * cut, far.typical, mean) + sparsity * (log_typical - log_cut)
    near = where(start > 0, 0, exp(near) * cut * (1 / concentration))
    before, stretch = at_zero + near, far.height / far.rate
    whole = before + stretch * far.within

    value = rows[VALUE // STRIP]
    place, log_value = value * unit, rough_log(maximum(value, TINY))
    is_near = where(start > 0, 0, cut) > place
    power = exp(where(is_near, concentration * (log_value - log_cut), (far.centre - place) * far.rate))
    share = 1 / (1 + power)
    rank = where(is_near, at_zero + near * power, before + stretch * (share - far.below))
    # The low bits of one draw place the amount within the point mass, and its high bits shift the image.
    rank = where(value > 0, rank, at_zero * (rows[0] * 4096 - floor(rows[0] * 4096)))
    density = where(is_near, 1, maximum(far.height * power * share * share, _LEAST_DENSITY))
    old = _log_normal(place, where(is_near, _NEAR_TYPICAL * cut, far.typical), mean)
    old = where(value > 0, old - where(is_near, 0, sparsity * (log_value - log_typical)), 0)

    rank = whole * (1 + jitter * (2 * rows[0] - 1)) - rank
    rank = minimum(maximum(rank, 0 - rank), 2 * whole - rank)
    is_near, is_zero = rank < before, rank < at_zero
    share = clip(far.below + (rank - before) / stretch, _LEAST_RANK, 1 - _LEAST_RANK)
    ratio = where(is_near, rank - at_zero, share) / where(is_near, maximum(near, _LEAST_DENSITY), 1 - share)
    level = log(maximum(ratio, _LEAST_DENSITY))
    place = where(is_near, cut * exp(level * (1 / concentration)), far.centre + level / far.rate)
    value = clip(place * deviation, maximum(start, TINY), maximum(rows[END // STRIP], TINY))
    density /= where(is_near, 1, far.height * share * (1 - share))
    new = _log_normal(place, where(is_near, _NEAR_TYPICAL * cut, far.typical), mean)
    new = where(is_zero, 0, new - where(is_near, 0, sparsity * (rough_log(value) - log_typical)))

    rows[PROPOSED // STRIP] = where(is_zero, 0, value)
    rows[ALLOWANCE // STRIP] = new - old + rough_log(density / rows[BLOCK // STRIP])


@inlined
def propose_mirrored(rows: Pointer, lanes: Pointer, sparsity: float, jitter: float) -> None:
    """Propose a place within [START, END] for VALUE. It is to be accepted where ALLOWANCE is positive.

    The target is exp(-(x - MEAN)^2 / 2 DEVIATION^2) times x^-sparsity dx + exp(LOG_ODDS) delta(0).
    The caller adds the log ratio of any further factor to ALLOWANCE. The mirrored rank is shifted by up to
    `jitter` either way; at 1, the proposal forgets VALUE.
    """
    fill_uniforms(lanes, rows)
    for first in range(0, opaque(BLOCK), STRIP):
        _mirror_strip(strips_at(rows, first), sparsity, jitter)
