"""The one place that knows which models there are. Each is imported when it is asked for."""

from typing import Any

import numpy as np

from tiledunmix.model.interface import Fit, Footprint, Run
from tiledunmix.model.options import ModelOptions
from tiledunmix.monitor.events import Listener


def fit_sample(
    values: np.ndarray, options: ModelOptions, run: Run, listener: Listener, extra: np.ndarray | None = None
) -> Fit:
    """Stages 1 and 2. `values` is the sample as (band, pixel), and `extra` what a first fit had missed."""
    from tiledunmix.model.endmembers import discovery

    return discovery.fit_sample(values, options, run, listener, extra)


def restore_fit(record: dict[str, Any]) -> Fit:
    from tiledunmix.model.endmembers.fit import EndmemberFit

    return EndmemberFit.from_record(record)


def expected_footprint(endmembers: int) -> Footprint:
    """Before there is a sampler to ask."""
    from tiledunmix.model.endmembers.sampler import footprint

    return footprint(endmembers)
