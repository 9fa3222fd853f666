"""Moving maps from one grid to another. Pixels are copied, never interpolated."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import zarr

from tiledunmix import storage
from tiledunmix.grid import Grid, Window
from tiledunmix.readers.placement import Placement, gather
from tiledunmix.results.stored import QUICKLOOK, DamagedMap, open_array, read_part
from tiledunmix.results.writers.target import ResultTarget


@dataclass(frozen=True)
class Regridding:
    """The placement that gives each pixel of `output` the pixel of `source` under its centre."""

    source: Grid
    output: Grid

    def layers(self, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        yield self.source.locate(*self.output.centres(window), self.output.crs)


def read_window(array: zarr.Array, window: Window) -> np.ndarray:
    return read_part(array, *window.slices)


def place_windows(target: ResultTarget, placement: Placement, windows: list[Window]) -> None:
    """Fill chunks of the result from the maps on the working canvas."""
    canvas = {path: open_array(storage.join(target.canvas.store, path)) for path in target.canvas.leading}
    for window in windows:
        known = _KnownLayers(list(placement.layers(window)))
        for path, array in canvas.items():
            try:
                values = gather(known, window, partial(read_window, array))
            except DamagedMap:
                # A resumed run writes its maps anew but not its quick-look, which is not worth the run.
                if path != QUICKLOOK:
                    raise
                continue
            if values is not None and not np.isnan(values).all():
                target.final.write(path, window, values)


@dataclass(frozen=True)
class _KnownLayers:
    """One window's look-up, worked out once for all the maps."""

    known: list[tuple[np.ndarray, np.ndarray]]

    def layers(self, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return iter(self.known)
