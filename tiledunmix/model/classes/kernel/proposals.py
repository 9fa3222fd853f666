"""Tables from which a move proposes a member in constant time: the neighbours, and the learned weights."""

import numpy as np

from tiledunmix.model.arithmetic.compiled import scalar

PAIRINGS = 32
# In a large library a member's nearest are all of its own class, so some pairings only cross between classes.
_CROSSING_PAIRINGS = 10
# Partners come from this many nearest members, or from an eighth of a small library. The rest of the list
# serves those whose nearer neighbours are taken.
_DEPTH, _LISTED = 30, 120
_ROWS_AT_ONCE = 1000


@scalar
def pair_up(nearest: np.ndarray, order: np.ndarray, skipped: np.ndarray) -> np.ndarray:
    """Each member in turn takes the first free one of its nearest, after skipping some."""
    partners = np.arange(len(nearest))
    for member in order:
        for other in nearest[member, skipped[member] :]:
            if partners[member] != member:
                break
            if partners[other] == other:
                partners[member], partners[other] = other, member
    return partners


def _nearest(directions: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each member, the others by distance. Those of its own group come last."""
    count, parts = min(_LISTED, len(groups) - 1), []
    for start in range(0, len(groups), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        apart = np.where(groups[rows, None] == groups, np.float32(2), -directions[rows] @ directions.T)
        some = np.argpartition(apart, count - 1, axis=1)[:, :count]
        parts.append(
            np.take_along_axis(some, np.take_along_axis(apart, some, 1).argsort(1, kind="stable"), 1)
        )
    return np.vstack(parts)


def find_partners(directions: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(member, pairing). Since each pairing is mutual, proposing a partner needs no correction."""
    count, directions = len(labels), directions.astype(np.float32)
    lists = [_nearest(directions, np.arange(count)), _nearest(directions, labels)]
    depth = np.clip(count // 8, 2, _DEPTH)
    pairings = [
        pair_up(
            lists[pairing < _CROSSING_PAIRINGS],
            rng.permutation(count),
            (depth * rng.random(count) ** 2).astype(int),
        )
        for pairing in range(PAIRINGS)
    ]
    return np.stack(pairings, axis=1).astype(np.uint32)


@scalar
def alias_table(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By Vose's method: the chance that each evenly picked entry is kept, and its alias otherwise."""
    kept, aliases = chances * chances.size, np.arange(chances.size).astype(np.uint32)
    # One stack of entries below their share grows from the start, and one of the others from the end.
    stacks, low, high = np.empty(kept.size, np.int64), 0, kept.size
    for entry in range(kept.size):
        if kept[entry] < 1:
            stacks[low], low = entry, low + 1
        else:
            stacks[high - 1], high = entry, high - 1
    while low and high < kept.size:
        short, full = stacks[low - 1], stacks[high]
        aliases[short] = full
        kept[full] -= 1 - kept[short]
        if kept[full] < 1:
            stacks[low - 1], high = full, high + 1
        else:
            low -= 1
    return kept, aliases
