"""Means of the maps over polygons: a step for each block, a merge and a finish, in bounded memory."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from tiledunmix.errors import InputError
from tiledunmix.grid import Window
from tiledunmix.monitor.events import Listener, Progress
from tiledunmix.postprocessing.placed_maps import PlacedMaps
from tiledunmix.readers.layout.coverage import SLIVER, Outlines
from tiledunmix.results.stored import DamagedMap

# Each thread holds a block.
_MOST_THREADS = 4
_BLOCKS_WORTH_A_BAR = 4

# Makes (layer, row, column) from a block's window and its abundances.
Derived = Callable[[Window, np.ndarray], np.ndarray]


class Means(NamedTuple):
    pixels: np.ndarray  # with data, by their share inside each polygon
    of: dict[str, np.ndarray]  # (layer, polygon); NaN for a polygon without data


def zonal_means(
    maps: PlacedMaps,
    outlines: Outlines,
    names: Sequence[str],
    listen: Listener,
    stage: str,
    **derived: Derived,
) -> Means:
    """Of the variables `names`, the first of which is the abundance, and of layers derived from that."""
    blocks = [part for block in maps.blocks() if (part := outlines.part_of(block))]
    sums: dict[str, np.ndarray] = {}
    shown = len(blocks) >= _BLOCKS_WORTH_A_BAR
    if shown:
        listen(Progress(stage, 0, len(blocks)))
    step = partial(_block_sums, maps, outlines, names, derived)
    pool = ThreadPoolExecutor(min(CPU_COUNT, _MOST_THREADS))
    try:
        # In order, so that the sums do not depend on the threads.
        for done, (near, block) in enumerate(pool.map(step, blocks or [Window(*maps.window[:2], 1, 1)]), 1):
            for name, values in block.items():
                sums.setdefault(name, np.zeros((len(values), len(outlines))))[:, near] += values
            if shown:
                listen(Progress(stage, done, len(blocks)))
    finally:
        pool.shutdown(cancel_futures=True)
    return _finish(maps, sums)


def _block_sums(
    maps: PlacedMaps, outlines: Outlines, names: Sequence[str], derived: dict[str, Derived], window: Window
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    groups = dict(zip(names, maps.read(window, names), strict=True))
    groups |= {name: make(window, groups["abundance"]) for name, make in derived.items()}
    missing = np.isnan(groups["abundance"]).any(axis=0)
    if missing.any():
        for values in groups.values():
            np.copyto(values, 0, where=missing)
    groups["pixels"] = (~missing)[None].astype(np.float32)
    near, sums = outlines.sums(window, [layer for values in groups.values() for layer in values])
    ends = np.cumsum([len(values) for values in groups.values()])
    return near, dict(zip(groups, np.split(sums.T, ends[:-1]), strict=True))


def _finish(maps: PlacedMaps, sums: dict[str, np.ndarray]) -> Means:
    if not all(np.isfinite(values).all() for values in sums.values()):
        fault = "some pixels have an abundance and no deviation or bounds"
        raise InputError(str(DamagedMap.at(maps.result.encoding.get("source", "given"), fault)))
    (pixels,) = sums.pop("pixels")
    pixels = np.where(pixels > SLIVER, pixels.round(8), 0)
    divisor = np.where(pixels > 0, pixels, np.nan)
    return Means(pixels, {name: values / divisor for name, values in sums.items()})
