"""The one move of the class model: a slot gets another member or none, and all amounts are drawn anew.

Its cost does not depend on the size of the library. Metropolis' rule makes it exact.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import inlined
from tiledunmix.model.arithmetic.elementary import exp, log, normal_quantile, rough_log
from tiledunmix.model.arithmetic.rows import (
    STRIP,
    Pointer,
    Row,
    Rows,
    filled_strip,
    floor,
    numbers_at,
    opaque,
    pieces_at,
    replace_where,
    spread_pieces,
    strips_at,
    where,
)
from tiledunmix.model.arithmetic.streams import fill_uniforms
from tiledunmix.model.classes.kernel.distance import measure_distances
from tiledunmix.model.classes.kernel.mixtures import (
    BIT,
    CLASSES,
    DISTANCE,
    FIRST_LINK,
    GAIN,
    LINKS,
    LOG_RATIO,
    LOG_UNLINKED,
    LOG_UNPROPOSED,
    MEMBER,
    MIXTURE_ROWS,
    OUTCOME_ROWS,
    SHADE,
    SIZE,
    SLOT_ROWS,
    SLOTS,
    Conditions,
    Mixtures,
    mixtures_at,
    weigh_amounts,
)

# How often a member gives way to nothing, and to one of its neighbours. Otherwise it gives way to any member,
# as an empty slot always does. Only the speed of mixing depends on these.
LEAVING, NEIGHBOURING = 0.1, 0.5
# A move's uniform draws, after one for each amount. One call of `fill_uniforms` makes them all.
_FOR_SHADE, _FOR_KIND, _FOR_MEMBER, _FOR_ACCEPTING, _UNIFORMS = range(SLOTS, SLOTS + 5)


class Posterior(NamedTuple):
    """All that a sweep's parameters make of every pixel. Tables of members end with an empty slot's entry."""

    directions: np.ndarray  # (member, WIDTH): whitened, and of unit length
    traits: np.ndarray  # (member, PIECE): a slot's rows in a pixel of unit length
    # Members: so many `lots` that stand for their weights, then an empty slot's, then each one's neighbours.
    proposals: np.ndarray
    lots: int
    set_numbers: np.ndarray  # by a set's bits
    log_sets: np.ndarray  # (set, size): of one way to fill the slots, times the density of the shares
    conditions: Conditions


class Strip(NamedTuple):
    """What the moves work on. All are addresses."""

    directions: Pointer  # (pixel, WIDTH)
    numbers: Pointer  # rows of uint32: each slot's members, and then 0, 1, 2 and so on
    lanes: Pointer
    mixtures: Mixtures
    lengths: Rows
    now: Rows  # an outcome
    new: Rows
    uniforms: Rows
    former: Rows  # a slot's rows and its distances to the others, during a move


STRIP_ROWS = MIXTURE_ROWS + 1 + 2 * OUTCOME_ROWS + _UNIFORMS + SLOT_ROWS + SLOTS


@inlined
def strip_at(directions: Pointer, numbers: Pointer, lanes: Pointer, memory: Pointer) -> Strip:
    rows = strips_at(memory, 0)
    now = rows + MIXTURE_ROWS + 1
    uniforms = now + 2 * OUTCOME_ROWS
    return Strip(
        directions=directions,
        numbers=numbers,
        lanes=lanes,
        mixtures=mixtures_at(rows),
        lengths=rows + MIXTURE_ROWS,
        now=now,
        new=now + OUTCOME_ROWS,
        uniforms=uniforms,
        former=uniforms + _UNIFORMS,
    )


@inlined
def _between(slot: int, other: int, strip: Strip) -> Rows:
    return strip.mixtures.between + (slot * SLOTS + other if slot > other else other * SLOTS + slot)


@inlined
def number_members(slot: int, members: Rows, strip: Strip) -> None:
    for p in range(STRIP):
        strip.numbers[slot * STRIP + p] = np.int32(numbers_at(members, 0)[p])


@inlined
def fill_slot(slot: int, shades: Row, others: int, posterior: Posterior, strip: Strip) -> None:
    """All that follows from the members that `strip.numbers` names, given the first `others` slots'."""
    rows, members = strip.mixtures.slots + slot * SLOT_ROWS, numbers_at(strip.numbers, slot * STRIP)
    library, pixels = numbers_at(posterior.directions, 0), numbers_at(strip.numbers, SLOTS * STRIP)
    spread_pieces(pieces_at(posterior.traits, 0), members, rows)
    rows[GAIN], rows[SHADE] = rows[GAIN] * strip.lengths[0] * shades, shades
    measure_distances(library, members, strip.directions, pixels, rows + DISTANCE)
    for other in range(opaque(others)):
        if other != slot:
            fellows = numbers_at(strip.numbers, other * STRIP)
            measure_distances(library, members, library, fellows, _between(slot, other, strip))


