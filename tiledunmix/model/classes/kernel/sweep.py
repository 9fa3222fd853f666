"""One sweep over many pixels, block by block, and the counts that it returns.

A state is (block, row, pixel): the rows of `summaries`, then those that `Held` names.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model import summaries
from tiledunmix.model.arithmetic.compiled import BLOCK, block_rows, inlined, vectorised
from tiledunmix.model.arithmetic.rows import rows_at
from tiledunmix.model.arithmetic.streams import Key, seed_lanes
from tiledunmix.model.classes.kernel.distance import WIDTH
from tiledunmix.model.classes.kernel.mixtures import (
    ONE,
    ZERO,
    Mixtures,
    Work,
    new_mixtures,
    new_work,
    weigh_amounts,
)
from tiledunmix.model.classes.kernel.moves import (
    MemberTable,
    Pixels,
    Posterior,
    fill_slot,
    move_slot,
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
    deviations: np.ndarray  # what whitening divided each coordinate by
    dark: float  # below this plain length, the error stops shrinking with the pixel


class Counts(NamedTuple):
    """What a sweep adds to, and what it leaves for each pixel."""

    by_set: np.ndarray  # (set, size)
    by_member: np.ndarray
    cover: np.ndarray  # by member
    brightness: np.ndarray
    misfit: np.ndarray


@inlined
def _load_pixels(
    source: Whitened, start: int, sweep: Sweep, variance: float, pixels: Pixels, work: Work
) -> None:
    """A last block is padded with its last pixel."""
    for p in range(BLOCK):
        column, plain = min(start + p, source.lengths.size - 1), ZERO
        for k in range(len(source.directions)):
            pixels.directions[p, k] = source.directions[k, column]
            plain += (source.directions[k, column] * sweep.deviations[k]) ** 2
        pixels.lengths[p] = source.lengths[column]
        work.floor[p] = (f32(sweep.dark) / source.lengths[column]) ** 2
        work.usual[p] = f32(variance) * (work.floor[p] + plain)


@inlined
def _load_mixtures(state: np.ndarray, held: Held, now: Mixtures, table: MemberTable, pixels: Pixels) -> None:
    for slot in range(len(now.members)):
        for p in range(BLOCK):
            now.members[slot, p], now.shades[slot, p] = (
                state[held.members + slot, p],
                state[held.shades + slot, p],
            )
    for slot in range(len(now.members)):
        fill_slot(slot, now, table, pixels)
        for p in range(BLOCK):
            gain = now.gains[slot, p]
            now.amounts[slot, p] = state[held.amounts + slot, p] / (gain if gain > ZERO else ONE)


@inlined
def _store_mixtures(state: np.ndarray, held: Held, now: Mixtures) -> None:
    for slot in range(len(now.members)):
        for p in range(BLOCK):
            state[held.members + slot, p], state[held.shades + slot, p] = (
                now.members[slot, p],
                now.shades[slot, p],
            )
        for p in range(BLOCK):
            state[held.amounts + slot, p] = now.amounts[slot, p] * now.gains[slot, p]


@inlined
def _vote(state: np.ndarray, held: Held, table: MemberTable) -> None:
    """Sum the amounts by class, and let each member vote with its amount (Boyer and Moore's majority vote).

    A member that holds most of its class's posterior amount is sure to lead, and no counts are kept.
    """
    classes = held.leads - held.leaders
    for label in range(classes):
        for p in range(BLOCK):
            state[label, p] = ZERO
    for slot in range(held.amounts - held.members):
        for p in range(BLOCK):
            member, amount = state[held.members + slot, p], state[held.amounts + slot, p]
            label = min(table.labels[u32(member)], classes - 1)  # An empty slot has no amount to add.
            leader, lead = state[held.leaders + label, p], state[held.leads + label, p]
            lead += amount if member == leader else -amount
            state[label, p] += amount
            state[held.leaders + label, p], state[held.leads + label, p] = (
                member if lead < ZERO else leader,
                abs(lead),
            )


@inlined
def _keep_closest(
    state: np.ndarray, sweep: Sweep, now: Mixtures, table: MemberTable, pixels: Pixels, residual: np.ndarray
) -> None:
    for p in range(BLOCK):
        for k in range(residual.size):
            residual[k] = pixels.directions[p, k]
        for slot in range(len(now.members)):
            member, amount = u32(now.members[slot, p]), now.amounts[slot, p]
            for k in range(residual.size):
                residual[k] -= amount * table.directions[member, k]
        squares = ZERO
        for k in range(residual.size):
            squares += (residual[k] * sweep.deviations[k]) ** 2
        state[sweep.held.closest, p] = min(state[sweep.held.closest, p], squares * pixels.lengths[p] ** 2)


@inlined
def _count(now: Mixtures, start: int, set_numbers: np.ndarray, counts: Counts) -> None:
    for p in range(min(BLOCK, counts.misfit.size - start)):
        counts.brightness[start + p], counts.misfit[start + p] = now.brightness[p], now.misfit[p]
        counts.by_set[set_numbers[u32(now.classes[p])], u32(now.size[p])] += 1
        for slot in range(len(now.members)):
            member = u32(now.members[slot, p])
            counts.by_member[member] += 1
            counts.cover[member] += now.amounts[slot, p] * now.gains[slot, p] / now.brightness[p]


@vectorised
def sweep_pixels(
    source: Whitened, states: np.ndarray, posterior: Posterior, sweep: Sweep, key: Key, counts: Counts
) -> None:
    """Redraw the members and amounts in place."""
    held, table = sweep.held, posterior.table
    slots, classes = held.amounts - held.members, held.leads - held.leaders
    now, new, work = new_mixtures(slots), new_mixtures(slots), new_work(slots)
    pixels = Pixels(block_rows(WIDTH).reshape(BLOCK, WIDTH), block_rows(1)[0])
    lanes, residual = seed_lanes(key.seed, key.stream, key.sweep), np.zeros(len(source.directions), f32)
    for number in range(len(states)):
        state = states[number]
        _load_pixels(source, number * BLOCK, sweep, posterior.conditions.variance, pixels, work)
        _load_mixtures(state, held, now, table, pixels)
        weigh_set(now, posterior, work)
        weigh_amounts(now, posterior.conditions, work)
        for move in range(sweep.moves):
            move_slot(move % slots, now, new, pixels, posterior, work, lanes)
        _store_mixtures(state, held, now)
        _count(now, number * BLOCK, posterior.weights.set_numbers, counts)
        if sweep.keep:
            _vote(state, held, table)
            _keep_closest(state, sweep, now, table, pixels, residual)
            rows = rows_at(state, 0)
            accumulate(rows, rows, rows_at(now.classes, 0), classes, True)
