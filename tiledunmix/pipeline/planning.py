"""Stage 3: projecting the tiles that are to be coupled, which settles the plan of the sweeps."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

from tiledunmix.cluster.dispatch import Dispatcher
from tiledunmix.monitor.events import Listener, Progress
from tiledunmix.readers import Sample
from tiledunmix.settings import Settings
from tiledunmix.tiles.coupling import coupled_limit, searched_limit, spread_order, tiles_of_rare_materials
from tiledunmix.tiles.projection import Census, Projection
from tiledunmix.workspace.checkpoints import Checkpoints


def project_coupled(
    projection: Projection,
    checkpoints: Checkpoints,
    settings: Settings,
    sample: Callable[[], Sample],
    dispatcher: Dispatcher,
    listener: Listener,
) -> Census:
    """What the coupled tiles hold, with the unusual pixels of all that were searched.

    Notes in the plan which tiles were rare, and which are left.
    """
    plan, tiling = checkpoints.plan, projection.tiling
    covered = [tile for tile in range(tiling.count) if projection.scene.covers(tiling.window(tile))]
    order, census, taken = spread_order(tiling, covered, settings.seed), Census(), set[int]()

    def project(tiles: list[int]) -> None:
        tiles = sorted(set(tiles) - taken)
        # One step more, until it is certain that no further tiles will follow.
        done, total = len(taken), min(len(taken) + len(tiles) + 1, len(covered))
        listener(Progress("project", done, total))
        for count, counted in projection.run(dispatcher, tiles):
            census.include(counted)
            listener(Progress("project", done := done + count, total))
        taken.update(tiles)

    def project_up_to(limit: float) -> None:
        if math.prod(tiling.shape) <= limit:
            project(covered)
            return
        # Only reading a tile tells how many valid pixels it has.
        usual = min(sample().valid_share * math.prod(tiling.shape) / len(covered), tiling.tile_pixels)
        while (left := [tile for tile in order if tile not in taken]) and census.valid < limit:
            project(left[: math.ceil((limit - census.valid) / usual)])

    # A material that only the search found may lie in any of the searched tiles.
    project_up_to((searched_limit if plan.refitted else coupled_limit)(settings.coupled_pixels))
    if len(taken) < len(covered):
        plan.rare_tiles += tiles_of_rare_materials(
            checkpoints.fit, sample(), tiling, {*taken, *plan.rare_tiles}
        )
        project(plan.rare_tiles)
    plan.streamed, coupled = [tile for tile in covered if tile not in taken], deepcopy(census)
    if plan.streamed and checkpoints.fit.has_room:
        project_up_to(searched_limit(settings.coupled_pixels))
    listener(Progress("project", len(taken), len(taken)))
    return replace(coupled, unusual=census.unusual)
