"""The one move of the class model: a slot gets another member or none, and all amounts are drawn anew.

Its cost does not depend on the size of the library. Metropolis' rule makes it exact.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined
from tiledunmix.model.arithmetic.elementary import exp, rough_log
from tiledunmix.model.arithmetic.interval import draw_normals
from tiledunmix.model.arithmetic.streams import fill_uniforms
from tiledunmix.model.classes.kernel.distance import squared_distance
from tiledunmix.model.classes.kernel.mixtures import ONE, ZERO, Conditions, Mixtures, Work, propose_amounts

f32, u32 = np.float32, np.uint32
# How often a member gives way to nothing, and to one of its neighbours. Otherwise it gives way to any member,
# as an empty slot always does. Only the speed of mixing depends on these.
LEAVING, NEIGHBOURING = f32(0.2), f32(0.6)


class MemberTable(NamedTuple):
    """The members as the kernel sees them. Each array ends with an entry for an empty slot."""

    directions: np.ndarray  # (member, WIDTH): whitened, and of unit length
    gains: np.ndarray  # one over the whitened length
    spreads: np.ndarray  # the plain length over the whitened one
    labels: np.ndarray  # an empty slot's is the number of classes
    bits: np.ndarray  # 2^label, or 0
    partners: np.ndarray  # (member, pairing): in each pairing, a member is its partner's partner


class Weights(NamedTuple):
    """How common each member and each set of classes is."""

    log_members: np.ndarray  # within its class
    log_unproposed: np.ndarray  # that weight over the chance that the member is proposed
    set_numbers: np.ndarray  # by a set's bits
    log_sets: np.ndarray  # (set, size): of one way to fill the slots, times the density of the shares
    # Walker's alias method: an evenly picked member is kept by this chance, or else its alias is taken.
    kept: np.ndarray
    aliases: np.ndarray


class Posterior(NamedTuple):
    """All that a sweep's parameters make of every pixel."""

    table: MemberTable
    weights: Weights
    conditions: Conditions


class Pixels(NamedTuple):
    """A block's whitened pixels."""

    directions: np.ndarray  # (pixel, WIDTH)
    lengths: np.ndarray


@inlined
def fill_slot(slot: int, mixtures: Mixtures, table: MemberTable, pixels: Pixels) -> None:
    """All that follows from the member in a slot, and its shade."""
    members, distances, directions = mixtures.members, mixtures.distances, table.directions
    for p in range(BLOCK):
        member = u32(members[slot, p])
        mixtures.gains[slot, p] = table.gains[member] * pixels.lengths[p] * mixtures.shades[slot, p]
        mixtures.spreads[slot, p] = table.spreads[member]
        distances[slot, slot, p] = squared_distance(directions, member, pixels.directions, p)
    for other in range(len(members)):
        row = distances[max(slot, other), min(slot, other)]
        for p in range(BLOCK if other != slot else 0):
            row[p] = squared_distance(directions, u32(members[slot, p]), directions, u32(members[other, p]))


@inlined
def weigh_set(mixtures: Mixtures, posterior: Posterior, work: Work) -> None:
    log_prior, gains, weights = mixtures.log_prior, mixtures.gains, posterior.weights
    for p in range(BLOCK):
        log_prior[p], mixtures.size[p] = ONE, ZERO
    for p in range(BLOCK):
        work.bits[p] = 0
    for slot in range(len(gains)):
        for p in range(BLOCK):
            log_prior[p] *= gains[slot, p] if gains[slot, p] > ZERO else ONE
        for p in range(BLOCK):
            mixtures.size[p] += f32(gains[slot, p] > ZERO)
        for p in range(BLOCK):
            work.bits[p] |= posterior.table.bits[u32(mixtures.members[slot, p])]
    for p in range(BLOCK):
        log_prior[p] = rough_log(log_prior[p])
    for p in range(BLOCK):
        bits = work.bits[p]
        log_prior[p] += weights.log_sets[weights.set_numbers[bits], u32(mixtures.size[p])]
        mixtures.classes[p] = f32(bits)


@inlined
def _propose_member(slot: int, new: Mixtures, posterior: Posterior, work: Work) -> None:
    """`work.odds` gets the log of the members' prior ratio times that of the reverse proposal to this one."""
    partners, weights, uniforms = posterior.table.partners, posterior.weights, work.uniforms
    empty, pairings = u32(len(weights.kept)), f32(partners.shape[1])
    for p in range(BLOCK):
        old, picked = u32(new.members[slot, p]), u32(uniforms[0, p] * f32(empty))
        partner, alias = partners[old, u32(uniforms[1, p] * pairings)], weights.aliases[picked]
        # Choices are made by arithmetic: the processor could not foresee these branches.
        kept = u32(uniforms[2, p] < weights.kept[picked])
        leaves = u32((uniforms[3, p] < LEAVING) & (old != empty))
        neighbours = u32((uniforms[3, p] > ONE - NEIGHBOURING) & (old != empty))
        picked = u32(kept * picked + (u32(1) - kept) * alias)
        member = u32(leaves * empty + neighbours * partner + (u32(1) - leaves - neighbours) * picked)
        near = weights.log_members[member] - weights.log_members[old]
        far = weights.log_unproposed[member] - weights.log_unproposed[old]
        work.odds[p], new.members[slot, p] = far + f32(neighbours) * (near - far), f32(member)


@inlined
def _draw_uniforms(lanes: np.ndarray, work: Work) -> None:
    for start in range(0, work.flat_uniforms.size, 2 * BLOCK):
        fill_uniforms(lanes, work.flat_uniforms[start:])


@inlined
def move_slot(
    slot: int,
    now: Mixtures,
    new: Mixtures,
    pixels: Pixels,
    posterior: Posterior,
    work: Work,
    lanes: np.ndarray,
) -> None:
    for row in range(len(now.rows)):
        for p in range(BLOCK):
            new.rows[row, p] = now.rows[row, p]
    draw_normals(work.flat_uniforms, lanes)
    for p in range(BLOCK):
        new.shades[slot, p] = exp(f32(posterior.conditions.log_shade_sd) * work.uniforms[0, p])
    _draw_uniforms(lanes, work)
    _propose_member(slot, new, posterior, work)
    fill_slot(slot, new, posterior.table, pixels)
    weigh_set(new, posterior, work)
    _draw_uniforms(lanes, work)
    propose_amounts(new, posterior.conditions, work)

    odds = work.odds
    fill_uniforms(lanes, work.flat_uniforms)
    for p in range(BLOCK):
        odds[p] += new.log_prior[p] - now.log_prior[p] + new.log_ratio[p] - now.log_ratio[p]
    for p in range(BLOCK):
        odds[p] -= rough_log(work.uniforms[0, p])
    for row in range(len(now.rows)):
        for p in range(BLOCK):
            old, proposed = now.rows[row, p], new.rows[row, p]
            now.rows[row, p] = proposed if odds[p] > ZERO else old
