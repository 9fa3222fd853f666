"""Any model under Hapke's law: it works on albedos, and takes and gives reflectance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledunmix.model.arithmetic.indexing import evenly
from tiledunmix.model.interface import Outcome, Traces
from tiledunmix.model.mixing import Hapke
from tiledunmix.model.options import INTIMATE, ModelOptions
from tiledunmix.model.wrapping import FitWrapper, SamplerWrapper

# Enough bands to tell how steep the law is for a pixel, and the least slope: at white it has none.
_BANDS_FOR_SLOPE, _LEAST_SLOPE = 12, 0.02


def in_albedo(options: ModelOptions, law: Hapke) -> ModelOptions:
    known, classes = options.known_spectra, options.classes
    return replace(
        options,
        angles=None,
        known_spectra=None if known is None else law.to_linear(known),
        classes=classes and replace(classes, spectra=law.to_linear(classes.spectra)),
    )


@dataclass(frozen=True)
class IntimateSampler(SamplerWrapper):
    law: Hapke

    def project(self, values: np.ndarray) -> np.ndarray:
        return self.own.project(self.law.tile_to_linear(values))

    def maps(
        self, projected: np.ndarray, state: np.ndarray, mean_parameters: np.ndarray
    ) -> dict[str, np.ndarray]:
        maps = self.own.maps(projected, state, mean_parameters)
        amounts = maps["abundance"] * maps.get("brightness", 1)
        return maps | {"rmse": maps["rmse"] / self._slope(mean_parameters, amounts)}

    def spectra(self, parameters: np.ndarray) -> np.ndarray:
        return self.law.from_linear(self.own.spectra(parameters))

    def noise(self, parameters: np.ndarray) -> float:
        return self.own.noise(parameters) / self.usual_slope(parameters)

    def usual_slope(self, parameters: np.ndarray) -> float:
        return self._slope(parameters, np.full((self.n_endmembers, 1), 1 / self.n_endmembers)).item()

    def _slope(self, parameters: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """For each mixture, the error in albedo that an error of 1 in reflectance makes over all bands."""
        albedos = self.own.spectra(parameters).T
        some = evenly(albedos[albedos.any(axis=1)], _BANDS_FOR_SLOPE).astype(np.float32)
        slopes = self.law.albedo_per_value(some @ amounts.astype(np.float32))
        return np.asarray(np.maximum(np.sqrt((slopes**2).mean(axis=0)), _LEAST_SLOPE))


@dataclass(frozen=True)
class IntimateFit(FitWrapper):
    mixing: Hapke

    @property
    def sampler(self) -> IntimateSampler:
        return IntimateSampler(self.own.sampler, self.mixing)

    @property
    def names(self) -> list[str]:
        return self.own.names

    @property
    def settings(self) -> dict[str, Any]:
        angles = [self.mixing.incidence, self.mixing.emission]
        return self.own.settings | {"mixing": INTIMATE, "angles": angles}

    @property
    def notes(self) -> list[str]:
        return [
            *self.own.notes,
            "Fractions are shares of the grains' cross-section. `tiledunmix calibrate` turns them into "
            "shares of mass, given a few weighed samples.",
        ]

    @property
    def has_room(self) -> bool:
        return self.own.has_room

    def shows_varieties(self, groups: np.ndarray) -> bool:
        return self.own.shows_varieties(groups)

    def renamed(self, names: list[str]) -> "IntimateFit":
        return replace(self, own=self.own.renamed(names))

    def missed(self, values: np.ndarray) -> np.ndarray | None:
        albedos = self.own.missed(self.mixing.to_linear(values))
        return None if albedos is None else self.mixing.from_linear(albedos)

    def default_sweeps(self, valid_pixels: int) -> tuple[int, int]:
        return self.own.default_sweeps(valid_pixels)

    def conclude(self, history: np.ndarray, burn_in: int, valid_pixels: int) -> Outcome:
        outcome, reflectance = self.own.conclude(history, burn_in, valid_pixels), self.mixing.from_linear
        slope, centre = self.sampler.usual_slope(history[burn_in:].mean(axis=0)), outcome.spectra.clip(max=1)

        def in_reflectance(traces: Traces) -> Traces:
            dims, noise = traces["noise_sd"]
            return traces | {"noise_sd": (dims, noise / slope)}

        spread = (reflectance(centre + outcome.spectra_sd) - reflectance(centre - outcome.spectra_sd)) / 2
        return replace(outcome.converted(reflectance, in_reflectance), spectra_sd=spread)

    def pixel_draws(self, values: np.ndarray, kept: np.ndarray, draws: int) -> np.ndarray:
        return self.own.pixel_draws(self.mixing.tile_to_linear(values), kept, draws)

    def to_record(self) -> dict[str, Any]:
        return self.own.to_record() | {"angles": self.settings["angles"]}
