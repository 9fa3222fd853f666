"""The names that the user has given the endmembers, and the groups that those make."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from tiledunmix.postprocessing.labels import grouping_of
from tiledunmix.results.palette import colours_of


class Group(NamedTuple):
    name: str
    members: tuple[int, ...]
    largest: int  # of the members, by its share of the scene
    colour: str
    share: float


class Naming(NamedTuple):
    stored: tuple[str, ...]  # the endmembers' names in the result
    groups: tuple[Group, ...]

    @classmethod
    def of(cls, result: xr.Dataset, typed: Sequence[str] = ()) -> "Naming":
        """`typed` has a text for each endmember, blank to keep its name. Refuses what `label` would."""
        stored = result.endmember.values.tolist()
        names, places = stored, np.arange(len(stored))
        labels: dict[str, list[int]] = {}
        for number, text in enumerate(typed, 1):
            if text.strip():
                labels.setdefault(text, []).append(number)
        if labels:
            names, places = grouping_of(labels, stored, stored)
        colours, shares = colours_of(result), np.array(result.attrs["area"]["share"])
        groups = []
        for place, name in enumerate(names):
            members = np.flatnonzero(places == place)
            largest, share = int(members[shares[members].argmax()]), float(shares[members].sum())
            groups.append(Group(name, tuple(members.tolist()), largest, colours[largest], share))
        return cls(tuple(stored), tuple(groups))

    def group_of(self, endmember: int) -> Group:
        return next(group for group in self.groups if endmember in group.members)

    def title_of(self, endmember: int) -> str:
        """Tells the members of one group apart."""
        group = self.group_of(endmember)
        return group.name if len(group.members) == 1 else f"{group.name} ({endmember + 1})"

    @property
    def colours(self) -> list[str]:
        """For each endmember, that of its group."""
        return [self.group_of(endmember).colour for endmember in range(len(self.stored))]
