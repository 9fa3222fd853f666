"""members.csv: the pure pixels of a blind run, as a labelled library."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.grid import Grid, Window
from tiledunmix.readers.band_names import is_band_name
from tiledunmix.results.stored import group_of
from tiledunmix.results.writers.names import MEMBERS
from tiledunmix.results.writers.text_tables import as_csv, as_text

# The place of an endmember's spectrum, where it stands in for pure pixels. An unknown place is -1.
NO_PIXEL = (-2, -2)


@dataclass(frozen=True)
class PurePixels:
    endmembers: np.ndarray  # the index of each one's
    spectra: np.ndarray  # (pixel, band)
    places: np.ndarray  # (pixel, 2) on the output grid

    @property
    def is_pixel(self) -> np.ndarray:
        return (self.places != NO_PIXEL).any(axis=1)

    def names(self) -> list[str]:
        return [f"{'pixel' if real else 'spectrum'} {number}" for number, real in enumerate(self.is_pixel, 1)]

    def variables(self) -> dict[str, Any]:
        """For the result's group `report`."""
        return {
            "pure_endmembers": (("pure",), self.endmembers),
            "pure_spectra": (("pure", "band"), self.spectra),
            "pure_places": (("pure", "place"), self.places),
        }


def write_members(directory: str, result: xr.Dataset) -> list[str]:
    """Gives the file's name, if the result has pure pixels."""
    report = group_of(result, "report")
    if "pure_spectra" not in report:
        return []
    pure = PurePixels(report.pure_endmembers.values, report.pure_spectra.values, report.pure_places.values)
    grid, labels = Grid.from_json(result.attrs["grid"]), result.endmember.values[pure.endmembers].tolist()
    bands = [f"band {number}" for number in result.band.values]
    if "wavelength" in result.coords:
        bands = [f"{centre:.9g}" for centre in result.wavelength.values]
    elif "band_name" in result.coords and all(map(is_band_name, names := result.band_name.values.tolist())):
        bands = list(map(as_text, names))
    place = ["row", "column", *(("x", "y") if grid.transform is not None else ())]
    rows = [["name", "endmember", *place, *bands]]
    for name, label, (row, column), spectrum in zip(
        pure.names(), labels, pure.places.tolist(), pure.spectra.tolist(), strict=True
    ):
        where = [row, column, *(axis.item() for axis in grid.centres(Window(row, column, 1, 1)))]
        cells = [f"{value:.12g}" if row >= 0 else "" for value in where[: len(place)]]
        rows.append([name, as_text(label), *cells, *map("{:.7g}".format, spectrum)])
    storage.write_bytes(storage.join(directory, MEMBERS), as_csv(rows))
    return [MEMBERS]
