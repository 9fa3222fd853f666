"""What a finished run says about the endmembers, and how far to trust it."""

from typing import Any

import numpy as np

from tiledunmix.model.angles import best_plane
from tiledunmix.model.convergence import (
    FEWEST_KEPT_SWEEPS,
    LEAST_ESS,
    MOST_RHAT,
    convergence_warnings,
    passes,
    thinned,
)
from tiledunmix.model.endmembers.diagnostics import rhat_and_ess
from tiledunmix.model.endmembers.learned import Learned
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.endmembers.spectra_error import spectra_sd
from tiledunmix.model.interface import Outcome, Traces
from tiledunmix.model.subspace.axes import PixelRows

# Millions of pixels pin the endmembers so tightly that R-hat fails on movements no map could show. The
# tiled stage therefore also passes if they moved the abundances by less than this share of a deviation.
MOST_DRIFT = 0.25
# Darker pixels are drawn as if this bright, or their noise would fill the chart.
_DARKEST_SHOWN = 0.1
# The chart's plane follows the simplex. Pixels only settle what two endmembers leave open.
_PIXEL_WEIGHT = 1e-3


def conclude(fit: Learned, history: np.ndarray, burn_in: int, valid_pixels: int) -> Outcome:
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
        warnings=convergence_warnings(diagnostics, _disagreement, _drift),
        diagnostics=diagnostics,
        posterior=_traces(sampler, kept[None]),
        sample_posterior=_traces(sampler, fit.trace),
        evidence=fit.evidence,
        doubts=fit.doubts,
        scatter=best_plane(_shapes(fit), sampler.endmembers(kept.mean(axis=0)), _PIXEL_WEIGHT),
    )


def _shift(fit: Learned, first: np.ndarray, second: np.ndarray) -> float:
    """How far least-squares abundances move between two parameter vectors, in deviations of their noise."""
    before, after = (fit.sampler.best_amounts(fit.points, parameters) for parameters in (first, second))
    change = after / np.maximum(after.sum(axis=0), 1e-6) - before / np.maximum(before.sum(axis=0), 1e-6)
    variance = np.maximum(fit.sampler.abundance_variances(second), 1e-30)
    return float(np.sqrt(((change**2 * PixelRows.of(fit.points).weights).mean(axis=1) / variance).max()))


def _judge_tiled_stage(fit: Learned, kept: np.ndarray, valid_pixels: int) -> dict[str, Any]:
    rhat, ess = rhat_and_ess(fit.sampler, thinned(kept[None]))
    settled, drift = passes(rhat, ess), None
    if len(kept) > 1:
        drift = _shift(fit, *(half.mean(axis=0) for half in np.array_split(kept, 2)))
        # Wandering no farther than two draws of the posterior lie apart is sampling, not drift.
        apart = np.mean([_shift(fit, chain[0], chain[-1]) for chain in fit.trace[:4]])
        settled |= bool(drift <= max(MOST_DRIFT, apart * np.sqrt(fit.sampled_share(valid_pixels))))
    converged = settled and len(kept) >= FEWEST_KEPT_SWEEPS
    return {"converged": converged, "rhat": rhat, "ess": ess, "drift": drift, "sweeps": len(kept)}


def _disagreement(chain: dict[str, Any]) -> str:
    figures = "" if chain["rhat"] is None else (
        f" (R-hat {chain['rhat']:.2f}, wanted {MOST_RHAT}; "
        f"effective draws {chain['ess']:.0f}, wanted {LEAST_ESS:.0f})"
    )  # fmt: skip
    return (
        f"The endmember chains did not agree within {chain['sweeps']} sweeps{figures}. The spectra may "
        "change with --seed by more than spectra_sd says, and the abundances with them. Compare two "
        "seeds; if they differ, give known spectra with --library."
    )


def _drift(tiled: dict[str, Any]) -> str:
    return (
        f"The endmembers were still moving during the kept sweeps, enough to shift abundances by "
        f"{tiled['drift']:.2f} deviations, so the maps mix early and late endmembers. Run again with "
        f"--burn-in {4 * (tiled['burn_in'] + tiled['sweeps'])}, or with a larger --sample-size."
    )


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


def _shapes(fit: Learned) -> np.ndarray:
    """Some of the sample as (pixel, dimension), with brightness divided out."""
    brightness = fit.sampler.best_amounts(fit.points, fit.parameters).sum(axis=0)
    shapes = PixelRows.of(fit.points).coordinates / np.maximum(brightness, _DARKEST_SHOWN)
    return shapes.T.astype(np.float64)
