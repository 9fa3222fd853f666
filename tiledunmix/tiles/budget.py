"""What a run needs of memory and disk, and how much of a worker's memory its tiles may take.

The constants are measured: benchmarks/memory.py sets these estimates beside real runs.
"""

import math
from dataclasses import dataclass

from dask.utils import format_bytes

from tiledunmix.errors import InputError
from tiledunmix.model.interface import Footprint

MB = 10**6
# A process with its libraries and kernels loaded, and the blocks that it reads and writes.
DRIVER_BYTES, WORKER_BYTES = 290 * MB, 180 * MB
# The libraries' code is shared between processes, but Dask counts it against each worker's limit.
CODE_BYTES = 120 * MB
# The driver's working copies of the sample, for each of its values.
SAMPLE_BYTES = 28
# Dask starts to spill at 0.7 of a worker's limit, and pauses the worker at 0.8.
USABLE_SHARE = 0.7
# Compressed maps, as a share of their float32 size.
ZARR_SHARE, COG_SHARE = 0.55, 0.66
# What the COGs take besides, until their parts are joined: some overviews, and a part or two for each file.
JOINING_SHARE = 0.1


def working_bytes(tile_pixels: int, footprint: Footprint) -> int:
    """What a thread needs at most while it works on one tile: a copy of it, and its maps."""
    return tile_pixels * (footprint.held + 2 * footprint.maps)


def tile_allowance(memory_limit: int | None, threads: int, tile_pixels: int, footprint: Footprint) -> float:
    """Bytes of tiles that a worker keeps in memory. The rest stay in the work store."""
    if not memory_limit:
        return math.inf
    return max(USABLE_SHARE * memory_limit - _without_tiles(threads, tile_pixels, footprint), 0)


@dataclass(frozen=True)
class Needs:
    valid_pixels: int
    tile_pixels: int
    footprint: Footprint
    sample_values: int  # pixels of the sample, times bands
    workers: int
    memory_limit: int | None  # of each worker
    placed: bool = False  # whether maps are written twice, on the canvas and then on the output grid
    most_coupled: float = math.inf

    @property
    def coupled_pixels(self) -> int:
        """Only these are held and stored. The others stream."""
        return int(min(self.valid_pixels, self.most_coupled))

    @property
    def resident(self) -> int:
        allowance = tile_allowance(self.memory_limit, 1, self.tile_pixels, self.footprint)
        return int(min(self.coupled_pixels * self.footprint.held, self.workers * allowance))

    @property
    def spilled(self) -> int:
        return self.coupled_pixels * self.footprint.held - self.resident

    @property
    def memory(self) -> int:
        """The peak of all processes together."""
        working = working_bytes(min(self.tile_pixels, self.valid_pixels), self.footprint)
        fitting, sweeping = SAMPLE_BYTES * self.sample_values, self.workers * working + self.resident
        return DRIVER_BYTES + self.workers * WORKER_BYTES + max(fitting, sweeping)

    @property
    def result(self) -> int:
        return int(self.valid_pixels * self.footprint.maps * (ZARR_SHARE + COG_SHARE))

    @property
    def disk(self) -> int:
        """The peak, with checkpoints: the work store and either a second checkpoint or the result."""
        state = self.coupled_pixels * self.footprint.state
        spilled_state = self.spilled * self.footprint.state // self.footprint.held
        maps = self.valid_pixels * self.footprint.maps * ZARR_SHARE
        stored = self.coupled_pixels * self.footprint.held
        exporting = self.result + maps * self.placed + self.valid_pixels * self.footprint.maps * JOINING_SHARE
        return int(stored + max(spilled_state + max(state, maps), exporting))

    def check(self, free_disk: int | None, directory: str) -> None:
        """Refuse a run that cannot fit."""
        least = _without_tiles(1, min(self.tile_pixels, self.valid_pixels), self.footprint)
        if self.memory_limit and least > self.memory_limit:
            raise InputError(
                f"A tile of {self.tile_pixels:,} pixels needs {format_bytes(least)} on a worker, and the "
                f"limit is {format_bytes(self.memory_limit)}. Lower --tile-size, or give workers more memory."
            )
        if free_disk is not None and self.disk > free_disk:
            raise InputError(
                f"This run needs about {format_bytes(self.disk)} in {directory}, whose disk has "
                f"{format_bytes(free_disk)} free. Make room, choose another directory, or use --window."
            )


def _without_tiles(threads: int, tile_pixels: int, footprint: Footprint) -> int:
    return WORKER_BYTES + CODE_BYTES + threads * working_bytes(tile_pixels, footprint)
