"""What a finished run says about the endmembers, and how far to trust it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .diagnostics import LEAST_ESS, MOST_RHAT, passes, rhat_and_ess, thinned
from .fitted import Fit
from .layout import BRIGHTNESS_SD, NOISE
from .sampler import Sampler

# Millions of pixels pin the endmembers so tightly that R-hat fails on movements no map could show. The
# tiled stage therefore also passes if they moved by less than this share of one pixel's error.
MOST_DRIFT = 0.25
FEWEST_KEPT_SWEEPS = 50

Traces = dict[str, tuple[tuple[str, ...], np.ndarray]]


@dataclass(frozen=True)
class Outcome:
    names: list[str]
    spectra: np.ndarray
    spectra_sd: np.ndarray
    converged: bool
    warnings: list[str]
    diagnostics: dict[str, dict[str, Any]]
    posterior: Traces
    sample_posterior: Traces
    evidence: dict[str, Any]
    scatter: dict[str, np.ndarray]


def conclude(fit: Fit, history: np.ndarray, burn_in: int, valid_pixels: int) -> Outcome:
    """`history` has a row of parameters for each tiled sweep."""
    sampler, kept = fit.sampler, history[burn_in:]
    diagnostics = {"endmember chain": fit.diagnostics, "tiled sweeps": _judge_tiled_stage(sampler, kept)}
    diagnostics["tiled sweeps"]["burn_in"] = burn_in
    return Outcome(
        names=fit.names,
        spectra=sampler.spectra(kept.mean(axis=0)),
        spectra_sd=_spectra_sd(fit, kept, burn_in, valid_pixels),
        converged=all(stage["converged"] for stage in diagnostics.values()),
        warnings=_warnings(diagnostics),
        diagnostics=diagnostics,
        posterior=_traces(sampler, kept[None]),
        sample_posterior=_traces(sampler, fit.trace),
        evidence=fit.evidence,
        scatter=_scatter(fit, sampler.endmembers(kept.mean(axis=0))),
    )


def _judge_tiled_stage(sampler: Sampler, kept: np.ndarray) -> dict[str, Any]:
    rhat, ess = rhat_and_ess(sampler, thinned(kept[None]))
    drift = None
    if len(kept) > 1:
        early, late = (sampler.endmembers(half.mean(axis=0)) for half in np.array_split(kept, 2))
        drift = float(np.sqrt(((late - early) ** 2).mean(axis=1)).max() / kept[:, NOISE].mean())
    settled = passes(rhat, ess) or (drift is not None and drift <= MOST_DRIFT)
    converged = settled and len(kept) >= FEWEST_KEPT_SWEEPS
    return {"converged": converged, "rhat": rhat, "ess": ess, "drift": drift, "sweeps": len(kept)}


def _spectra_sd(fit: Fit, kept: np.ndarray, burn_in: int, valid_pixels: int) -> np.ndarray:
    """The tiled draws' spread, what they may still owe to their start, and the error outside the subspace."""
    sampler = fit.sampler

    def band_covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        covariance = np.einsum("nrk,nrj->rkj", first, second) / len(first)
        basis = sampler.subspace.basis * sampler.subspace.scale[:, None]
        return ((basis @ covariance) * basis).sum(axis=-1)

    tiled = sampler.endmembers(kept - kept.mean(axis=0))
    chains = sampler.endmembers(fit.trace - fit.trace.mean(axis=(0, 1)))
    # A reversible chain's memory of its start after n sweeps is its autocovariance at lag 2n.
    stride = fit.diagnostics["sweeps"] * 2 / 3 / chains.shape[1]
    lag = min(int((2 * burn_in + len(kept) / 2) / stride), chains.shape[1] // 2)
    first, second = (
        part.reshape(-1, *part.shape[2:]) for part in (chains[:, : chains.shape[1] - lag], chains[:, lag:])
    )
    owed = np.maximum(band_covariance(first, second), 0)
    # However slowly the tiled chain moved, the whole scene's posterior is no narrower than this.
    every = chains.reshape(-1, *chains.shape[2:])
    least = band_covariance(every, every) * min(fit.settings["sample_size"] / valid_pixels, 1)
    variance = np.maximum(band_covariance(tiled, tiled) + owed, least) + fit.remainder_sd**2
    free = np.isin(np.arange(sampler.n_endmembers), sampler.prior.free)
    return np.sqrt(variance) * free[:, None]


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
        warnings.append(
            f"Only {tiled['sweeps']} sweeps were kept, so the maps are grainy and their deviations and "
            f"intervals too narrow. Use --sweeps {FEWEST_KEPT_SWEEPS} or more."
        )
    elif not tiled["converged"]:
        warnings.append(
            f"The endmembers were still moving during the kept sweeps, by {tiled['drift']:.2f} of one pixel's "
            "error, so the maps mix early and late endmembers. Run again with "
            f"--burn-in {4 * (tiled['burn_in'] + tiled['sweeps'])}, or with a larger --sample-size."
        )
    return warnings


def _traces(sampler: Sampler, trace: np.ndarray) -> Traces:
    dims = ("chain", "draw")
    traces: Traces = {
        "noise_sd": (dims, trace[..., NOISE] * sampler.unit),
        "endmember_coordinates": ((*dims, "endmember", "dimension"), sampler.endmembers(trace)),
    }
    if sampler.prior.scaled:
        traces["brightness_sd"] = (dims, trace[..., BRIGHTNESS_SD])
    return traces


def _scatter(fit: Fit, endmembers: np.ndarray) -> dict[str, np.ndarray]:
    """The plane that shows most of the simplex, with brightness divided out."""
    points = fit.points.T.astype(np.float64)
    if fit.sampler.prior.scaled:
        projected = np.vstack([fit.points, np.ones((2, len(points)), np.float32)])
        state = fit.sampler.start(projected, fit.parameters, summaries=False)
        points = points / np.maximum(state.sum(axis=1).ravel()[: len(points), None], 0.1)
    centre = endmembers.mean(axis=0)
    spread = np.vstack([endmembers - centre, 1e-3 * (points - centre)])
    plane = np.zeros((2, len(centre)))
    plane[: len(centre)] = np.linalg.svd(spread, full_matrices=False)[2][:2]
    return {"pixels": (points - centre) @ plane.T, "endmembers": (endmembers - centre) @ plane.T}
