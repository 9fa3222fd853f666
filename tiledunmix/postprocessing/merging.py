"""Unmixing a result's scene again, with some of its endmembers merged."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

from tiledunmix import storage
from tiledunmix.model.interface import Fit
from tiledunmix.model.options import CLASS_MODEL, Classes, ModelOptions
from tiledunmix.monitor.events import Listener
from tiledunmix.monitor.journal import Journal
from tiledunmix.pipeline.inputs import Inputs, inputs_of
from tiledunmix.pipeline.members import find_pure_pixels
from tiledunmix.pipeline.replaying import ReplayStages
from tiledunmix.pipeline.running import carry_out
from tiledunmix.pipeline.stages import Stages, Workplace
from tiledunmix.postprocessing.labels import Grouping
from tiledunmix.readers import ReadOptions
from tiledunmix.results.origin import reopen_scene
from tiledunmix.results.same_input import check_same_input
from tiledunmix.results.stored_fit import StoredFit
from tiledunmix.results.writers.members import PurePixels
from tiledunmix.settings import Settings, flag

# What the user gave the first run, and this one takes over.
_INHERITED = ("seed", "chains", "sample_size", "burn_in", "sweeps", "tile_size", "coupled_pixels")


@dataclass(frozen=True)
class _Merging:
    result: xr.Dataset
    stored: StoredFit
    grouping: Grouping

    @property
    def by_members(self) -> bool:
        """Where materials vary, their pure pixels show it better than one spectrum for each variety."""
        fixed = self.result.attrs["settings"].get("fix_endmembers")
        return not fixed and self.stored.fit.shows_varieties(self.grouping.groups)

    def attributes(self) -> dict[str, Any]:
        old, (names, groups) = self.result.endmember.values, self.grouping
        return {"labels": {name: old[groups == group].tolist() for group, name in enumerate(names)}}


def merge(
    result: xr.Dataset,
    grouping: Grouping,
    output: storage.Location,
    cube: Any,
    client: Client | None,
    options: Mapping[str, Any],
    listeners: Iterable[Listener],
) -> str:
    """`options` are those of a run that say where it is carried out, and `mask`."""
    merging, recorded = _Merging(result, StoredFit.of(result), grouping), result.attrs["settings"]
    given = result.attrs.get("identity", {}).get("options", {})
    inherited = {name: given.get(flag(name)) for name in _INHERITED}
    inherited |= {name: recorded.get(name) for name in ("mixing", "angles")}
    reading = {each.name: recorded.get(each.name) for each in fields(ReadOptions) if each.name != "mask"}
    settings = Settings.from_options(**inherited, **reading, **options)
    change = json.dumps([merging.stored.digest, grouping.names, grouping.groups.tolist()])
    digests = {"label": hashlib.sha256(change.encode()).hexdigest()[:16]}

    def opening(journal: Journal) -> Inputs:
        scene = reopen_scene(result, cube, options.get("mask"))
        check_same_input(result, scene)
        if "calibration" in result.attrs:
            journal.warn("The calibration was for the endmembers before merging. Calibrate the new result.")
        return inputs_of(scene, settings, digests)

    stages = partial(_ByMembers if merging.by_members else _BySums, merging)
    read = filter(None, [result.encoding.get("source")])
    return carry_out(opening, stages, settings, output, client, listeners, read)


class _BySums(ReplayStages):
    """The stored fit is replayed, and each draw summed."""

    def __init__(self, merging: _Merging, inputs: Inputs, settings: Settings, workplace: Workplace) -> None:
        super().__init__(inputs, settings, workplace)
        self.merging, self.stored = merging, merging.stored
        self.burn_in = merging.result.attrs["settings"]["burn_in"]

    def learn(self, missed: np.ndarray | None) -> tuple[Fit, list[str]]:
        (names, groups), areas = self.merging.grouping, self.merging.result.attrs["area"]["share"]
        self.prepare(self.stored.fit.model, len(groups))
        note = "Merged endmembers are summed draw by draw, under the fit as it was."
        return self.stored.reused.merged(groups, np.array(areas), names), [note]

    def own_attributes(self) -> dict[str, Any]:
        source = self.merging.result.attrs
        library = {name: source["settings"].get(name) for name in ("library", "classes", "select")}
        carried = {name: source[name] for name in ("like",) if name in source}
        return self.merging.attributes() | carried | {"settings": library}


class _ByMembers(Stages):
    """Each name becomes a class, whose members are its endmembers' pure pixels."""

    def __init__(self, merging: _Merging, inputs: Inputs, settings: Settings, workplace: Workplace) -> None:
        super().__init__(inputs, settings, workplace)
        self.merging = merging

    def model_options(self) -> tuple[ModelOptions, list[str]]:
        pure, names = self.members, self.merging.grouping.names
        spectra = pure.spectra.astype(np.float64).clip(0)
        everywhere = np.ones(spectra.shape[1], bool)
        classes = Classes(tuple(names), tuple(pure.names()), pure.endmembers, spectra, everywhere)
        note = f"The labels are unmixed as classes, whose members are {len(spectra):,} of the scene's pixels."
        return replace(
            self.settings.model_options(), model=CLASS_MODEL, n_endmembers=len(names), classes=classes
        ), [note]

    def pure_pixels(self, spectra: np.ndarray) -> PurePixels:
        return self.members

    @cached_property
    def members(self) -> PurePixels:
        fit, groups = self.merging.stored.fit, self.merging.grouping.groups
        pure = find_pure_pixels(fit, self.merging.result.spectra.values, self.scene, self.sample, groups)
        return replace(pure, endmembers=groups[pure.endmembers])

    def own_attributes(self) -> dict[str, Any]:
        return self.merging.attributes()
