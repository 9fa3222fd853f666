"""`label`: naming and merging the endmembers of a finished result."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.monitor.events import Listener
from tiledunmix.pipeline.calling import as_dataset
from tiledunmix.postprocessing.derived import derive
from tiledunmix.postprocessing.labels import Grouping, grouping_of
from tiledunmix.postprocessing.merging import merge
from tiledunmix.results.stored import as_result, whole_result
from tiledunmix.settings import EXECUTION


def label(
    result: xr.Dataset | storage.Location,
    labels: Mapping[str, Any],
    *,
    output: storage.Location | None = None,
    cube: Any = None,
    client: Client | None = None,
    quiet: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Give a result's endmembers new names, and merge those that then share one.

    `labels` gives each name its endmembers, by their names or their numbers from 1, as in
    `{"vegetation": [2, 3], "water": [1]}`. Others stay as they are.

    Renaming changes no number. Merging unmixes the scene again, as `unmix` does, and takes its keywords for
    the cluster, and `overwrite`. Give `cube` and `mask` only if they have moved, or were in memory.
    """
    if unknown := sorted(options.keys() - {*EXECUTION, "mask"}):
        raise InputError(f"label has no option {unknown[0]}. There are {', '.join(EXECUTION)} and mask.")
    given = as_result(result)
    whole = whole_result(given)
    grouping = grouping_of(labels, whole.endmember.values.tolist(), np.ravel(given.endmember).tolist())
    return as_dataset(
        lambda folder, listeners: write_labelled(whole, grouping, folder, cube, client, options, listeners),
        output,
        quiet,
    )


def write_labelled(
    result: xr.Dataset,
    grouping: Grouping,
    output: storage.Location,
    cube: Any,
    client: Client | None,
    options: Mapping[str, Any],
    listeners: Iterable[Listener],
) -> None:
    if grouping.merges:
        merge(result, grouping, output, cube, client, options, listeners)
        return
    old = result.endmember.values.tolist()
    labels = {name: [before] for name, before in zip(grouping.names, old, strict=True)}
    overwrite = bool(options.get("overwrite"))
    derive(result, output, names=grouping.names, attributes={"labels": labels}, overwrite=overwrite)
