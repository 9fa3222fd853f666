"""`--like`: a finished result's fit, carried to the bands and units of a new scene."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.model.interface import Fit
from tiledunmix.model.reuse.bands import BandMap
from tiledunmix.pipeline.inputs import Inputs
from tiledunmix.pipeline.replaying import ReplayStages
from tiledunmix.pipeline.stages import Workplace
from tiledunmix.readers import Scene
from tiledunmix.readers.band_matching import FitBands
from tiledunmix.readers.library.scales import reconcile_members
from tiledunmix.readers.text import counted
from tiledunmix.readers.values.counts import are_counts_of
from tiledunmix.results.palette import palette_of
from tiledunmix.results.stored import group_of, stored_result
from tiledunmix.results.stored_fit import StoredFit
from tiledunmix.settings import Settings

_IN_THE_CUBES_UNITS = ("signal", "median", "percentile_90", "threshold")


@dataclass(frozen=True)
class Like:
    result: xr.Dataset
    stored: StoredFit
    bands: FitBands

    @classmethod
    def of(cls, given: Any) -> "Like":
        result = stored_result(given)
        store = result.encoding.get("source")

        def along_band(name: str) -> Any:
            return result[name].values if name in result.coords else None

        bands = FitBands(
            storage.redact(storage.split(store)[0]) if store else "a result in memory",
            result.band.values,
            result.attrs["reading"]["bands"]["total"],
            along_band("wavelength"),
            along_band("fwhm"),
            tuple(result.band_name.values.tolist()) if "band_name" in result.coords else (),
        )
        return cls(result, StoredFit.of(result), bands)

    @property
    def files(self) -> Iterable[str]:
        return filter(None, [self.result.encoding.get("source")])

    def band_map(self, scene: Scene, pixels: np.ndarray) -> tuple[BandMap, list[str]]:
        """With notes on how the two were matched. `pixels` are a sample of the scene, as (band, pixel)."""
        source, bands = scene.parts[0].source, self.bands
        match = bands.match(source)
        positions = np.concatenate([match.positions[start:stop] for start, stop in scene.decoders[0].runs])
        bands.check_enough(positions, source.name, "has usable values in")
        notes = [f"The fit of {bands.origin} is used. Bands are matched by their {match.by}."]
        if (lacking := np.delete(np.arange(len(bands.numbers)), positions)).size:
            notes.append(
                f"The input lacks {counted(lacking.size, 'band')} of the fit ({bands.described(lacking)}), "
                "which are filled in from the fit's spectra."
            )
        spectra = group_of(self.result, "report").get("leading_spectra", self.result.spectra).values
        if bands.wavelength is None and are_counts_of(source, spectra):
            raise InputError(
                f"The fit of {bands.origin} was made on counts that still held their offset, and the input "
                "is read as reflectance. Make the fit again, or read counts with --scale 1 --offset 0."
            )
        try:
            factor, _ = reconcile_members(bands.origin, spectra[:, positions], pixels)
        except InputError:
            raise InputError(
                f"The input's values reach {np.quantile(pixels, 0.99):.4g} and the spectra of {bands.origin} "
                f"{spectra.max():.4g}, and no usual factor (10 to 10,000) relates them. Give --scale, and "
                "--offset if its counts have one, so that the input is in the fit's units."
            ) from None
        if factor != 1:
            notes.append(f"The input's values are {factor:g} times those of the fit, and are reconciled.")
        return BandMap.of(positions, 1 / factor, spectra), notes

    def usual_residual(self, gain: float) -> dict[str, float]:
        """Of the scene that the fit was made on, in the units of one that `gain` turns into the fit's."""
        attributes = self.result.attrs
        first = attributes.get("like", attributes)["residual"]
        usual = {name: first[name] / gain for name in _IN_THE_CUBES_UNITS}
        share = first.get("unexplained_share", first.get("unexplained", 0) / attributes["area"]["pixels"])
        return usual | {"unexplained_share": share}


class LikeStages(ReplayStages):
    def __init__(self, like: Like, inputs: Inputs, settings: Settings, workplace: Workplace) -> None:
        super().__init__(inputs, settings, workplace)
        self.like, self.stored, self.burn_in = like, like.stored, like.result.attrs["settings"]["burn_in"]

    def learn(self, missed: np.ndarray | None) -> tuple[Fit, list[str]]:
        self.prepare(self.stored.fit.model, len(self.stored.fit.names))
        band_map, notes = self.like.band_map(self.scene, self.sample.values)
        return self.stored.reused.carried(band_map, self.settings.seed), notes

    def own_attributes(self) -> dict[str, Any]:
        source, sampler = self.like.result.attrs, self.checkpoints.fit.sampler
        gain = sampler.band_maps[-1].gain  # type: ignore[attr-defined]
        like = {"result": self.like.bands.origin, "residual": self.like.usual_residual(gain)}
        carried = {name: source[name] for name in ("calibration",) if name in source}
        return {"like": like, "colours": palette_of(self.like.result), **carried}
