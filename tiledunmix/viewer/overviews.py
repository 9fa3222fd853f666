"""The overviews in a result's COGs, on the result's own grid even if the COGs have been turned north-up."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError, RasterioIOError

from tiledunmix import storage
from tiledunmix.grid import Grid, Window, north_up
from tiledunmix.readers import files
from tiledunmix.results.writers.tiff import BLOCK, level_shapes
from tiledunmix.viewer.chunks import ChunkCache, Chunked
from tiledunmix.viewer.viewport import Viewport

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Overviews:
    location: str
    bands: int
    grid: Grid  # of the result
    cache: ChunkCache

    def __post_init__(self) -> None:
        # Threads share the filters, so they cannot be changed around each read.
        warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module="rasterio")

    def read(self, viewport: Viewport) -> np.ndarray | None:
        """None if the file is missing, damaged, or not as `run` or `export` writes it."""
        try:
            return self._read(viewport)
        except (RasterioError, OSError):
            logger.debug("The overviews of %s were not read", storage.redact(self.location), exc_info=True)
            return None

    def _read(self, viewport: Viewport) -> np.ndarray:
        own = self._own_grid()  # Asked each time, since `export` may replace the file.
        shapes = level_shapes(own.shape)
        level = min(viewport.level, len(shapes) - 1)
        shape, fetch = (self.bands, *shapes[level]), partial(self._block, level, shapes[level])
        overview = Chunked((self.location, own.transform, level), shape, (BLOCK, BLOCK), fetch, self.cache)
        if own is self.grid:
            return overview.means(Viewport(viewport.cells, viewport.level - level))
        rows, columns = (np.mgrid[viewport.cells.slices] + 0.5) * viewport.step
        rows, columns = own.locate(*self.grid.to_map(columns, rows))
        values, inside = np.full((self.bands, *rows.shape), np.nan, np.float32), rows >= 0
        if inside.any():
            rows, columns = rows[inside] >> level, columns[inside] >> level
            box = Window.around(rows, columns)
            values[:, inside] = overview.read(box)[:, rows - box.row, columns - box.column]
        return values

    def _own_grid(self) -> Grid:
        with _opened(self.location) as cog:
            found, bands = Grid(cog.height, cog.width, cog.transform, self.grid.crs), cog.count
        if bands == self.bands:
            if self.grid.transform is None:
                if found.shape == self.grid.shape:
                    return self.grid
            else:
                for grid in (self.grid, north_up([self.grid])):
                    if grid.position_of(found) == grid.window:
                        return grid
        raise RasterioIOError("It holds another map")

    def _block(self, level: int, shape: tuple[int, int], window: Window) -> np.ndarray:
        overview = {"overview_level": level - 1} if level else {}
        with _opened(self.location, **overview) as cog:
            if cog.shape != shape:
                raise RasterioIOError("It has other overviews")
            return np.asarray(cog.read(window=rasterio.windows.Window.from_slices(*window.slices)))


@contextmanager
def _opened(location: str, **options: Any) -> Iterator[Any]:
    path: str | Path = Path(location)
    if storage.is_remote(location):
        folder, path = files.split(location)
        options["opener"] = lambda name, mode="rb": files.open_binary(folder + name)
    # As a GeoTIFF and alone: a VRT under this name, or a sidecar, could lead GDAL to any other file.
    with (
        rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"),
        rasterio.open(path, driver="GTiff", **options) as cog,
    ):
        yield cog