@inlined
def weigh_set(posterior: Posterior, strip: Strip, outcome: Rows) -> None:
    """LOG_RATIO starts from the prior of the set and the size, with the amounts' change of variables."""
    slots, gains, size, classes = strip.mixtures.slots, filled_strip(1), filled_strip(0), filled_strip(0)
    for slot in range(SLOTS):
        gain, bit = slots[slot * SLOT_ROWS + GAIN], slots[slot * SLOT_ROWS + BIT]
        gains *= where(gain > 0, gain, 1)
        size += where(gain > 0, 1, 0)
        for earlier in range(slot):
            bit = where(slots[earlier * SLOT_ROWS + BIT] == bit, 0, bit)
        classes += bit
    outcome[CLASSES], outcome[SIZE] = classes, size
    set_numbers, log_sets = numbers_at(posterior.set_numbers, 0), numbers_at(posterior.log_sets, 0)
    values, sizes = numbers_at(outcome, 0), posterior.log_sets.shape[1]
    for p in range(STRIP):
        number = set_numbers[np.int32(values[CLASSES * STRIP + p])]
        values[LOG_RATIO * STRIP + p] = log_sets[number * sizes + np.int32(values[SIZE * STRIP + p])]
    outcome[LOG_RATIO] += rough_log(gains)


@inlined
def _propose_members(slot: int, posterior: Posterior, strip: Strip) -> Row:
    """Into `strip.numbers`. Gives a mask of the pixels that try a neighbour."""
    former, choice, places = strip.former, strip.uniforms[_FOR_MEMBER], strip.new
    kind = where(former[GAIN] > 0, strip.uniforms[_FOR_KIND], 1)
    near, anywhere = kind < NEIGHBOURING, kind > NEIGHBOURING + LEAVING
    places[0] = where(
        near,
        former[FIRST_LINK] + floor(choice * former[LINKS]),
        where(anywhere, floor(choice * posterior.lots), posterior.lots),
    )
    proposals = numbers_at(posterior.proposals, 0)
    for p in range(STRIP):
        strip.numbers[slot * STRIP + p] = proposals[np.int32(numbers_at(places, 0)[p])]
    return near


@inlined
def move_slot(slot: int, posterior: Posterior, strip: Strip) -> None:
    rows, former, now, new = strip.mixtures.slots + slot * SLOT_ROWS, strip.former, strip.now, strip.new
    for row in range(SLOT_ROWS):
        former[row] = rows[row]
    for other in range(SLOTS):
        former[SLOT_ROWS + other] = _between(slot, other, strip)[0]
    fill_uniforms(strip.lanes, numbers_at(strip.uniforms, 0))
    is_near, rank = _propose_members(slot, posterior, strip), strip.uniforms[_FOR_SHADE]
    normal = normal_quantile(rank, 0 - log(4 * rank * (1 - rank)))
    fill_slot(slot, exp(posterior.conditions.log_shade_sd * normal), SLOTS, posterior, strip)
    weigh_set(posterior, strip, new)
    weigh_amounts(strip.mixtures, posterior.conditions, strip.uniforms, True, new)

    # The members' prior ratio, times that of the reverse proposal to this one.
    odds = where(
        is_near, rows[LOG_UNLINKED] - former[LOG_UNLINKED], rows[LOG_UNPROPOSED] - former[LOG_UNPROPOSED]
    )
    odds += new[LOG_RATIO] - now[LOG_RATIO] - rough_log(strip.uniforms[_FOR_ACCEPTING])
    replace_where(odds > 0, now, new, OUTCOME_ROWS)
    replace_where(odds <= 0, rows, former, SLOT_ROWS)
    for other in range(SLOTS):
        if other != slot:
            replace_where(odds <= 0, _between(slot, other, strip), former + SLOT_ROWS + other, 1)
    number_members(slot, rows + MEMBER, strip)
