"""The spectra that pixels' fractions stand for."""

import numpy as np
import xarray as xr

from tiledunmix.model.calibration import Calibration
from tiledunmix.results.stored import group_of


def fitted_spectra(result: xr.Dataset, pixels: xr.Dataset) -> np.ndarray:
    """As (pixel, band), in the cube's units. `pixels` holds the result's maps along the dimension `pixel`.

    A class stands for its likeliest member in the pixel, where the result keeps that one's spectrum.
    """
    fractions = pixels.abundance.transpose("endmember", "pixel").values.astype(float)
    for record in reversed(group_of(result, "model").attrs["fit"].get("reuse", {}).get("calibrations", [])):
        fractions = Calibration.from_record(record).inverse().fractions(fractions)
    spectra = np.repeat(result.spectra.values[:, None], fractions.shape[1], axis=1)
    if "best_member" in pixels:
        report, best = group_of(result, "report"), pixels.best_member.transpose("endmember", "pixel").values
        for member, spectrum in zip(
            report.leading_members.values, report.leading_spectra.values, strict=True
        ):
            spectra[best == member] = spectrum
    brightness = pixels.brightness.values if "brightness" in pixels else 1.0
    return np.asarray(np.einsum("ep,epb->pb", fractions * brightness, spectra))
