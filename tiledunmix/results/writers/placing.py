"""Moving maps from one grid to another. Pixels are copied, never interpolated."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.grid import Grid, Window, split
from tiledunmix.readers.placement import Layered, Placement, gather
from tiledunmix.results.stored import QUICKLOOK, DamagedMap, read_part
from tiledunmix.results.writers.chunks import open_map
from tiledunmix.results.writers.target import ResultTarget


@dataclass(frozen=True)
class Regridding:
    """The placement that gives each pixel of `output` the pixel of `source` under its centre."""

    source: Grid
    output: Grid

    def layers(self, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        yield self.source.locate(*self.output.centres(window), self.output.crs)


def read_window(array: Any, window: Window) -> np.ndarray:
    return read_part(array, *window.slices)


def placed(array: Any, placement: Layered, window: Window) -> np.ndarray | None:
    """A window of the output, or None if it holds no data."""
    # Integers travel as floats, so that NaN can mark the gaps.
    values = gather(placement, window, lambda box: read_window(array, box).astype(np.float32, copy=False))
    if values is None or np.isnan(values).all():
        return None
    return (
        np.nan_to_num(values, nan=array.fill_value).astype(array.dtype) if array.dtype.kind == "i" else values
    )


def place_windows(target: ResultTarget, placement: Placement, windows: list[Window]) -> None:
    """Fill chunks of the result from the maps on the working canvas."""
    canvas = {path: open_map(target.canvas.store, path) for path in target.canvas.leading}
    for window in (chunk for batch in windows for chunk in split(batch, target.final.tile_shape)):
        known = _KnownLayers.of(placement, window, canvas["rmse"])
        for path, array in canvas.items():
            try:
                values = placed(array, known, window)
            except DamagedMap:
                # A resumed run writes its maps anew but not its quick-look, which is not worth the run.
                if path != QUICKLOOK:
                    raise
                continue
            if values is not None:
                target.final.write(path, window, values)


@dataclass(frozen=True)
class _KnownLayers:
    """One window's look-up, worked out once for all the maps."""

    known: list[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, placement: Placement, window: Window, rmse: Any) -> "_KnownLayers":
        """Where inputs overlap, each pixel is left in the first layer that has data for it."""
        layers = list(placement.layers(window))
        if len(layers) < 2:
            return cls(layers)
        known, free = [], np.ones((window.height, window.width), bool)
        for rows, columns in layers:
            if (values := placed(rmse, cls([(rows, columns)]), window)) is not None:
                taken = free & ~np.isnan(values)
                known.append((np.where(taken, rows, -1), columns))
                free &= ~taken
        return cls(known)

    def layers(self, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return iter(self.known)
