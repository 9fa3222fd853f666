"""All that a result and its input hold about one pixel."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import xarray as xr
from rasterio.crs import CRS

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, reproject
from tiledunmix.readers import Scene, files
from tiledunmix.results.fitted import fitted_spectra
from tiledunmix.results.origin import reopen_scene
from tiledunmix.results.same_input import spectra_of_unmixed
from tiledunmix.results.stored import MAPS_BY_ENDMEMBER, QUICKLOOK
from tiledunmix.viewer.maps import Maps


class Pixel(NamedTuple):
    row: int
    column: int
    place: list[str]  # its centre on the map, in words
    values: dict[str, np.ndarray]  # by map; none where it was not unmixed
    fit: np.ndarray | None


def read_pixel(maps: Maps, row: int, column: int) -> Pixel:
    names = [name for name in maps.stored if name != QUICKLOOK]
    found = maps.cache.map(lambda name: maps.stored[name].at(row, column), names)
    values, place = dict(zip(names, found, strict=True)), _place(maps.grid, row, column)
    if np.isnan(values["abundance"][0]):
        return Pixel(row, column, place, {}, None)
    along_pixel = {
        name: (("endmember", "pixel"), own[:, None]) if name in MAPS_BY_ENDMEMBER else ("pixel", own)
        for name, own in values.items()
    }
    return Pixel(row, column, place, values, fitted_spectra(maps.result, xr.Dataset(along_pixel))[0])


def _place(grid: Grid, row: int, column: int) -> list[str]:
    if grid.transform is None:
        return []
    x, y = grid.to_map(np.array(column + 0.5), np.array(row + 0.5))
    digits = 7 if grid.crs and grid.crs.is_geographic else 2
    lines = [f"x {x:.{digits}f}, y {y:.{digits}f}"]
    if grid.crs and grid.crs.is_projected:
        try:
            east, north = reproject(x, y, grid.crs, CRS.from_epsg(4326))
        except InputError:  # The map is of another planet.
            return lines
        lines.append(f"latitude {north:.6f}, longitude {east:.6f}")
    return lines


class Spectra:
    """The input's spectra. It is opened in the background, since a mosaic of many files takes a while."""

    def __init__(self, result: xr.Dataset, inputs: Sequence[str]) -> None:
        self._result = result
        pool = ThreadPoolExecutor(1, "tiledunmix-input")
        self._scene: Future[Scene] = pool.submit(self._open, list(inputs) or None)
        pool.shutdown(wait=False)
        if inputs:  # A wrong --input is refused at once.
            self._scene.result()

    def _open(self, inputs: list[str] | None) -> Scene:
        with files.reading("the input"):
            return reopen_scene(self._result, inputs)

    def why_missing(self) -> str:
        """Empty if the input is at hand."""
        return str(self._scene.exception() or "")

    def at(self, row: int, column: int) -> np.ndarray:
        with files.reading("the input"):
            return spectra_of_unmixed(self._result, self._scene.result(), np.array([[row, column]]))[:, 0]
