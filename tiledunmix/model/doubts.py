"""Doubts that name endmembers, kept true when those are renamed or merged."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

# Has a "kind", a "message" and any details. Messages put an endmember's name between “ and ”.
Doubt = dict[str, Any]
# The detail of a doubt that lists columns of the fit's sample, and that has no message until they are placed.
SAMPLED = "sampled"
# These are about the split between their endmembers, and end when those are merged.
_ABOUT_A_SPLIT = ("twins", "unstable")


def with_names(text: str, old: Sequence[str], new: Sequence[str]) -> str:
    quoted = {f"“{before}”": f"“{after}”" for before, after in zip(old, new, strict=True)}
    return re.sub("|".join(map(re.escape, quoted)), lambda found: quoted[found[0]], text)


def renamed(doubts: list[Doubt], old: Sequence[str], new: Sequence[str]) -> list[Doubt]:
    return [doubt | {"message": with_names(doubt["message"], old, new)} for doubt in doubts]


def regrouped(doubts: list[Doubt], old: Sequence[str], groups: np.ndarray, names: list[str]) -> list[Doubt]:
    """Those that still stand once each endmember has gone into its group."""
    standing = []
    for doubt in renamed(doubts, old, [names[group] for group in groups]):
        touched = np.unique(groups[doubt["endmembers"]])
        inside_a_group = len(touched) == 1 and np.sum(groups == touched[0]) > 1
        if not (inside_a_group and doubt["kind"] in _ABOUT_A_SPLIT):
            standing.append(doubt | {"endmembers": touched.tolist()})
    return standing
