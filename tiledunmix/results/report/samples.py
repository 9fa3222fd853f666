"""What the report of a table of spectra shows in place of maps: some samples by name, and their fits."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.results.fitted import fitted_spectra
from tiledunmix.results.report import charts
from tiledunmix.results.report.findings import Findings
from tiledunmix.results.report.svg import as_svg
from tiledunmix.results.stored import MAPS, UNEXPLAINED, DamagedMap, group_of, open_array

FRACTIONS = ("abundance", "abundance_sd", "abundance_lower", "abundance_upper")
MOST_LISTED = 100
_LONGEST_NAME = 120
_PHRASES = {
    "The map `unexplained`": "The column `unexplained` of abundance.csv",
    "; if they are cloud, glint or saturation, use --mask": "; if they were badly measured, leave them out",
    "correct the map by plots": "correct the fractions by weighed samples",
    "atmospheric correction": "calibration",
    "The ground may": "The samples may",
    "If its map shows features of the scene": "If the fits below miss features of the spectra",
    "deviation maps": "deviations",
}
_WORDS = {"pixel": "sample", "scene": "table", "cube": "table"}
# Names stay as they are: quoted ones are passed over, and a word in a path has no space around it.
_OF_A_SCENE = re.compile(
    rf"“.*?”|(?:is )?at row (\d+), column 0|{'|'.join(map(re.escape, _PHRASES))}|"
    rf"(?<= )(?:{'|'.join(_WORDS)})(?=(?:'?s|s')?[.,:;]?(?: |$))",
    re.DOTALL,
)


@dataclass(frozen=True)
class Sample:
    name: str
    fractions: list[tuple[float, float, float]]  # with their bounds; empty if it was left out
    rmse: float
    unexplained: bool


def is_table(result: xr.Dataset) -> bool:
    return "sample" in result.coords


def describe_samples(result: xr.Dataset, findings: Findings, store: str, maps: list[str]) -> dict[str, Any]:
    """The page's part: `listed` samples, and `fits` of some of them from the worst to the best."""
    report, count = group_of(result, "report"), result.sizes["y"]
    shown = report.shown_samples.values
    rows = np.union1d(
        shown, np.setdiff1d(np.arange(min(count, MOST_LISTED)), shown)[: MOST_LISTED - len(shown)]
    )
    values = xr.Dataset({name: _read(store, name, rows) for name in MAPS if name in maps})
    bounded = np.stack([values[name].values for name in ("abundance", *FRACTIONS[2:])]).T
    listed = [
        Sample(_shortened(name), [] if np.isnan(rmse) else list(map(tuple, own.tolist())), rmse, mark == 1)
        for name, own, rmse, mark in zip(
            result["sample"].values[rows].tolist(),
            bounded,
            values.rmse.values.tolist(),
            values[UNEXPLAINED].values.tolist(),
            strict=True,
        )
    ]
    places = np.searchsorted(rows, shown)
    fitted = fitted_spectra(result, values.isel(pixel=places))
    plots = charts.fits(findings, report.shown_spectra.values, fitted)
    fits = [(listed[place], as_svg([plot])) for place, plot in zip(places, plots, strict=True)]
    return {"count": count, "listed": listed, "fits": sorted(fits, key=lambda fit: -fit[0].rmse)}


def about_samples(names: np.ndarray, sentence: str) -> str:
    """A sentence that was written for any scene, as it reads for a table."""

    def reworded(match: re.Match[str]) -> str:
        if match[1] is not None and int(match[1]) < len(names):
            return "is " * match[0].startswith("is") + f"“{_shortened(names[int(match[1])])}”"
        return (_PHRASES | _WORDS).get(match[0], match[0])

    return _OF_A_SCENE.sub(reworded, sentence)


def _read(store: str, name: str, rows: np.ndarray) -> xr.Variable:
    array = open_array(storage.join(store, name))
    try:
        values = np.asarray(array.oindex[(slice(None), rows, 0)[-array.ndim :]])
    except (RuntimeError, ValueError) as error:
        raise DamagedMap.at(storage.join(store, name), str(error)) from error
    return xr.Variable(("endmember", "pixel")[-values.ndim :], values)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
