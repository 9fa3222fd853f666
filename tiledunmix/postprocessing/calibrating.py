"""`calibrate`: a result whose fractions and intervals are corrected by reference data."""

from typing import Any

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.monitor.events import Listener
from tiledunmix.postprocessing.calibration_fit import fit_calibration
from tiledunmix.postprocessing.comparison import compare, figures_of
from tiledunmix.postprocessing.derived import derive
from tiledunmix.postprocessing.notices import as_warnings
from tiledunmix.postprocessing.placed_maps import PlacedMaps
from tiledunmix.results.stored import whole_result

# Far more than a weight for each endmember and one power need.
_MOST_PLOTS = 2000


def calibrate(
    result: Any, reference: Any, *, output: storage.Location | None = None, overwrite: bool = False
) -> xr.Dataset:
    """A result whose fractions and intervals are corrected by true fractions at some plots or samples.

    The map is left as it is unless the correction gains on plots that it was not fitted to. The attribute
    `calibration` holds those figures. The result is written to `output`, or else given in memory.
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
    plots.require("a calibration")
    some = np.sort(np.random.default_rng(0).permutation(len(plots))[:_MOST_PLOTS])
    maps, truth = {name: values[:, some] for name, values in plots.maps.items()}, plots.truth[:, some]
    judged = fit_calibration(maps, truth)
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
