"""Telling whether a scene is the one that a result was made from, by the three bands that it keeps."""

import numpy as np
import xarray as xr

from tiledunmix.errors import InputError
from tiledunmix.grid import Window, split
from tiledunmix.readers import Scene
from tiledunmix.results.stored import group_of, read_part

_DIFFERENT = (
    "This cube is not the one that the result was made from. Pass the same input as the run was given."
)
_PATCH, _PATCHES = (8, 32), 12


def check_same_input(result: xr.Dataset, scene: Scene) -> None:
    """In patches spread over the map, the same pixels must hold data, and the same values."""
    quicklook = _quicklook(result, scene).variable
    worst = [Window(pixel["row"], pixel["column"], 1, 1) for pixel in result.attrs["residual"]["worst"]]
    strips = list(split(scene.grid.window, (-(-scene.grid.height // _PATCHES), scene.grid.width)))
    for number, strip in enumerate(strips):
        column = number * 5 % len(strips) * scene.grid.width // len(strips)
        worst.append(Window(strip.row, column, *_PATCH).intersection(scene.grid.window) or strip)
    for window in worst:
        read = scene.read_output(window)[_shown(result, scene)]
        if not np.allclose(read, read_part(quicklook, *window.slices), rtol=1e-5, atol=0, equal_nan=True):
            raise InputError(f"{_DIFFERENT} If the run had a mask, give that too.")


def spectra_of_unmixed(result: xr.Dataset, scene: Scene, places: np.ndarray) -> np.ndarray:
    """(band, pixel) values at these rows and columns of the result's maps."""
    quicklook = _quicklook(result, scene)
    stored = np.stack([quicklook[:, row, column].values for row, column in places.tolist()])
    if (gaps := np.isnan(stored).any(axis=1)).any():
        row, column = places[gaps][0]
        raise InputError(f"Pixel ({row}, {column}) was not unmixed. Choose one where the maps hold data.")
    spectra = scene.spectra_at(places)[0]
    if not np.allclose(spectra[:, _shown(result, scene)], stored, rtol=1e-5, atol=0):
        raise InputError(_DIFFERENT)
    return np.ascontiguousarray(spectra.T)


def _quicklook(result: xr.Dataset, scene: Scene) -> xr.DataArray:
    quicklook = group_of(result, "report").quicklook
    if scene.grid.shape != quicklook.shape[1:] or not np.array_equal(scene.bands, result.band):
        raise InputError(_DIFFERENT)
    return quicklook


def _shown(result: xr.Dataset, scene: Scene) -> np.ndarray:
    return np.searchsorted(scene.bands, result.attrs["quicklook_bands"])
