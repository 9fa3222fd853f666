"""The one place that knows which models there are. Each is imported when it is asked for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tiledunmix.model.interface import Fit, Footprint, Run
from tiledunmix.model.options import CLASS_MODEL, ModelOptions
from tiledunmix.monitor.events import Listener

if TYPE_CHECKING:
    from tiledunmix.model.arithmetic.precompile import Precompilation


def fit_sample(
    values: np.ndarray, options: ModelOptions, run: Run, listener: Listener, extra: np.ndarray | None = None
) -> Fit:
    """Stages 1 and 2. `values` is the sample as (band, pixel), and `extra` what a first fit had missed."""
    if options.classes:
        from tiledunmix.model.classes.fit import fit_classes

        return fit_classes(values, options.classes, options, run, listener)
    from tiledunmix.model.endmembers import discovery

    return discovery.fit_sample(values, options, run, listener, extra)


def restore_fit(record: dict[str, Any]) -> Fit:
    if "reuse" in record:
        from tiledunmix.model.reuse.fit import ReusedFit

        own = dict(record)
        return ReusedFit.from_record(reuse=own.pop("reuse"), own=restore_fit(own))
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
