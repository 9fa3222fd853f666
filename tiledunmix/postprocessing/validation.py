"""`validate`: a map's errors at reference plots."""

from typing import Any

import numpy as np
import pandas as pd

from tiledunmix.errors import InputError
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.postprocessing.comparison import compare, figures_of
from tiledunmix.postprocessing.notices import as_warnings
from tiledunmix.postprocessing.placed_maps import PlacedMaps
from tiledunmix.readers.text import listed

_FEW_PLOTS = 8
_MOST_DRAWN = 400


def validate(result: Any, reference: Any) -> pd.DataFrame:
    """How a result agrees with true fractions: a row for each endmember that `reference` gives.

    The columns are `samples`, `mae`, `rmse`, `bias` (the map less the truth) and `covered`, the share of
    the truth inside the map's 90% intervals. `attrs` counts the plots `outside` the map and on `no_data`.
    """
    with as_warnings() as notices:
        return table_of(check(result, reference, notices))


def table_of(record: dict[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame(record["endmembers"]).set_index("endmember")
    table.attrs = {key: record[key] for key in ("outside", "no_data")}
    return table


def check(result: Any, reference: Any, listen: Listener) -> dict[str, Any]:
    """The figures as JSON, with some plots for the report to draw."""
    maps = PlacedMaps.of(result).with_all_endmembers()
    warnings: list[str] = []

    def keep(event: Any) -> None:
        if isinstance(event, Notice) and event.warning:
            warnings.append(event.text)
        listen(event)

    plots = compare(maps, reference, keep)
    known = ~np.isnan(plots.truth)
    shown = [at for name in maps.asked if known[at := plots.endmembers.index(name)].any()]
    if not shown:
        raise InputError(
            f"{plots.name} gives no fractions of {listed(list(map(repr, maps.asked)))}. Add them."
        )
    if len(plots) < _FEW_PLOTS:
        text = f"Too few plots for firm figures: {plots.name} has {len(plots)} on the map. Add more."
        keep(Notice(text, warning=True))
    each = [{name: values[at] for name, values in plots.maps.items()} for at in shown]
    drawn = {}
    for at, own in zip(shown, each, strict=True):
        some = np.random.default_rng(0).permutation(np.flatnonzero(known[at]))[:_MOST_DRAWN]
        values = plots.truth[at], own["abundance"], own["abundance_lower"], own["abundance_upper"]
        drawn[plots.endmembers[at]] = np.transpose(values)[some].round(4).tolist()
    return {
        "reference": plots.name,
        **figures_of({name: values[shown] for name, values in plots.maps.items()}, plots.truth[shown]),
        "outside": plots.outside,
        "no_data": plots.no_data,
        "independent": not plots.seen,
        "endmembers": [
            {"endmember": plots.endmembers[at], **figures_of(own, plots.truth[at])}
            for at, own in zip(shown, each, strict=True)
        ],
        "warnings": warnings,
        "plots": drawn,
    }
