"""A model's sampler, between a new scene's bands and the maps that the user has asked for."""

import math
from dataclasses import dataclass

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK
from tiledunmix.model.calibration import Calibration
from tiledunmix.model.interface import Footprint
from tiledunmix.model.reuse.bands import BandMap
from tiledunmix.model.reuse.kernel import accumulate_amounts
from tiledunmix.model.reuse.merging import Merge
from tiledunmix.model.summaries import state_rows, summary_maps
from tiledunmix.model.wrapping import SamplerWrapper

# Each seed counts its sweeps from another number, which keys other random streams.
_SEEDS, _SWEEPS_A_SEED = 2**31 - 1, 2**21


@dataclass(frozen=True)
class ReusedSampler(SamplerWrapper):
    # One for each scene that the fit has been carried to, the first first.
    band_maps: tuple[BandMap, ...] = ()
    merge: Merge | None = None
    calibrations: tuple[Calibration, ...] = ()
    seed: int = 0  # 0 draws the random numbers of the fit's own run

    @property
    def n_endmembers(self) -> int:
        return len(self.merge.sums) if self.merge else self.own.n_endmembers

    @property
    def footprint(self) -> Footprint:
        own = self.own.footprint
        return own._replace(state=own.state + 4 * state_rows(self.n_endmembers)) if self.merge else own

    @property
    def edge_variance(self) -> np.ndarray:
        return self.merge.edge_variance(self.own.edge_variance) if self.merge else self.own.edge_variance

    @property
    def gain(self) -> float:
        return math.prod(band_map.gain for band_map in self.band_maps)

    def to_fit(self, values: np.ndarray) -> np.ndarray:
        for band_map in reversed(self.band_maps):
            values = band_map.to_fit(values)
        return values

    def to_scene(self, spectra: np.ndarray) -> np.ndarray:
        for band_map in self.band_maps:
            spectra = band_map.to_scene(spectra)
        return spectra

    def project(self, values: np.ndarray) -> np.ndarray:
        return self.own.project(self.to_fit(values))

    def start(self, projected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        state = self.own.start(projected, parameters)
        if not self.merge:
            return state
        groups = np.zeros((len(state) * state_rows(self.n_endmembers), BLOCK), np.float32)
        return np.concatenate([groups, state.reshape(-1, BLOCK)])

    def _parts(self, projected: np.ndarray, state: np.ndarray) -> list[np.ndarray]:
        """The groups' summaries, and the model's own state."""
        blocks = -(-projected.shape[1] // BLOCK)
        parts = np.split(state, [blocks * state_rows(self.n_endmembers)])
        return [part.reshape(blocks, -1, BLOCK) for part in parts]

    def sweep(
        self,
        projected: np.ndarray,
        state: np.ndarray,
        parameters: np.ndarray,
        tile: int,
        sweep: int,
        keep: bool,
        counted: bool = True,
    ) -> np.ndarray:
        sweep += self.seed % _SEEDS * _SWEEPS_A_SEED
        if not self.merge:
            return self.own.sweep(projected, state, parameters, tile, sweep, keep, counted)
        groups, own = self._parts(projected, state)
        statistics = self.own.sweep(projected, own, parameters, tile, sweep, keep, counted)
        if keep:
            groups[:, : self.n_endmembers] = self.merge.sums @ own[:, : self.own.n_endmembers]
            accumulate_amounts(groups, self.n_endmembers, "presence" in self.map_names)
        return statistics

    def maps(
        self, projected: np.ndarray, state: np.ndarray, mean_parameters: np.ndarray
    ) -> dict[str, np.ndarray]:
        if self.merge:
            groups, state = self._parts(projected, state)
        maps = self.own.maps(projected, state, mean_parameters)
        maps["rmse"] = maps["rmse"] / np.float32(self.gain)
        if self.merge:
            merged = summary_maps(groups, self.edge_variance, projected.shape[1], self.impurity)
            if "best_member" in maps:
                merged["best_member"] = self.merge.best_members(maps)
            maps = {name: merged[name] if values.ndim > 1 else values for name, values in maps.items()}
        for calibration in self.calibrations:
            maps = calibration.maps(maps)
        return maps

    def spectra(self, parameters: np.ndarray) -> np.ndarray:
        spectra = self.to_scene(self.own.spectra(parameters))
        return self.merge.means @ spectra if self.merge else spectra

    def noise(self, parameters: np.ndarray) -> float:
        return self.own.noise(parameters) / self.gain
