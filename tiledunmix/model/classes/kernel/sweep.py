"""One sweep over many pixels, block by block, and the counts that it returns.

A state is (block, row, pixel): the rows of `summaries`, then those that `Held` names.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model import summaries
from tiledunmix.model.arithmetic.compiled import BLOCK, aligned, inlined, vectorised
from tiledunmix.model.arithmetic.rows import (
    STRIP,
    Pointer,
    Rows,
    filled_strip,
    maximum,
    minimum,
    numbers_at,
    opaque,
    pieces_at,
    rows_at,
    strips_at,
    total,
    where,
)
from tiledunmix.model.arithmetic.streams import Key, restart_common, seed_lanes
from tiledunmix.model.classes.kernel.distance import PIECES, WIDTH
from tiledunmix.model.classes.kernel.mixtures import (
    BIT,
    BRIGHTNESS,
    CLASSES,
    GAIN,
    MEMBER,
    MISFIT,
    SHADE,
    SIZE,
    SLOT_ROWS,
    SLOTS,
    weigh_amounts,
)
from tiledunmix.model.classes.kernel.moves import (
    STRIP_ROWS,
    Posterior,
    Strip,
    fill_slot,
    move_slot,
    number_members,
    strip_at,
    weigh_set,
)
from tiledunmix.model.summaries import accumulate

f32, u32 = np.float32, np.uint32


class Whitened(NamedTuple):
    """Views of a projected array, which has a column for each pixel."""

    directions: np.ndarray  # (K, pixel), of unit length
    lengths: np.ndarray
    rho: np.ndarray  # the squared distance from the subspace

    @classmethod
    def of(cls, projected: np.ndarray) -> "Whitened":
        """Numba compiles a kernel anew for every kind of array, a read-only one too."""
        projected = np.asarray(np.require(projected, f32, ["C", "W"]))
        return cls(projected[:-2], projected[-2], projected[-1])


class Held(NamedTuple):
    """Where a state's groups of rows start. Three have a row for each slot, then two for each class."""

    members: int
    amounts: int  # cover times brightness
    shades: int
    leaders: int  # the member that leads the vote
    leads: int  # and by how much
    closest: int  # the least squared residual of any kept draw, not whitened
    end: int

    @classmethod
    def of(cls, classes: int, slots: int) -> "Held":
        sizes = [summaries.state_rows(classes), slots, slots, slots, classes, classes, 1]
        return cls._make(np.cumsum(sizes).tolist())


class Sweep(NamedTuple):
    held: Held
    moves: int
    keep: bool  # whether the draws are added to the summaries
    counted: bool  # and to the counts
    deviations: np.ndarray  # what whitening divided each coordinate by, padded to WIDTH
    dark: float  # below this plain length, the error stops shrinking with the pixel


class Counts(NamedTuple):
    """What a sweep adds to, and what it leaves for each pixel."""

    by_set: np.ndarray  # (set, size)
    by_member: np.ndarray
    cover: np.ndarray  # by member
    brightness: np.ndarray
    misfit: np.ndarray


@inlined
def _load_strip(values: Pointer, start: int, size: int, strip: Rows) -> None:
    """A last block is padded with the last pixel."""
    if start + STRIP <= size:
        strip[0] = strips_at(values, start)[0]
    else:
        for p in range(STRIP):
            numbers_at(strip, 0)[p] = values[min(start + p, size - 1)]


@inlined
def _load_pixels(source: Whitened, start: int, sweep: Sweep, variance: float, strip: Strip) -> None:
    size, mixtures, row, squares = source.lengths.size, strip.mixtures, strip.new, filled_strip(0)
    _load_strip(numbers_at(source.lengths, 0), start, size, strip.lengths)
    for k in range(len(source.directions)):
        _load_strip(numbers_at(source.directions, k * size), start, size, row)
        squares += row[0] * sweep.deviations[k] * (row[0] * sweep.deviations[k])
        for p in range(STRIP):
            strip.directions[p * WIDTH + k] = numbers_at(row, 0)[p]
    mixtures.floor[0] = sweep.dark / strip.lengths[0] * (sweep.dark / strip.lengths[0])
    mixtures.usual[0] = variance * (mixtures.floor[0] + squares)


@inlined
def _load_mixtures(state: Pointer, held: Held, posterior: Posterior, strip: Strip) -> None:
    """Slots that the state lacks stay empty."""
    for slot in range(opaque(SLOTS)):
        members, shades, amounts = filled_strip(len(posterior.traits) - 1), filled_strip(1), filled_strip(0)
        if slot < held.amounts - held.members:
            members = strips_at(state, (held.members + slot) * BLOCK)[0]
            shades = strips_at(state, (held.shades + slot) * BLOCK)[0]
            amounts = strips_at(state, (held.amounts + slot) * BLOCK)[0]
        rows = strip.mixtures.slots + slot * SLOT_ROWS
        rows[MEMBER] = members
        number_members(slot, rows + MEMBER, strip)
        fill_slot(slot, shades, slot, posterior, strip)
        strip.now[slot] = amounts / where(rows[GAIN] > 0, rows[GAIN], 1)
    weigh_set(posterior, strip, strip.now)
    weigh_amounts(strip.mixtures, posterior.conditions, strip.uniforms, False, strip.now)


