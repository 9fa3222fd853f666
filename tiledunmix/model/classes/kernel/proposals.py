"""Lists from which a move picks a member in constant time: its neighbours, or all by their weights."""

import numpy as np

# So many links are shared out by the members' chances, and each member gets a few besides.
_LINKS, _OWN_LINKS = 2**14, 2
# Members take their links in batches, each from its own draw of candidates.
_BATCH, _CANDIDATES = 500, 1000
# Squared distances between unit members. Below this they are near copies, and no nearer one is favoured.
_NEAR_COPY = 2e-4
# A link's chance falls with this power of the squared distance. Anything from 2 to 3 mixes as well.
_FALL = 2.5
# On average. More would follow the chances better, and fit the caches worse.
_LOTS_A_MEMBER = 12


def link_members(directions: np.ndarray, chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(2, link), sorted: pairs of members that are alike and often used. Each link stands both ways.

    A move follows one of its member's links, so Metropolis' rule need only count the links of each.
    """
    count, directions, pairs = len(chances), directions.astype(np.float32), []
    for first in range(0, count, _BATCH):
        members = np.arange(first, min(first + _BATCH, count))
        candidates, times = np.unique(rng.choice(count, _CANDIDATES, p=chances), return_counts=True)
        squares = np.maximum(2 - 2 * directions[members] @ directions[candidates].T, 0) + _NEAR_COPY
        weights = np.where(members[:, None] == candidates, 1e-30, times / squares**_FALL).cumsum(axis=1)
        # Row r's steps then run from r to r + 1, and one search serves all rows.
        steps = weights / weights[:, -1:] + np.arange(len(members))[:, None]
        rows = np.repeat(members - first, _OWN_LINKS + (_LINKS * chances[members]).astype(int))
        found = steps.ravel().searchsorted(rows + rng.random(rows.size)) % len(candidates)
        pairs.append([members[rows], candidates[found]])
    links = np.hstack([*pairs, *(pair[::-1] for pair in pairs)]).astype(np.uint32)
    return links[:, np.argsort(links[0], kind="stable")]


def lots_for(chances: np.ndarray) -> np.ndarray:
    """How often each member stands in a list that a move picks from evenly. None is left out."""
    return 1 + (chances * _LOTS_A_MEMBER * chances.size).astype(int)
