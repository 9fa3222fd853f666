"""How far a result lies from a simulated scene's truth."""

from dataclasses import dataclass

import numpy as np
import rasterio
import xarray as xr

from tiledunmix.model.angles import angles, match
from tiledunmix.results.writers.names import LIBRARY
from tiledunmix.simulation.files import SceneFiles

INTERVAL_TOLERANCE = 0.001


@dataclass(frozen=True)
class MaterialError:
    name: str
    angle: float  # degrees between the true spectrum and the one found
    abundance_rmse: float
    coverage: float  # share of pixels whose true abundance lies inside the 90% interval


def compare_with_truth(result: xr.Dataset, files: SceneFiles) -> list[MaterialError]:
    """Match each true material to an endmember of `result`, which must have at least as many."""
    errors = []
    with rasterio.open(files.abundance) as raster:
        stored = np.fromfile(files.truth / LIBRARY, "<f4").reshape(raster.count, -1)
        true_spectra = stored[:, result.band.values]
        order = match(result.spectra.values, true_spectra)
        for number, angle in enumerate(angles(result.spectra.values[order], true_spectra)):
            truth, found = raster.read(number + 1), result.isel(endmember=order[number])
            valid = np.isfinite(truth)
            inside = (found.abundance_lower.values - INTERVAL_TOLERANCE <= truth) & (
                truth <= found.abundance_upper.values + INTERVAL_TOLERANCE
            )
            rmse = np.sqrt(np.mean((found.abundance.values - truth)[valid] ** 2, dtype=float))
            errors.append(
                MaterialError(raster.descriptions[number], float(angle), float(rmse), inside[valid].mean())
            )
    return errors
