"""The end of a run: from written tiles to a finished result directory."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.model.arithmetic.indexing import evenly
from tiledunmix.model.interface import Fit, Outcome, Run
from tiledunmix.model.mixing import Linear
from tiledunmix.model.nonlinearity import nonlinear
from tiledunmix.readers import Scene
from tiledunmix.results.doubts import remedy_for_unexplained, verdict_on, weighty, with_shares
from tiledunmix.results.writers.metadata import describe_result
from tiledunmix.results.writers.mismatch import mismatch
from tiledunmix.results.writers.missing import missing_materials, passed_over
from tiledunmix.results.writers.names import is_leftover
from tiledunmix.results.writers.placing import place_windows
from tiledunmix.results.writers.publishing import publish, survey_maps
from tiledunmix.results.writers.target import ResultTarget
from tiledunmix.results.writers.unexplained import mark_unexplained, unexplained_sentence

_SAMPLE_PIXELS, _SHOWN_SAMPLES = 2000, 24


def finish_result(
    target: ResultTarget,
    scene: Scene,
    fit: Fit,
    outcome: Outcome,
    history: np.ndarray,
    attributes: Mapping[str, Any],
    run: Run = map,
    sample: np.ndarray | None = None,
    burn_in: int = 0,
) -> tuple[list[str], list[str]]:
    """Complete a result whose tiles are all written, and give the warnings and notes that its maps add.

    `history` holds the parameters of `burn_in` sweeps and then of the kept ones. `run` maps a function over
    tasks, in order. `sample` holds pixels of the scene, if some have been read.
    """
    started = time.perf_counter()
    for name in filter(is_leftover, storage.names_in(target.output)):
        storage.remove(storage.join(target.output, name))
    if scene.placement is not None:
        list(run(partial(place_windows, target, scene.placement), target.final.batches()))
    # Placement may repeat and drop pixels. Otherwise a chunk that went missing shows in the count.
    pixels, exact = attributes["pixels"]["valid"], scene.placement is None
    summary = survey_maps(target.final, fit.settings, outcome.spectra, pixels, exact, run)
    area, residual, remedy = summary["area"], summary["residual"], remedy_for_unexplained(attributes)

    sample = scene.sample(_SAMPLE_PIXELS, 0).values if sample is None else sample
    # Under a reused fit, the scene that it was made on says what is usual. New ground must not.
    usual = residual | attributes.get("like", {}).get("residual", {})
    mixable = outcome.spectra if outcome.mixable is None else outcome.mixable
    missing, threshold = missing_materials(
        scene, sample, mixable, fit.mixing, area, usual, remedy, target.final, run
    )
    missing += passed_over(outcome.doubts, missing, remedy)
    places = [place for doubt in missing for place in doubt["places"]]
    maps, count = mark_unexplained(target.final, threshold, places, run)
    residual |= {"threshold": threshold, "unexplained": count}
    unsuited = mismatch(sample, fit.mixing, outcome, missing, {**attributes, **summary})
    if isinstance(fit.mixing, Linear):
        # A law that does not suit is the cause of a library that seems not to.
        unsuited = nonlinear(sample, mixable, area["pixels"]) or unsuited
    others = [doubt for doubt in outcome.doubts if "places" not in doubt]
    doubts = with_shares([*unsuited, *missing, *others], area, fit.model)
    warnings = [doubt["message"] for doubt in weighty(doubts)]
    notes = [doubt["message"] for doubt in doubts if doubt["message"] not in warnings]
    if not any("pixels" in doubt for doubt in doubts):
        notes += unexplained_sentence(area, residual, remedy)

    described = {
        "verdict": verdict_on(doubts),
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
        "notes": [*attributes.get("notes", ()), *notes],
    }
    result = describe_result(scene, fit, outcome, history, burn_in)
    if scene.samples is not None:
        result.encoding["groups"]["report"].update(_shown_samples(scene, residual["worst"]))
    publish(result, described, maps, target.output, run, started)
    return warnings, notes


def _shown_samples(scene: Scene, worst: list[dict[str, Any]]) -> dict[str, Any]:
    """For the report of a table: the spectra of those that fit worst, and of others from all over it."""
    valid = np.flatnonzero(np.concatenate([block.valid for block in scene.blocks(scene.grid.window)]))
    rows = np.array([sample["row"] for sample in worst], int)
    rows = np.union1d(rows, evenly(np.setdiff1d(valid, rows), _SHOWN_SAMPLES - len(rows)))
    spectra = scene.spectra_at(np.column_stack([rows, 0 * rows]))[0]
    return {"shown_samples": ("shown", rows), "shown_spectra": (("shown", "band"), spectra)}
