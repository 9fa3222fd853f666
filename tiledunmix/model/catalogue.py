"""The one place that knows which models there are. Each is imported when it is asked for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tiledunmix.model.interface import Fit, Footprint, Run
from tiledunmix.model.intimate import IntimateFit, in_albedo
from tiledunmix.model.mixing import Hapke
from tiledunmix.model.options import CLASS_MODEL, ModelOptions
from tiledunmix.monitor.events import Event, Listener, Progress

if TYPE_CHECKING:
    from tiledunmix.model.arithmetic.precompile import Precompilation


def fit_sample(
    values: np.ndarray, options: ModelOptions, run: Run, listener: Listener, extra: np.ndarray | None = None
) -> Fit:
    """Stages 1 and 2. `values` is the sample as (band, pixel), and `extra` what a first fit had missed."""
    if options.angles:
        return _fit_albedos(values, options, run, listener, extra, Hapke(*options.angles))
    if options.classes:
        from tiledunmix.model.classes.fit import fit_classes

        return fit_classes(values, options.classes, options, run, listener)
    from tiledunmix.model.endmembers import discovery

    return discovery.fit_sample(values, options, run, listener, extra)


def _fit_albedos(
    values: np.ndarray,
    options: ModelOptions,
    run: Run,
    listener: Listener,
    extra: np.ndarray | None,
    law: Hapke,
) -> Fit:
    def in_reflectance(event: Event) -> None:
        if isinstance(event, Progress) and event.detail and "spectra" in event.detail:
            event = replace(
                event, detail=event.detail | {"spectra": law.from_linear(event.detail["spectra"])}
            )
        listener(event)

    extra = None if extra is None else law.to_linear(extra)
    own = fit_sample(law.tile_to_linear(values), in_albedo(options, law), run, in_reflectance, extra)
    return IntimateFit(own, law)


def restore_fit(record: dict[str, Any]) -> Fit:
    if "reuse" in record:
        from tiledunmix.model.reuse.fit import ReusedFit

        own = dict(record)
        return ReusedFit.from_record(reuse=own.pop("reuse"), own=restore_fit(own))
    if "angles" in record:
        own = dict(record)
        return IntimateFit(mixing=Hapke(*own.pop("angles")), own=restore_fit(own))
    if record["settings"]["model"] == CLASS_MODEL:
        from tiledunmix.model.classes.fit import ClassFit

        return ClassFit.from_record(record)
    from tiledunmix.model.endmembers.fit import EndmemberFit

    return EndmemberFit.from_record(record)


def expected_footprint(endmembers: int, model: str = "auto") -> Footprint:
    """Before there is a sampler to ask."""
    if model == CLASS_MODEL:
        from tiledunmix.model.classes.sampler import class_footprint

        return class_footprint(endmembers)
    from tiledunmix.model.endmembers.sampler import footprint

    return footprint(endmembers)


def precompilations(model: str) -> Sequence["Precompilation"]:
    """What compiles the kernels of a run, in parts that can go side by side."""
    if model == CLASS_MODEL:
        from tiledunmix.model.classes import precompile as classes

        return classes.PRECOMPILATIONS
    from tiledunmix.model.endmembers import precompile as endmembers

    return endmembers.PRECOMPILATIONS
