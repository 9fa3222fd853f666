"""The materials of a sample, from several searches, in the cube's own bands."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from tiledunmix.model.angles import angles, by_centroid, match, unit
from tiledunmix.model.endmembers.materials.choice import distinct_materials, filled, pruned, refined
from tiledunmix.model.endmembers.materials.cloud import Cloud
from tiledunmix.model.endmembers.materials.known import beside_known, corrected, with_members
from tiledunmix.model.endmembers.materials.members import Materials, settle
from tiledunmix.model.endmembers.search.classical import nfindr, vca
from tiledunmix.model.interface import Run
from tiledunmix.model.options import MOST_ENDMEMBERS, ModelOptions
from tiledunmix.model.subspace.noise import eigen

# Room for the most endmembers and some of their variation.
_DIMENSIONS = MOST_ENDMEMBERS + 4
# A smaller group can fill a place that the user asks for, but every shore and roof would add to the count.
_FEWEST_TO_COUNT = 5
# With fewer materials than this, most pixels pass for pure, and there is nothing to compare them with.
_FEWEST_TO_COMPARE = 3
# A material that is not counted leaves pure pixels a third of the mean misfit or less; variation leaves all.
_NEARLY = 0.7
# Crowded kinds of pixel are thinned to leave about this many. Rare kinds are all kept.
_SEARCH_PIXELS = 4000
_STARTS = ("mean", "nfindr", "vca")
# A borderline group may be half of a lopsided material, so it gets a place only after the clear and the rare.
_CLEARLY_DISTINCT = 1.15
# The extractors give this many more than are wanted, since some of theirs are oddities.
_SPARE_STARTS = 2
# Another search's answer fits about as well if it costs no more than this times as much.
_AS_GOOD = 1.15
# A scene lacks pure pixels if more than this share of it lies twice as far outside the materials' faces as
# outside their span. Variation has no such preference: the share is under 0.15 on every real scene tried.
_MOST_BEYOND_FACES = 0.3


@dataclass(frozen=True)
class Overview:
    """The sample on its leading axes."""

    values: np.ndarray  # (band, pixel)
    scale: np.ndarray
    moment: np.ndarray

    @cached_property
    def axes(self) -> np.ndarray:
        """(dimension, band): from a spectrum to a point of the cloud."""
        axes = eigen(self.moment / np.outer(self.scale, self.scale))[1][:, :_DIMENSIONS]
        return axes.T / self.scale

    @cached_property
    def cloud(self) -> Cloud:
        return Cloud.of(self.axes @ self.values)

    def thinned(self, number: int) -> Cloud:
        return self.cloud.thinned(_SEARCH_PIXELS, (number + 0.5) / len(_STARTS))


@dataclass(frozen=True)
class Inventory:
    spectra: np.ndarray  # (material, band)
    members: np.ndarray  # (material, pixel of the sample)
    distinct: np.ndarray  # whether each material is more than a variety of the others
    # The library spectra whose shape stands as given: their members agree, or they have none.
    trusted: np.ndarray
    has_pure_pixels: bool
    # Whether the sample holds more distinct materials than these.
    has_more: bool
    start: str
    # For each material, the most degrees by which a search that fits about as well differs.
    rivals: np.ndarray


@dataclass(frozen=True)
class _Answer:
    start: str
    distinct: int
    more: bool
    spectra: np.ndarray
    reaches: np.ndarray


def _extremes(cloud: Cloud, start: str, count: int) -> np.ndarray:
    shapes = cloud.directions * cloud.clarity(cloud.lengths)
    # The seed is left out, so that the answer depends on the pixels alone.
    extract, rng = {"nfindr": nfindr, "vca": vca}[start], np.random.default_rng(0)
    return cloud.points[:, extract(shapes, min(count + _SPARE_STARTS, *shapes.shape), rng)].T


def count_distinct(overview: Overview, significant: int, by_power: int) -> tuple[int, bool]:
    """How many materials are distinct, and whether their variation explains the other `significant` axes.

    Variation is largest in pure pixels. Materials that are too alike to count lie in the mixed ones.
    """
    # Groups that need no axis of their own are mixtures, which stand out only where corners are empty.
    cloud, most = overview.thinned(0), int(np.clip(significant, 1, min(MOST_ENDMEMBERS, len(overview.axes))))
    materials = distinct_materials(cloud, most)
    rival = distinct_materials(cloud, most, _extremes(cloud, "nfindr", len(materials)), _CLEARLY_DISTINCT)
    materials = max(materials, rival, key=len)
    span = np.linalg.qr(materials.spectra.T)[0]
    outside = (cloud.directions - span @ (span.T @ cloud.directions))[:significant]
    squares = (outside**2).sum(axis=0) * cloud.clarity(cloud.lengths) ** 2
    pure, everywhere = (
        np.average(squares, weights=w) for w in (materials.members.sum(axis=0), cloud.weights)
    )
    # Either they explain the scene and leave as much of pure pixels, or each adds an axis or more of its own.
    clear = int((materials.distinctness >= 1).sum())
    explain = clear > by_power and pure > _NEARLY * everywhere
    add_axes = 2 * clear - 1 <= significant and pure > everywhere
    varying = _FEWEST_TO_COMPARE <= clear < significant and (explain or add_axes)
    return int((materials.sizes >= _FEWEST_TO_COUNT).sum()), bool(varying)


def _search_materials(count: int, task: tuple[str, Cloud]) -> _Answer:
    start, cloud = task
    spectra = None if start == "mean" else _extremes(cloud, start, count)
    # One place more shows whether the count leaves a material out.
    distinct = distinct_materials(cloud, count + (start == "mean"), spectra, _CLEARLY_DISTINCT)
    more = len(distinct) > count
    distinct = pruned(distinct, count)
    materials = refined(filled(distinct, count))
    return _Answer(start, len(distinct), more, materials.spectra, materials.reaches)


def _best_of_searches(overview: Overview, count: int, start: str, run: Run) -> tuple[_Answer, np.ndarray]:
    starts = _STARTS if start == "auto" else (start,)
    tasks = [(kind, overview.thinned(number)) for number, kind in enumerate(starts)]
    answers = list(run(partial(_search_materials, count), tasks))
    costs = [overview.cloud.cost(answer.spectra) for answer in answers]
    chosen = min(range(len(answers)), key=lambda index: (-answers[index].distinct, costs[index]))
    best, rivals = answers[chosen], np.zeros(count)
    clarity = np.minimum(overview.cloud.clarity(np.linalg.norm(best.spectra, axis=1)), 1)
    for answer, cost in zip(answers, costs, strict=True):
        if answer.distinct == best.distinct and cost <= _AS_GOOD * costs[chosen]:
            apart = angles(answer.spectra[match(answer.spectra, best.spectra)], best.spectra)
            rivals = np.maximum(rivals, apart * clarity)
    return replace(best, more=any(answer.more for answer in answers)), rivals


def _has_pure_pixels(materials: Materials) -> bool:
    misfits = materials.cloud.misfits(materials.spectra)[:-1]
    span = np.linalg.qr(materials.spectra.T)[0]
    inside = span.T @ misfits
    beyond = np.linalg.norm(inside, axis=0) > 2 * np.linalg.norm(misfits - span @ inside, axis=0)
    return bool(beyond.mean() <= _MOST_BEYOND_FACES)


def take_inventory(overview: Overview, count: int, options: ModelOptions, run: Run) -> Inventory:
    """Known spectra come first, and the rest by their spectral centroid."""
    library = np.empty((0, len(overview.scale))) if options.known_spectra is None else options.known_spectra
    known, error, points = len(library), options.known_confidence, library @ overview.axes.T
    start, rivals, held = "library", np.zeros(count), np.zeros(count, bool)
    if known < count:
        best, apart = _best_of_searches(overview, count, options.start, run)
        start = best.start
    if known:
        points = points if known == count else beside_known(overview.thinned(0), points, best.spectra, error)
        materials, held = with_members(overview.cloud, points, known, error)
    else:
        materials, rivals = settle(overview.cloud, best.spectra, best.reaches), apart

    shares = (materials.members / materials.sizes[:, None]).astype(np.float64)
    spectra = shares @ overview.values.T
    if known:
        scale, members = overview.scale, materials.members.astype(np.float64)
        weighed = corrected(library / scale, overview.values / scale[:, None], members, error) * scale
        spectra[:known] = np.where(held[:known, None] | options.fix_known, library, weighed)
    trusted = np.zeros(count, bool)
    trusted[:known] = np.isclose(unit(spectra[:known]), unit(library)).all(axis=1)
    order = np.r_[:known, known + by_centroid(spectra[known:])].astype(int)
    return Inventory(
        spectra[order],
        materials.members[order],
        materials.distinctness[order] >= 1,
        trusted[order],
        _has_pure_pixels(materials),
        known < count and best.more,
        start,
        rivals[order],
    )
