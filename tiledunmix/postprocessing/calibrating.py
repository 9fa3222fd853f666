"""`calibrate`: a result whose fractions and intervals are corrected by reference data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.model.options import INTIMATE
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.postprocessing.calibration_fit import OF_A_MAP, OF_GRAINS, fit_calibration
from tiledunmix.postprocessing.comparison import FEWEST_PLOTS, compare, figures_of
from tiledunmix.postprocessing.derived import derive
from tiledunmix.postprocessing.notices import as_warnings
from tiledunmix.postprocessing.placed_maps import PlacedMaps
from tiledunmix.readers.text import listed
from tiledunmix.results.stored import whole_result

# Far more than a weight for each endmember and one power need.
_MOST_PLOTS = 2000
# One weighed mixture gives the weights, and a second their error.
_FEWEST_STANDARDS = 2


def calibrate(
    result: Any, reference: Any, *, output: storage.Location | None = None, overwrite: bool = False
) -> xr.Dataset:
    """A result whose fractions and intervals are corrected by true fractions at some plots or samples.

    The map is left as it is unless the correction gains on plots that it was not fitted to. The attribute
    `calibration` holds those figures. Under intimate mixing it always applies, and turns cross-section into
    mass. The result is written to `output`, or else given in memory.
    """
    with as_warnings() as notices:
        return corrected(result, reference, output, overwrite, notices)


def corrected(
    result: Any, reference: Any, output: storage.Location | None, overwrite: bool, listen: Listener
) -> xr.Dataset:
    whole = whole_result(PlacedMaps.of(result).result)
    if (whole.attrs.get("calibration") or {}).get("applied"):
        raise InputError(
            "This result is calibrated already. Calibrate the one that it was made from, with all plots."
        )
    plots = compare(PlacedMaps.of(whole), reference, listen)
    grains = whole.attrs["settings"].get("mixing") == INTIMATE
    plots.require("a calibration", _FEWEST_STANDARDS if grains else FEWEST_PLOTS)
    some = np.sort(np.random.default_rng(0).permutation(len(plots))[:_MOST_PLOTS])
    maps, truth = {name: values[:, some] for name, values in plots.maps.items()}, plots.truth[:, some]
    if grains:
        truth = _without_absent(truth, plots.endmembers, listen)
    judged = fit_calibration(maps, truth, OF_GRAINS if grains else OF_A_MAP)
    before, after = figures_of(maps, truth), figures_of(judged.held_out, truth)
    record = {
        "reference": plots.name,
        "samples": before["samples"],
        "endmembers": [
            name for name, own in zip(plots.endmembers, truth, strict=True) if not np.isnan(own).all()
        ],
        "applied": ["fractions"] * judged.corrects + ["intervals"] * (judged.calibration is not None),
        "before": {key: before[key] for key in ("mae", "rmse", "covered")},
        "cross_validated": {key: after[key] for key in ("mae", "rmse", "covered")},
        "independent": not plots.seen,
        **(judged.calibration.to_record() if judged.calibration else {}),
        "fingerprint": plots.fingerprint(),
    }
    return derive(
        whole, output, calibration=judged.calibration, attributes={"calibration": record}, overwrite=overwrite
    )


def _without_absent(truth: np.ndarray, names: Sequence[str], listen: Listener) -> np.ndarray:
    """Only a mixture shows a material's weight. A false trace of an absent one would drive it to zero."""
    absent = np.asarray(~((truth > 0) & (truth < 1)).any(axis=1))
    if absent.all():
        raise InputError("No standard is a mixture, and pure samples cannot turn cross-section into mass.")
    if absent.any():
        which = listed([repr(name) for name, flag in zip(names, absent, strict=True) if flag])
        text = f"No weighed mixture holds {which}, whose grains are taken to weigh as much as the others'."
        listen(Notice(text, warning=True))
    return np.where(absent[:, None], np.nan, truth)
