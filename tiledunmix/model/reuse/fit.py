"""A finished run's fit behind `interface.Fit`. Its recorded parameters are replayed; nothing is learned."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledunmix.model.calibration import Calibration
from tiledunmix.model.doubts import SAMPLED
from tiledunmix.model.interface import Fit, Outcome, Traces
from tiledunmix.model.mixing import Mixing
from tiledunmix.model.reuse.bands import BandMap
from tiledunmix.model.reuse.merging import Merge
from tiledunmix.model.reuse.sampler import ReusedSampler
from tiledunmix.model.wrapping import FitWrapper


@dataclass(frozen=True)
class ReusedFit(FitWrapper):
    sampler: ReusedSampler
    names: list[str]
    learned_pixels: int  # how many informed the recorded parameters

    @classmethod
    def of(cls, fit: Fit, learned_pixels: int) -> "ReusedFit":
        if isinstance(fit, ReusedFit):
            return fit
        return cls(fit, ReusedSampler(fit.sampler), fit.names, learned_pixels)

    def carried(self, band_map: BandMap, seed: int) -> "ReusedFit":
        band_maps = (*self.sampler.band_maps, band_map)
        return replace(self, sampler=replace(self.sampler, band_maps=band_maps, seed=seed))

    def calibrated(self, calibration: Calibration) -> "ReusedFit":
        calibrations = (*self.sampler.calibrations, calibration)
        return replace(self, sampler=replace(self.sampler, calibrations=calibrations))

    def merged(self, groups: np.ndarray, areas: np.ndarray, names: list[str]) -> "ReusedFit":
        """Without its calibrations, which were fitted to other fractions."""
        earlier = self.sampler.merge
        merge = Merge(groups[earlier.groups], areas @ earlier.means) if earlier else Merge(groups, areas)
        return replace(self, sampler=replace(self.sampler, merge=merge, calibrations=()), names=names)

    @property
    def mixing(self) -> Mixing:
        return self.own.mixing.for_gain(self.sampler.gain)

    @property
    def settings(self) -> dict[str, Any]:
        return self.own.settings | {"n_endmembers": len(self.names)}

    @property
    def notes(self) -> list[str]:
        return []

    def shows_varieties(self, groups: np.ndarray) -> bool:
        """Nothing is learned from a scene under a fit that is used again."""
        return False

    def renamed(self, names: list[str]) -> "ReusedFit":
        return replace(self, names=names, own=self.own if self.sampler.merge else self.own.renamed(names))

    @property
    def has_room(self) -> bool:
        return False

    def missed(self, values: np.ndarray) -> None:
        """No pixel changes a fit that is reused."""

    def default_sweeps(self, valid_pixels: int) -> tuple[int, int]:
        return self.own.default_sweeps(self.learned_pixels)

    def conclude(self, history: np.ndarray, burn_in: int, valid_pixels: int) -> Outcome:
        outcome, to_scene = self.own.conclude(history, burn_in, self.learned_pixels), self.sampler.to_scene
        # Those are about the fit's own sample.
        outcome = replace(outcome, doubts=[doubt for doubt in outcome.doubts if SAMPLED not in doubt])
        if self.sampler.merge:
            outcome = self.sampler.merge.outcome(outcome, self.names)
        return outcome.converted(to_scene, self._in_scene_units)

    def _in_scene_units(self, traces: Traces) -> Traces:
        dims, noise = traces["noise_sd"]
        return traces | {"noise_sd": (dims, noise / self.sampler.gain)}

    def pixel_draws(self, values: np.ndarray, kept: np.ndarray, draws: int) -> np.ndarray:
        sampler = self.sampler
        fractions = self.own.pixel_draws(sampler.to_fit(values), kept, draws)
        if sampler.merge:
            # Divided again, so that a group with all of a pixel has exactly 1.
            fractions = sampler.merge.sums @ fractions
            fractions /= fractions.sum(axis=1, keepdims=True)
        for calibration in sampler.calibrations:
            fractions = calibration.draws(fractions)
        return fractions

    def to_record(self) -> dict[str, Any]:
        sampler = self.sampler
        reuse = {
            "names": self.names,
            "learned_pixels": self.learned_pixels,
            "band_maps": [band_map.to_record() for band_map in sampler.band_maps],
            "seed": sampler.seed,
            "merge": sampler.merge and sampler.merge.to_record(),
            "calibrations": [calibration.to_record() for calibration in sampler.calibrations],
        }
        return self.own.to_record() | {"reuse": reuse}

    @classmethod
    def from_record(cls, own: Fit, reuse: dict[str, Any]) -> "ReusedFit":
        sampler = ReusedSampler(
            own.sampler,
            tuple(map(BandMap.from_record, reuse["band_maps"])),
            reuse["merge"] and Merge.from_record(reuse["merge"]),
            tuple(map(Calibration.from_record, reuse["calibrations"])),
            reuse["seed"],
        )
        return cls(own, sampler, reuse["names"], reuse["learned_pixels"])
