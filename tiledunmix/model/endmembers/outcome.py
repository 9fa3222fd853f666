"""What a finished run says about the endmembers, and how far to trust it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from tiledunmix.model.convergence import (
    FEWEST_KEPT_SWEEPS,
    LEAST_ESS,
    MOST_RHAT,
    passes,
    thinned,
    too_few_sweeps,
)
from tiledunmix.model.endmembers.diagnostics import rhat_and_ess
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.endmembers.spectra_error import spectra_sd
from tiledunmix.model.interface import Outcome, Traces
from tiledunmix.model.subspace.axes import PixelRows

if TYPE_CHECKING:
    from tiledunmix.model.endmembers.fit import EndmemberFit

# Millions of pixels pin the endmembers so tightly that R-hat fails on movements no map could show. The
# tiled stage therefore also passes if they moved the abundances by less than this share of a deviation.
MOST_DRIFT = 0.25
# Darker pixels are drawn as if this bright, or their noise would fill the chart.
_DARKEST_SHOWN = 0.1


def conclude(fit: EndmemberFit, history: np.ndarray, burn_in: int, valid_pixels: int) -> Outcome:
    """`history` has a row of parameters for each tiled sweep."""
    sampler, kept = fit.sampler, history[burn_in:]
    diagnostics = {
        "endmember chain": fit.diagnostics,
        "tiled sweeps": _judge_tiled_stage(fit, kept, valid_pixels),
    }
    diagnostics["tiled sweeps"]["burn_in"] = burn_in
    return Outcome(
        names=fit.names,
        spectra=sampler.spectra(kept.mean(axis=0)),
        spectra_sd=spectra_sd(fit, kept, burn_in, valid_pixels),
        converged=all(stage["converged"] for stage in diagnostics.values()),
        warnings=_warnings(diagnostics),
        diagnostics=diagnostics,
        posterior=_traces(sampler, kept[None]),
        sample_posterior=_traces(sampler, fit.trace),
        evidence=fit.evidence,
        doubts=fit.doubts,
        scatter=_scatter(fit, sampler.endmembers(kept.mean(axis=0))),
    )


def _shift(fit: EndmemberFit, first: np.ndarray, second: np.ndarray) -> float:
    """How far least-squares abundances move between two parameter vectors, in deviations of their noise."""
    before, after = (fit.sampler.best_amounts(fit.points, parameters) for parameters in (first, second))
    change = after / np.maximum(after.sum(axis=0), 1e-6) - before / np.maximum(before.sum(axis=0), 1e-6)
    variance = np.maximum(fit.sampler.abundance_variances(second), 1e-30)
    return float(np.sqrt(((change**2 * PixelRows.of(fit.points).weights).mean(axis=1) / variance).max()))


def _judge_tiled_stage(fit: EndmemberFit, kept: np.ndarray, valid_pixels: int) -> dict[str, Any]:
    rhat, ess = rhat_and_ess(fit.sampler, thinned(kept[None]))
    settled, drift = passes(rhat, ess), None
    if len(kept) > 1:
        drift = _shift(fit, *(half.mean(axis=0) for half in np.array_split(kept, 2)))
        # Wandering no farther than two draws of the posterior lie apart is sampling, not drift.
        apart = np.mean([_shift(fit, chain[0], chain[-1]) for chain in fit.trace[:4]])
        settled |= bool(drift <= max(MOST_DRIFT, apart * np.sqrt(fit.sampled_share(valid_pixels))))
    converged = settled and len(kept) >= FEWEST_KEPT_SWEEPS
    return {"converged": converged, "rhat": rhat, "ess": ess, "drift": drift, "sweeps": len(kept)}


def _warnings(diagnostics: dict[str, dict[str, Any]]) -> list[str]:
    chain, tiled = diagnostics["endmember chain"], diagnostics["tiled sweeps"]
    warnings = []
    if not chain["converged"]:
        figures = "" if chain["rhat"] is None else (
            f" (R-hat {chain['rhat']:.2f}, wanted {MOST_RHAT}; "
            f"effective draws {chain['ess']:.0f}, wanted {LEAST_ESS:.0f})"
        )  # fmt: skip
        warnings.append(
            f"The endmember chains did not agree within {chain['sweeps']} sweeps{figures}. The spectra may "
            "change with --seed by more than spectra_sd says, and the abundances with them. Compare two "
            "seeds; if they differ, try fewer endmembers (-n) or known spectra (--library)."
        )
    if tiled["sweeps"] < FEWEST_KEPT_SWEEPS:
        warnings.append(too_few_sweeps(tiled["sweeps"]))
    elif not tiled["converged"]:
        warnings.append(
            f"The endmembers were still moving during the kept sweeps, enough to shift abundances by "
            f"{tiled['drift']:.2f} deviations, so the maps mix early and late endmembers. Run again with "
            f"--burn-in {4 * (tiled['burn_in'] + tiled['sweeps'])}, or with a larger --sample-size."
        )
    return warnings


def _traces(sampler: EndmemberSampler, trace: np.ndarray) -> Traces:
    dims, named = ("chain", "draw"), sampler.named(trace)
    traces: Traces = {
        "noise_sd": (dims, named.noise * sampler.unit),
        "endmember_coordinates": ((*dims, "endmember", "dimension"), named.endmembers),
    }
    if sampler.prior.scaled:
        traces["brightness_sd"] = (dims, named.brightness_sd)
        traces["concentration"] = (dims, named.concentration)
    return traces


def _scatter(fit: EndmemberFit, endmembers: np.ndarray) -> dict[str, np.ndarray]:
    """The plane that shows most of the simplex, with brightness divided out."""
    brightness = fit.sampler.best_amounts(fit.points, fit.parameters).sum(axis=0)
    points = (PixelRows.of(fit.points).coordinates / np.maximum(brightness, _DARKEST_SHOWN)).T.astype(
        np.float64
    )
    centre = endmembers.mean(axis=0)
    spread = np.vstack([endmembers - centre, 1e-3 * (points - centre)])
    plane = np.zeros((2, len(centre)))
    plane[: len(centre)] = np.linalg.svd(spread, full_matrices=False)[2][:2]
    return {"pixels": (points - centre) @ plane.T, "endmembers": (endmembers - centre) @ plane.T}
