"""The map of the pixels whose fractions should not be relied on."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tiledunmix.grid import Window, split
from tiledunmix.model.interface import Run
from tiledunmix.results.report.wording import percent
from tiledunmix.results.stored import UNEXPLAINED
from tiledunmix.results.writers.chunks import open_map
from tiledunmix.results.writers.placing import read_window
from tiledunmix.results.writers.target import MapArrays

_NOTABLE_PIXELS, _NOTABLE_SHARE = 5, 1e-4


def mark_unexplained(
    maps: MapArrays, threshold: float, places: list[list[int]], run: Run
) -> tuple[MapArrays, int]:
    """Adds a map that is 1 where the rmse reaches `threshold` and at `places`. Gives their count too."""
    replace(maps, leading={UNEXPLAINED: ()}).create()
    maps = replace(maps, leading={**maps.leading, UNEXPLAINED: ()})
    mark = partial(mark_windows, maps, threshold, np.reshape(places, (-1, 2)).astype(int))
    return maps, sum(run(mark, maps.batches()))


def mark_windows(maps: MapArrays, threshold: float, places: np.ndarray, windows: list[Window]) -> int:
    residuals, count = open_map(maps.store, "rmse"), 0
    for window in (chunk for batch in windows for chunk in split(batch, maps.tile_shape)):
        rmse = read_window(residuals, window)
        if np.isnan(rmse).all():
            continue
        marks, inside = rmse >= threshold, places - window[:2]
        marks[*inside[((inside >= 0) & (inside < rmse.shape)).all(axis=1)].T] = True
        maps.write(UNEXPLAINED, window, np.where(np.isnan(rmse), np.float32("nan"), marks))
        count += int(marks.sum())
    return count


def unexplained_sentence(area: dict[str, Any], residual: dict[str, Any], remedy: str) -> list[str]:
    count, worst = residual["unexplained"], residual["worst"][0]
    if count < max(_NOTABLE_PIXELS, _NOTABLE_SHARE * area["pixels"]):
        return []
    return [
        f"The endmembers do not explain {count:,} pixels ({percent(count / area['pixels'])}): their rmse is "
        f"{residual['threshold']:.3g} or more, where the median is {residual['median']:.3g}. The worst is at "
        f"row {worst['row']}, column {worst['column']}, and the map `unexplained` marks them all. {remedy}"
    ]
