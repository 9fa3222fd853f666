"""The user's names for a result's endmembers, checked."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.text import listed

_EXAMPLE = 'vegetation=2,3 water=1, or in Python {"vegetation": [2, 3], "water": [1]}'


class Grouping(NamedTuple):
    names: list[str]  # in the order of their first endmembers
    groups: np.ndarray  # each endmember's place in `names`

    @property
    def merges(self) -> bool:
        return len(self.names) < len(self.groups)


def labels_in(words: Sequence[str], endmembers: Sequence[str]) -> dict[str, list[str]]:
    """From the command line's NAME=ENDMEMBER,... An endmember's own name may hold either sign."""
    labels: dict[str, list[str]] = {}
    for word in words:
        whole = [name for name in endmembers if word.endswith(f"={name}")]
        if whole:
            given = [max(whole, key=len)]
            name = word.removesuffix(f"={given[0]}")
        elif "=" in word:
            name, _, listing = word.rpartition("=")
            given = [item.strip() for item in listing.split(",")]
        else:
            raise InputError(f"{word!r} is no label. Give NAME=ENDMEMBERS, as in {_EXAMPLE}.")
        labels.setdefault(name, []).extend(given)
    return labels


def grouping_of(labels: Any, endmembers: list[str], selected: list[str]) -> Grouping:
    """`selected` are those of the result's `endmembers` that the dataset was cut to."""
    if not isinstance(labels, Mapping) or not labels:
        raise InputError(f"Give each new name with its endmembers, as in {_EXAMPLE}.")
    given: dict[int, str] = {}
    for name, chosen in labels.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A label needs a name, not {name!r}. Give labels as in {_EXAMPLE}.")
        items = list(chosen) if isinstance(chosen, Iterable) and not isinstance(chosen, str) else [chosen]
        if not items:
            raise InputError(f"The label {name!r} has no endmember. Give it one, or leave it out.")
        for index in (_index_of(item, endmembers) for item in items):
            if endmembers[index] not in selected:
                raise InputError(
                    f"Endmember {index + 1}, {endmembers[index]!r}, is not in this selection of the result. "
                    "Numbers count all of the result's endmembers: give names, or the whole result."
                )
            if given.setdefault(index, name.strip()) != name.strip():
                raise InputError(
                    f"Endmember {index + 1} is labelled both {given[index]!r} and {name!r}. Give it one name."
                )
    final = [given.get(index, name) for index, name in enumerate(endmembers)]
    names = list(dict.fromkeys(final))
    if len(names) < 2:
        raise InputError(
            f"Every endmember would be {names[0]!r}, which leaves nothing to unmix. Keep two names."
        )
    return Grouping(names, np.array([names.index(name) for name in final]))


def _index_of(item: Any, endmembers: list[str]) -> int:
    whole = isinstance(item, numbers.Integral) and not isinstance(item, bool)
    number = int(item) if whole or isinstance(item, str) and item.isdecimal() else 0
    found = {number - 1} if 1 <= number <= len(endmembers) else set()
    if isinstance(item, str) and item in endmembers:
        found.add(endmembers.index(item))
    if len(found) > 1:
        raise InputError(
            f"{item!r} is the name of one endmember and the number of another. Write "
            f"0{item} for the number {item}, or 0{endmembers.index(item) + 1} for the one of that name."
        )
    if not found:
        raise InputError(
            f"This result has no endmember {item!r}. Give a number from 1 to {len(endmembers)}, or one of "
            f"the names {listed([repr(name) for name in endmembers], len(endmembers))}."
        )
    return found.pop()
