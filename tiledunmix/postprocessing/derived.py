"""A new result from a finished one, with other names or calibrated fractions. Nothing is sampled."""

import hashlib
import json
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.grid import Window, split
from tiledunmix.model.calibration import Calibration
from tiledunmix.model.doubts import renamed, with_names
from tiledunmix.pipeline.running import explaining_full_disk
from tiledunmix.results.doubts import verdict_on, with_shares
from tiledunmix.results.stored import (
    GROUPS,
    MAPS,
    QUICKLOOK,
    STORE,
    UNEXPLAINED,
    group_of,
    load_result,
    open_array,
    open_result,
    read_part,
    whole_result,
)
from tiledunmix.results.stored_fit import StoredFit
from tiledunmix.results.writers.export import in_threads
from tiledunmix.results.writers.metadata import model_group
from tiledunmix.results.writers.publishing import publish, survey_maps
from tiledunmix.results.writers.target import PLACED_CHUNK, MapArrays, ResultTarget
from tiledunmix.results.writers.unexplained import mark_unexplained
from tiledunmix.workspace.directory import claim

_FRACTIONS = ("abundance", "abundance_sd", "abundance_lower", "abundance_upper")


def derive(
    result: xr.Dataset | storage.Location,
    output: storage.Location | None,
    *,
    names: list[str] | None = None,
    calibration: Calibration | None = None,
    attributes: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
    overwrite: bool = False,
) -> xr.Dataset:
    """Lazy, or in memory if there is no `output`. `attributes` and `notes` are added to the result's own."""
    source = whole_result(result)
    change = _Change(source, names or source.endmember.values.tolist(), calibration)
    added = {**(attributes or {}), "notes": [*source.attrs.get("notes", ()), *notes]}
    if output is None:
        with tempfile.TemporaryDirectory(prefix="tiledunmix-") as folder:
            return load_result(change.write(folder, added, False))
    return open_result(change.write(output, added, overwrite))


@dataclass(frozen=True)
class _Change:
    source: xr.Dataset
    names: list[str]
    calibration: Calibration | None

    def write(self, output: storage.Location, added: dict[str, Any], overwrite: bool) -> str:
        read = list(filter(None, [self.source.encoding.get("source")]))
        identity = self._identity()
        with (
            explaining_full_disk(output),
            claim(output, identity, overwrite, read, lambda _: None) as directory,
        ):
            if not directory.finished:
                directory.clear()
                maps = self._write_maps(directory.location)
                attributes = self._attributes({**self.source.attrs, **added, "identity": identity}, maps)
                if UNEXPLAINED not in maps.leading:
                    maps, _ = mark_unexplained(maps, attributes["residual"]["threshold"], [], in_threads)
                publish(self._description(), attributes, maps, directory.location, in_threads)
            directory.tidy()
        return directory.location

    def _identity(self) -> dict[str, Any]:
        earlier = self.source.attrs.get("identity", {"scene": {}, "options": {}, "libraries": {}})
        change = [
            StoredFit.of(self.source).digest,
            self.names,
            self.calibration and self.calibration.to_record(),
        ]
        digest = hashlib.sha256(json.dumps(change).encode()).hexdigest()[:16]
        step = "calibrate" if self.calibration else "label"
        return earlier | {"libraries": earlier["libraries"] | {step: digest}}

    def _write_maps(self, output: str) -> MapArrays:
        source, store = self.source, self.source.encoding.get("source")
        arrays: dict[str, Any] = {name: source[name].variable for name in MAPS if name in source}
        arrays[QUICKLOOK] = group_of(source, "report").quicklook.variable
        tile_shape = PLACED_CHUNK
        if store:
            arrays = {path: open_array(storage.join(store, path)) for path in arrays}
            tile_shape = arrays["rmse"].chunks
        shape, leading = source.rmse.shape, {path: array.shape[:-2] for path, array in arrays.items()}
        maps = MapArrays(storage.join(output, STORE), shape, tuple(map(min, tile_shape, shape)), leading)  # type: ignore[arg-type]
        maps.create()
        in_threads(partial(self._write_windows, arrays, ResultTarget(output, maps, maps, [])), maps.batches())
        return maps

    def _write_windows(self, arrays: dict[str, Any], target: ResultTarget, windows: list[Window]) -> None:
        for window in (chunk for batch in windows for chunk in split(batch, target.final.tile_shape)):
            valid = ~np.isnan(read_part(arrays["rmse"], *window.slices))
            if not valid.any():
                continue
            tile = {path: read_part(array, *window.slices) for path, array in arrays.items()}
            if self.calibration:
                fractions = {name: tile.pop(name)[:, valid] for name in _FRACTIONS}
                target.write_tile(window, valid, self.calibration.maps(fractions))
            for path, values in tile.items():
                target.final.write(path, window, values)

    def _attributes(self, attributes: dict[str, Any], maps: MapArrays) -> dict[str, Any]:
        old, pixels = self.source.endmember.values.tolist(), attributes["area"]["pixels"]
        settings, spectra = attributes["settings"], self.source.spectra.values
        area = survey_maps(maps, settings, spectra, pixels, True, in_threads)["area"]
        # Sums in another order differ in their last digits.
        attributes["area"] = area if self.calibration else area | attributes["area"]
        for texts in ("warnings", "notes"):
            attributes[texts] = [with_names(text, old, self.names) for text in attributes[texts]]
        if "doubts" in attributes:
            attributes["doubts"] = with_shares(renamed(attributes["doubts"], old, self.names), area)
            attributes["verdict"] = verdict_on(attributes["doubts"])
        if "named_from" in attributes:
            kept = {before for before, after in zip(old, self.names, strict=True) if before == after}
            attributes["named_from"] = [
                each for each in attributes["named_from"] if each["endmember"] in kept
            ]
        return attributes

    def _description(self) -> xr.Dataset:
        """The result without its maps, and with its groups in memory."""
        stored = StoredFit.of(self.source)
        fit = stored.reused.calibrated(self.calibration) if self.calibration else stored.fit
        result = self._with_names(self.source)
        result.encoding["groups"] = {name: self._with_names(group_of(self.source, name)) for name in GROUPS}
        result.encoding["groups"]["model"] = model_group(fit.renamed(self.names), stored.burnt, stored.kept)
        return result

    def _with_names(self, dataset: xr.Dataset) -> xr.Dataset:
        dataset = dataset.drop_vars([*MAPS, "quicklook"], errors="ignore").compute().drop_encoding()
        new = dict(zip(self.source.endmember.values.tolist(), self.names, strict=True))
        for name in {"endmember", "member_class"}.intersection(dataset.coords):
            named = np.array([new[old] for old in dataset[name].values.tolist()], str)
            dataset = dataset.assign_coords({name: (dataset[name].dims, named)})
        return dataset
