"""The size of a run, worked out from its scene and settings before it starts."""

import math
from typing import Any

import psutil
from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT

from tiledunmix.cluster.connection import Size
from tiledunmix.errors import InputError
from tiledunmix.model.catalogue import expected_footprint
from tiledunmix.model.interface import Footprint
from tiledunmix.readers import Scene
from tiledunmix.settings import LEAST_MEMORY_LIMIT, Settings
from tiledunmix.tiles.budget import DRIVER_BYTES, Needs
from tiledunmix.tiles.coupling import coupled_limit
from tiledunmix.tiles.tiling import Tiling

MOST_TILES = 1_000_000
ASSUMED_ENDMEMBERS = 6
# One tile of the usual size: much of its run would be spent waiting for processes to start.
MOST_PIXELS_IN_DRIVER = 2**16


def tiling_of(scene: Scene, settings: Settings) -> Tiling:
    tiling = Tiling(scene.shape, scene.tile_shape(settings.tile_size))
    if tiling.count > MOST_TILES:
        raise InputError(
            f"--tile-size {settings.tile_size} makes {tiling.count:,} tiles, "
            f"and the limit is {MOST_TILES:,}. Raise it."
        )
    return tiling


def embedded_size(scene: Scene, settings: Settings) -> Size:
    """Chosen where the user left them open."""
    room = min(MEMORY_LIMIT, psutil.virtual_memory().available) - DRIVER_BYTES
    useful = max(tiling_of(scene, settings).count, settings.chains, Settings.chains)
    affordable = room // (settings.memory_limit or 2 * LEAST_MEMORY_LIMIT)
    workers = settings.workers or max(min(CPU_COUNT, useful, affordable), 1)
    return Size(workers, settings.memory_limit or max(room // workers, LEAST_MEMORY_LIMIT))


def starts_in_driver(scene: Scene, settings: Settings) -> bool:
    """Whether the first embedded worker is a thread of the driver. Either option asks for processes."""
    return math.prod(scene.shape) <= MOST_PIXELS_IN_DRIVER and not (settings.workers or settings.memory_limit)


def needs_of(scene: Scene, settings: Settings, valid_share: float, footprint: Footprint, size: Size) -> Needs:
    valid_pixels = round(valid_share * scene.shape[0] * scene.shape[1])
    sample_values = min(settings.model_options().pixels_wanted, valid_pixels) * len(scene.bands)
    tile_pixels = tiling_of(scene, settings).tile_pixels
    placed, most_coupled = scene.placement is not None, coupled_limit(settings.coupled_pixels)
    most_coupled = most_coupled if settings.like is None else 0
    return Needs(valid_pixels, tile_pixels, footprint, sample_values, *size, placed, most_coupled)


def estimate(scene: Scene, settings: Settings, known: int = 0) -> dict[str, Any]:
    """What a run on the embedded cluster would need, as JSON. Sizes are in bytes.

    `known` is the number of classes, or of a reused fit's endmembers.
    """
    endmembers = known or settings.n_endmembers or len(settings.select) or ASSUMED_ENDMEMBERS
    valid_share = scene.sample(1000, settings.seed).valid_share
    needs = needs_of(
        scene,
        settings,
        valid_share,
        expected_footprint(endmembers, settings.model_options().model),
        embedded_size(scene, settings),
    )
    return {
        "endmembers": endmembers,
        "endmembers_assumed": not (known or settings.n_endmembers),
        "valid_pixels": needs.valid_pixels,
        "coupled_pixels": needs.coupled_pixels,
        "tiles": tiling_of(scene, settings).count,
        "workers": needs.workers,
        "memory_bytes": needs.memory,
        "spilled_bytes": needs.spilled,
        "disk_bytes": needs.disk,
        "result_bytes": needs.result,
    }
