"""The spectra that pixels' fractions stand for."""

import math

import numpy as np
import xarray as xr

from tiledunmix.model.calibration import Calibration
from tiledunmix.model.mixing import Hapke, Linear
from tiledunmix.results.stored import group_of


def fitted_spectra(result: xr.Dataset, pixels: xr.Dataset) -> np.ndarray:
    """As (pixel, band), in the cube's units. `pixels` holds the result's maps along the dimension `pixel`.

    A class stands for its likeliest member in the pixel, where the result keeps that one's spectrum.
    """
    fractions = pixels.abundance.transpose("endmember", "pixel").values.astype(float)
    fit = group_of(result, "model").attrs["fit"]
    reuse = fit.get("reuse", {})
    gain = math.prod(band_map["gain"] for band_map in reuse.get("band_maps", []))
    mixing = Hapke(*fit["angles"]).for_gain(gain) if "angles" in fit else Linear()
    for record in reversed(reuse.get("calibrations", [])):
        fractions = Calibration.from_record(record).inverse().fractions(fractions)
    spectra = np.repeat(result.spectra.values[:, None], fractions.shape[1], axis=1)
    if "best_member" in pixels:
        report, best = group_of(result, "report"), pixels.best_member.transpose("endmember", "pixel").values
        for member, spectrum in zip(
            report.leading_members.values, report.leading_spectra.values, strict=True
        ):
            spectra[best == member] = spectrum
    brightness = pixels.brightness.values if "brightness" in pixels else 1.0
    return mixing.from_linear(np.einsum("ep,epb->pb", fractions * brightness, mixing.to_linear(spectra)))
