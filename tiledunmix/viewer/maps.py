"""A result's maps at any zoom, for a bounded amount of reading."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.grid import Grid, Window
from tiledunmix.results.stored import MAPS, QUICKLOOK, STORE, UNEXPLAINED, open_array, read_part
from tiledunmix.viewer.chunks import ChunkCache, Chunked
from tiledunmix.viewer.overviews import Overviews
from tiledunmix.viewer.viewport import Viewport

# The most values that are decoded for a zoomed-out picture of a map that has no overviews.
BUDGET = 2**25
_SAMPLED_CHUNKS, _SAMPLED_VALUES, _COARSE_POINTS = 16, 2**22, 128

MODELLED = "This far out, the quick-look is drawn from the fit. Zoom in for the measured values."
SKETCHED = (
    "This is a rough sketch, because the map's COG is missing or unreadable. Zoom in, or write the COGs "
    "again with `tiledunmix export`."
)
AVERAGED = "This far out, small unexplained patches of this older result are not shown. Zoom in for them."


class Cells(NamedTuple):
    values: np.ndarray  # (band, row, column)
    caveat: str = ""  # why they are not the means of the stored pixels


class Maps:
    def __init__(self, result: xr.Dataset) -> None:
        self.result, self.grid, self.cache = result, Grid.from_json(result.attrs["grid"]), ChunkCache()
        store, names = result.encoding["source"], [name for name in MAPS if name in result]
        paths = [*names, QUICKLOOK]
        self.stored = dict(zip(paths, self.cache.map(partial(self._open, store), paths), strict=True))
        folder, store_name = storage.split(store)
        self._overviews = {
            name: Overviews(storage.join(folder, f"{name}.tif"), raster.shape[0], self.grid, self.cache)
            for name, raster in self.stored.items()
            # The files beside a store of another name could be another result's.
            if name in names and store_name == STORE
        }
        if UNEXPLAINED not in result:
            rmse = self.stored["rmse"]
            self.stored[UNEXPLAINED] = replace(
                rmse, key=UNEXPLAINED, fetch=lambda window: self._flags(rmse.chunk(window))
            )

    def read(self, name: str, viewport: Viewport, budget: int = BUDGET) -> Cells:
        stored = self.stored[name]
        if viewport.level and (values := self._overview(name, viewport)) is not None:
            return Cells(values)
        if not viewport.level or stored.cost(viewport) <= budget:
            return Cells(stored.means(viewport))
        if name == QUICKLOOK and (values := self._modelled_quicklook(viewport)) is not None:
            return Cells(values, MODELLED)
        if name not in (QUICKLOOK, *self.result) and (rmse := self._overview("rmse", viewport)) is not None:
            return Cells(self._flags(rmse), AVERAGED)
        return Cells(stored.sketch(viewport, budget), SKETCHED)

    def sample(self, name: str) -> np.ndarray:
        """(band, pixel) values from chunks all over the map, which are always the same ones."""
        stored, coarse = self.stored[name], Viewport.whole(self.grid, _COARSE_POINTS)
        # Most of a mosaic may be empty. The worst pixel, at least, is not.
        cells = np.argwhere(~np.isnan(self.read("rmse", coarse, _SAMPLED_VALUES).values[0]))
        places = np.random.default_rng(0).permutation(cells)[: 8 * _SAMPLED_CHUNKS] * coarse.step
        worst = self.result.attrs["residual"]["worst"][0]
        chunks = dict.fromkeys(
            stored.chunk_at(*place) for place in [(worst["row"], worst["column"]), *places.tolist()]
        )
        most = np.clip(_SAMPLED_VALUES // (stored.shape[0] * np.prod(stored.chunk_shape)), 1, _SAMPLED_CHUNKS)
        found = self.cache.map(stored.chunk, list(chunks)[:most])
        return np.concatenate([values[:, ~np.isnan(values[0])] for values in found], axis=1)

    def _open(self, store: str, name: str) -> Chunked:
        array = open_array(storage.join(store, name))

        def fetch(window: Window) -> np.ndarray:
            return read_part(array, *window.slices).reshape(-1, window.height, window.width)

        bands = array.shape[0] if array.ndim == 3 else 1
        return Chunked(
            name, (bands, *self.grid.shape), (array.chunks[-2], array.chunks[-1]), fetch, self.cache
        )

    def _overview(self, name: str, viewport: Viewport) -> np.ndarray | None:
        return self._overviews[name].read(viewport) if name in self._overviews else None

    def _flags(self, rmse: np.ndarray) -> np.ndarray:
        """Results before format 3 have no map of their unexplained pixels."""
        return np.where(np.isnan(rmse), rmse, rmse >= self.result.attrs["residual"]["threshold"])

    def _modelled_quicklook(self, viewport: Viewport) -> np.ndarray | None:
        """The quick-look has no overviews, but the fractions do, and their mixture looks much the same."""
        if (fractions := self._overview("abundance", viewport)) is None:
            return None
        spectra = self.result.spectra.sel(band=self.result.attrs["quicklook_bands"]).values
        mixed = np.tensordot(spectra.astype(np.float32), fractions, (0, 0))
        brightness = self._overview("brightness", viewport)
        return mixed if brightness is None else mixed * brightness
