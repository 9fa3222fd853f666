"""The full posterior of chosen pixels. A result keeps only summaries, so their draws are made again."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.results.origin import reopen_scene
from tiledunmix.results.palette import colours_of
from tiledunmix.results.same_input import spectra_of_unmixed
from tiledunmix.results.stored import as_result, stored_result
from tiledunmix.results.stored_fit import StoredFit

MOST_VALUES = 10**8


def pixel_posterior(
    result: xr.Dataset | storage.Location,
    cube: Any,
    pixels: Sequence[tuple[int, int]],
    draws: int = 2000,
    *,
    mask: Any = None,
) -> xr.DataArray:
    """Draws of the abundances of some pixels, as (draw, endmember, pixel).

    `pixels` are (row, column) in the result's maps, counted from zero. `cube` is the input as the run was
    given it; the run's reading options are applied again. Give `mask` if the run's mask was an array or has
    moved. The endmembers and the noise vary as they did in the run, so their uncertainty is included.
    """
    result = as_result(result)
    places = _checked_places(pixels, result.attrs["grid"])
    stored = StoredFit.of(result)
    most = MOST_VALUES // (len(places) * len(stored.fit.names))
    if not isinstance(draws, int | np.integer) or not 0 < draws <= most:
        raise InputError(f"For these pixels, draws must be a whole number from 1 to {most:,}, not {draws!r}.")

    scene = reopen_scene(result, cube, mask)
    values = spectra_of_unmixed(result, scene, places)
    return xr.DataArray(
        stored.fit.pixel_draws(values, stored.kept, int(draws)),
        dims=("draw", "endmember", "pixel"),
        coords={
            "endmember": stored.fit.names,
            "colour": ("endmember", colours_of(stored_result(result))),
            "row": ("pixel", places[:, 0]),
            "column": ("pixel", places[:, 1]),
        },
        name="abundance",
    )


def _checked_places(pixels: Any, grid: dict[str, Any]) -> np.ndarray:
    try:
        places = np.atleast_2d(pixels)
    except ValueError:
        places = np.empty((0, 0))
    if places.shape[1:] != (2,) or not len(places) or places.dtype.kind not in "iu":
        raise InputError("Give the pixels as whole (row, column) pairs, such as [(10, 20), (35, 4)].")
    for row, column in places:
        if not (0 <= row < grid["height"] and 0 <= column < grid["width"]):
            raise InputError(
                f"Pixel ({row}, {column}) lies outside the result's {grid['height']} rows and "
                f"{grid['width']} columns. Count both from zero."
            )
    return places
