"""Which materials a scene holds: groups that are not explained join, and those not distinct leave."""

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.endmembers.materials.cloud import Cloud, nearest_mixture, weighted_median
from tiledunmix.model.endmembers.materials.members import (
    LEAST_ANGLE,
    LEAST_SEPARATION,
    RESOLUTION,
    Materials,
    settle,
)
from tiledunmix.model.endmembers.materials.proposals import against_variation, common_groups, rare_groups

# An exchange of one material for another must lower the cost by this share.
_WORTH_EXCHANGING = 0.02
# At the usual reach, a crowd's fringe outweighs a rare material that lies near it.
_RARE_REACH = 0.45 * RESOLUTION
# The crowd's own farthest patches would pass the usual test, so such a material must stand twice as clear.
_RARE_SEPARATION = 2 * LEAST_SEPARATION
# Once the materials are chosen, members reach this many median misfits, which is how far they truly vary.
_REACH_PER_MISFIT = 1.5
# Beyond the upper end, misfit is no longer variation. The lower end is above float32's rounding.
_FINAL_REACHES = np.radians([0.1, 2.8])


def _extensions(materials: Materials, reach: float) -> list[Materials]:
    cloud, misfits = materials.cloud, materials.cloud.misfits(materials.spectra)
    relative = against_variation(cloud, misfits)
    groups = [*common_groups(cloud, misfits), *common_groups(cloud, relative), *rare_groups(cloud, relative)]
    return [materials.plus(group, reach) for group in groups]


def least_missed(cloud: Cloud, spectra: np.ndarray, first: int = 0) -> int:
    """The spectrum, from `first` on, whose loss costs least."""
    costs = [cloud.cost(np.delete(spectra, index, axis=0)) for index in range(first, len(spectra))]
    return first + int(np.argmin(costs))


def pruned(materials: Materials, most: int, margin: float = 1.0) -> Materials:
    """Without those that are not distinct, and then those that are least missed."""
    while True:
        if materials.distinctness.min() < margin:
            materials = materials.minus(int(materials.distinctness.argmin()))
        elif len(materials) > most:
            materials = materials.minus(least_missed(materials.cloud, materials.spectra))
        else:
            return materials


def _with_rare(common: Materials, most: int) -> Materials:
    def clearance(rival: Materials) -> float:
        gap = nearest_mixture(rival.spectra[:-1], rival.spectra[-1])[1]
        hosts = nearest_mixture(common.spectra, rival.spectra[-1])[0]
        needed = max(_RARE_SEPARATION * np.sqrt(hosts**2 @ common.variances(unit(gap))), LEAST_ANGLE)
        return min(float(np.linalg.norm(gap) / needed), rival.distinctness[-1])

    materials, cloud = common, common.cloud
    while len(materials) < most:
        groups = rare_groups(cloud, against_variation(cloud, cloud.misfits(materials.spectra)))
        best = max((materials.plus(group, _RARE_REACH) for group in groups), key=clearance, default=None)
        if best is None or clearance(best) < 1:
            break
        materials = best
    return materials


def distinct_materials(
    cloud: Cloud, most: int, start: np.ndarray | None = None, margin: float = 1.0
) -> Materials:
    """As many distinct materials as there are, up to `most`; of more, those that explain the most."""
    start = np.average(cloud.points, axis=1, weights=cloud.weights)[None] if start is None else start
    materials = pruned(settle(cloud, start, RESOLUTION), most, margin)
    while True:
        rivals = [pruned(rival, most, margin) for rival in _extensions(materials, RESOLUTION)]
        best = min(rivals, key=lambda rival: (-len(rival), rival.cost), default=materials)
        if (-len(best), best.cost) >= (-len(materials), (1 - _WORTH_EXCHANGING) * materials.cost):
            return _with_rare(materials, most)
        materials = best


def own_reach(materials: Materials) -> float:
    cloud = materials.cloud
    usual = weighted_median(np.linalg.norm(cloud.misfits(materials.spectra), axis=0), cloud.weights)
    return float(np.clip(_REACH_PER_MISFIT * usual, *_FINAL_REACHES))


def refined(materials: Materials, held: np.ndarray | None = None) -> Materials:
    """With members that reach as far as this scene's materials vary. The two depend on each other."""
    rare = materials.reaches == _RARE_REACH
    for _ in range(2):
        reach = own_reach(materials)
        reaches = np.where(rare, min(reach, _RARE_REACH), reach)
        materials = settle(materials.cloud, materials.spectra, reaches, held)
    return materials


def filled(materials: Materials, count: int) -> Materials:
    """With the varieties that explain the most, where fewer than `count` materials are distinct."""
    while len(materials) < count:
        rivals = _extensions(materials, min(own_reach(materials), RESOLUTION))
        rivals = rivals or [materials.plus(materials.spectra[0], RESOLUTION)]
        materials = min(rivals, key=lambda rival: rival.cost)
    return materials
