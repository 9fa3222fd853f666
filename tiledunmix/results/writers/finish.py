"""The end of a run: from written tiles to a finished result directory."""

from __future__ import annotations

import time
from collections.abc import Mapping
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from tiledunmix import storage
from tiledunmix.grid import Window, split
from tiledunmix.results.report.page import page_jobs, render_page
from tiledunmix.results.stored import FORMAT_VERSION, MAPS, DamagedMap
from tiledunmix.results.writers.cog import write_cogs
from tiledunmix.results.writers.export import cogs_of
from tiledunmix.results.writers.metadata import describe_result, plain, seal
from tiledunmix.results.writers.missing import missing_materials
from tiledunmix.results.writers.names import REPORT, is_leftover
from tiledunmix.results.writers.placing import place_windows
from tiledunmix.results.writers.spectra import write_spectra
from tiledunmix.results.writers.tally import describe_maps, tally_windows, unexplained_warnings
from tiledunmix.results.writers.target import MapArrays, ResultTarget
from tiledunmix.version import __version__

if TYPE_CHECKING:
    from tiledunmix.model.interface import Fit, Outcome, Run
    from tiledunmix.readers import Scene

_PIXELS_AT_ONCE = 512 * 512
# Each task's tally comes to the driver.
_MOST_TASKS = 256


def finish_result(
    target: ResultTarget,
    scene: Scene,
    fit: Fit,
    outcome: Outcome,
    history: np.ndarray,
    attributes: Mapping[str, Any],
    run: Run = map,
) -> list[str]:
    """Complete a result whose tiles are all written, and give the warnings that its maps add.

    `history` holds the parameters of the kept sweeps. `run` maps a function over tasks, in order.
    The store is sealed last, so whoever can open it will also find every other file.
    """
    started = time.perf_counter()
    for name in filter(is_leftover, storage.names_in(target.output)):
        storage.remove(storage.join(target.output, name))
    summary = _place_and_survey(target, scene, outcome.spectra, attributes["pixels"]["valid"], run)
    store = target.final.store
    mixable = outcome.spectra if outcome.mixable is None else outcome.mixable
    missing = missing_materials(scene, mixable, summary, store, _batches(target.final), run)
    doubts = [*missing, *outcome.doubts]
    warnings = [doubt["message"] for doubt in doubts] + ([] if missing else unexplained_warnings(**summary))

    result = describe_result(scene, fit, outcome, history)
    result.attrs = plain(
        {
            "format_version": FORMAT_VERSION,
            "tiledunmix_version": __version__,
            "converged": outcome.converged,
            "doubts": doubts,
            "model": fit.model,
            "seed": attributes["settings"]["seed"],
            **attributes,
            **summary,
            "grid": scene.grid.to_json(),
            "diagnostics": outcome.diagnostics,
            "evidence": outcome.evidence,
            "quicklook_bands": np.asarray(scene.bands)[target.quicklook_bands],
            "warnings": list(dict.fromkeys([*outcome.warnings, *warnings, *attributes["warnings"]])),
        }
    )
    maps = [name for name in MAPS if name in target.final.leading]
    parts = page_jobs(result, store, maps)
    drawn = write_cogs(cogs_of(result, store, target.output, maps), run, beside=list(parts.values()))
    write_spectra(target.output, result)

    timings = result.attrs["timings"]
    timings["write"] = timings.get("write", 0) + time.perf_counter() - started
    page = render_page(result, dict(zip(parts, drawn, strict=True)))
    storage.write_bytes(storage.join(target.output, REPORT), page)
    seal(result, target.final, scene.grid)
    return warnings


def _place_and_survey(
    target: ResultTarget, scene: Scene, spectra: np.ndarray, unmixed: int, run: Run
) -> dict[str, Any]:
    batches = _batches(target.final)
    if scene.placement is not None:
        list(run(partial(place_windows, target, scene.placement), batches))
    tally = reduce(add, run(partial(tally_windows, target.final.store), batches))
    # Placement may repeat and drop pixels. Otherwise a chunk that went missing shows in the count.
    if not (tally.pixels == unmixed if scene.placement is None else tally.pixels):
        fault = f"it holds {tally.pixels:,} of {unmixed:,} pixels"
        raise DamagedMap.at(storage.join(target.final.store, "rmse"), fault)
    if not np.isfinite(tally.abundance + tally.deviation).all():
        raise DamagedMap.at(
            storage.join(target.final.store, "abundance"), "some unmixed pixels have no value"
        )
    return describe_maps(tally, spectra)


def _batches(maps: MapArrays) -> list[list[Window]]:
    """Windows of whole chunks that cover the maps, dealt out to a bounded number of tasks."""
    height, width = maps.tile_shape
    across = min(max(_PIXELS_AT_ONCE // (height * width), 1), -(-maps.shape[1] // width))
    down = max(_PIXELS_AT_ONCE // (height * width * across), 1)
    windows = list(split(Window(0, 0, *maps.shape), (height * down, width * across)))
    return [windows[start::_MOST_TASKS] for start in range(min(len(windows), _MOST_TASKS))]
