"""The materials of a sample, in the cube's own bands."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiledunmix.model.angles import angles, by_centroid
from tiledunmix.model.endmembers.materials.cloud import Cloud
from tiledunmix.model.endmembers.materials.corners import Corners
from tiledunmix.model.endmembers.materials.distinctness import distinctness
from tiledunmix.model.endmembers.materials.grouping import Grouping, best_grouping
from tiledunmix.model.endmembers.materials.known import corrected
from tiledunmix.model.endmembers.materials.members import centred, membership
from tiledunmix.model.endmembers.materials.overview import Overview
from tiledunmix.model.endmembers.materials.varieties import FEWEST_MEMBERS
from tiledunmix.model.options import ModelOptions

# Another grouping is about as good if it costs no more than this much more. The margin grows where a
# distinct material is left out, since the choice among such is arbitrary.
_AS_GOOD = 0.06
# So many further materials are looked at. A small one needs less distinctness to be pointed out than to be
# counted: varieties of the others are seldom that small.
_RUNNERS_UP, _SMALL_AREA, _WORTH_A_LOOK = 4, 0.03, 0.55


class LeftOut(NamedTuple):
    """A small material that got no endmember."""

    pixels: np.ndarray  # columns of the sample, the purest first
    degrees: float  # from the others' mixtures


@dataclass(frozen=True)
class Inventory:
    spectra: np.ndarray  # (material, band)
    members: np.ndarray  # (material, pixel of the sample)
    stands: np.ndarray  # for each of a library's spectra, whether it is as it was given
    distinct: np.ndarray  # whether each material is more than a variety of the others
    corners: Corners
    # Whether the sample holds more distinct materials than these.
    has_more: bool
    left_out: list[LeftOut]
    # For each material, the most degrees by which a grouping that is about as good differs.
    rivals: np.ndarray


def count_distinct(overview: Overview, expected: int, most: int) -> int:
    """The most materials that are all distinct. Up to the `expected` count, a failure does not end it."""
    count, grouping = 2, best_grouping(overview.varieties, 1)
    while len(grouping) < most and len(grouping) <= max(count, expected):
        grouping = grouping.with_one_more.improved()
        if distinctness(overview.thinned, grouping).min() >= 1:
            count = len(grouping)
    return count


def _rivals(grouping: Grouping, next_distinctness: float) -> np.ndarray:
    most = grouping.cost + _AS_GOOD * max(next_distinctness, 1) ** 2
    rivals = [rival.means for rival in grouping.exchanges if rival.cost <= most]
    apart = [_angles_to_partners(means, grouping.means) for means in rivals]
    return np.max([np.zeros(len(grouping)), *apart], axis=0)


def _angles_to_partners(rival: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """The nearest are paired first. Most are the same, and SciPy's matching is slow to load."""
    table, apart = angles(spectra[:, None], rival), np.empty(len(spectra))
    for _ in spectra:
        own, other = np.unravel_index(table.argmin(), table.shape)
        apart[own] = table[own, other]
        table[own] = table[:, other] = np.inf
    return apart


def _left_out(overview: Overview, grouping: Grouping, spectra: np.ndarray) -> Iterator[LeftOut]:
    for _ in range(_RUNNERS_UP):
        grouping = grouping.with_one_more
        area = grouping.varieties.areas @ (grouping.labels == len(grouping) - 1)
        if area <= _SMALL_AREA and distinctness(overview.thinned, grouping)[-1] >= _WORTH_A_LOOK:
            members = membership(overview.cloud, grouping)[-1]
            pixels = np.argsort(-members, kind="stable")[: np.sum(members > 0.5)]
            if len(pixels) >= FEWEST_MEMBERS:
                misfit = Cloud(grouping.means[-1:, :-1], np.ones(1)).fit(spectra)[1]
                yield LeftOut(pixels, float(np.degrees(np.linalg.norm(misfit))))


def take_inventory(overview: Overview, count: int, options: ModelOptions) -> Inventory:
    """Known spectra come first, and the rest by their spectral centroid."""
    library = np.empty((0, len(overview.scale))) if options.known_spectra is None else options.known_spectra
    known = len(library)
    grouping = best_grouping(overview.varieties, count, library @ overview.axes.T, options.start)
    members = membership(overview.cloud, grouping)
    shares = centred(overview.cloud, members)
    spectra = np.vstack([library, shares[known:] @ overview.values.T])
    if known and not options.fix_known:
        seen = np.flatnonzero(grouping.pure[:known].any(axis=1))
        spectra = corrected(overview, spectra, shares, seen, options.known_confidence)
    order, points = np.r_[:known, known + by_centroid(spectra[known:])].astype(int), spectra @ overview.axes.T
    next_distinctness = float(distinctness(overview.thinned, grouping.with_one_more).min())
    return Inventory(
        spectra=spectra[order],
        members=members[order],
        stands=(spectra[:known] == library).all(axis=1),
        distinct=distinctness(overview.thinned, grouping)[order] >= 1,
        corners=Corners(overview.thinned, shares @ overview.cloud.points),
        has_more=next_distinctness >= 1,
        left_out=list(_left_out(overview, grouping, points)),
        rivals=_rivals(grouping, next_distinctness)[order],
    )