@inlined
def _store_mixtures(state: Pointer, held: Held, strip: Strip) -> None:
    for slot in range(held.amounts - held.members):
        rows = strip.mixtures.slots + slot * SLOT_ROWS
        strips_at(state, (held.members + slot) * BLOCK)[0] = rows[MEMBER]
        strips_at(state, (held.shades + slot) * BLOCK)[0] = rows[SHADE]
        strips_at(state, (held.amounts + slot) * BLOCK)[0] = strip.now[slot] * rows[GAIN]


@inlined
def _vote(state: Pointer, held: Held, strip: Strip) -> None:
    """Sum the amounts by class, and let each member vote with its amount (Boyer and Moore's majority vote).

    A member that holds most of its class's posterior amount is sure to lead, and no counts are kept.
    """
    for label in range(held.leads - held.leaders):
        leaders, leads = (
            strips_at(state, (held.leaders + label) * BLOCK),
            strips_at(state, (held.leads + label) * BLOCK),
        )
        summed = filled_strip(0)
        for slot in range(SLOTS):
            rows = strip.mixtures.slots + slot * SLOT_ROWS
            amount = where(rows[BIT] == 1 << label, strip.now[slot] * rows[GAIN], 0)
            lead = leads[0] + where(rows[MEMBER] == leaders[0], amount, 0 - amount)
            leaders[0], leads[0] = where(lead < 0, rows[MEMBER], leaders[0]), maximum(lead, 0 - lead)
            summed += amount
        strips_at(state, label * BLOCK)[0] = summed


@inlined
def _keep_closest(state: Pointer, sweep: Sweep, posterior: Posterior, strip: Strip) -> None:
    deviations, amounts, found = pieces_at(sweep.deviations, 0), numbers_at(strip.now, 0), strip.new
    for p in range(STRIP):
        squares = 0 * deviations[0]
        for piece in range(PIECES):
            residual = pieces_at(strip.directions, p * WIDTH)[piece]
            for slot in range(SLOTS):
                member = pieces_at(posterior.directions, strip.numbers[slot * STRIP + p] * WIDTH)
                residual -= amounts[slot * STRIP + p] * member[piece]
            squares += residual * deviations[piece] * (residual * deviations[piece])
        numbers_at(found, 0)[p] = total(squares)
    closest = strips_at(state, sweep.held.closest * BLOCK)
    closest[0] = minimum(closest[0], found[0] * strip.lengths[0] * strip.lengths[0])


@inlined
def _count(start: int, posterior: Posterior, strip: Strip, counts: Counts) -> None:
    now, covers = numbers_at(strip.now, 0), strip.new
    for slot in range(SLOTS):
        covers[slot] = strip.now[slot] * strip.mixtures.slots[slot * SLOT_ROWS + GAIN] / strip.now[BRIGHTNESS]
    for p in range(min(STRIP, counts.misfit.size - start)):
        counts.brightness[start + p], counts.misfit[start + p] = (
            now[BRIGHTNESS * STRIP + p],
            now[MISFIT * STRIP + p],
        )
        counts.by_set[posterior.set_numbers[u32(now[CLASSES * STRIP + p])], u32(now[SIZE * STRIP + p])] += 1
        for slot in range(SLOTS):
            member = strip.numbers[slot * STRIP + p]
            counts.by_member[member] += 1
            counts.cover[member] += numbers_at(covers + slot, 0)[p]


def sweep_pixels(
    source: Whitened, states: np.ndarray, posterior: Posterior, sweep: Sweep, key: Key, counts: Counts
) -> None:
    """Redraw the members and amounts in place."""
    memory = aligned((BLOCK + (WIDTH + STRIP_ROWS) * STRIP,))
    numbers = aligned((SLOTS + 1, STRIP), u32)
    numbers[SLOTS] = np.arange(STRIP)
    sweep_blocks(source, states, posterior, sweep, counts, memory, numbers, seed_lanes(*key, STRIP))


@vectorised
def sweep_blocks(
    source: Whitened,
    states: np.ndarray,
    posterior: Posterior,
    sweep: Sweep,
    counts: Counts,
    memory: np.ndarray,
    numbers: np.ndarray,
    lanes: np.ndarray,
) -> None:
    held, sets = sweep.held, numbers_at(memory, 0)
    directions, rows = numbers_at(memory, BLOCK), numbers_at(memory, BLOCK + WIDTH * STRIP)
    strip = strip_at(directions, numbers_at(numbers, 0), numbers_at(lanes, 0), rows)
    for number in range(len(states)):
        block = rows_at(states, 0) + number * states.shape[1]
        for first in range(0, BLOCK, STRIP):
            state, start = numbers_at(block, first), number * BLOCK + first
            restart_common(lanes)
            _load_pixels(source, start, sweep, posterior.conditions.variance, strip)
            _load_mixtures(state, held, posterior, strip)
            for move in range(sweep.moves):
                move_slot(move % (held.amounts - held.members), posterior, strip)
            _store_mixtures(state, held, strip)
            if sweep.counted:
                _count(start, posterior, strip, counts)
            if sweep.keep:
                _vote(state, held, strip)
                _keep_closest(state, sweep, posterior, strip)
                strips_at(sets, first)[0] = strip.now[CLASSES]
        if sweep.keep:
            accumulate(block, block, rows_at(sets, 0), held.leads - held.leaders, True)
