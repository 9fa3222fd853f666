"""What a finished run says about the classes and their members, and how far to trust it."""

from typing import Any

import numpy as np

from tiledunmix.model.angles import best_plane, unit
from tiledunmix.model.classes.chains import judge
from tiledunmix.model.classes.learned import Learned
from tiledunmix.model.classes.sampler import ClassSampler
from tiledunmix.model.convergence import FEWEST_KEPT_SWEEPS, convergence_warnings
from tiledunmix.model.interface import Outcome, Traces

# Of each class, the members with the most weight are drawn in the report, and tried on unexplained ground.
LEADING_MEMBERS = 30
# Chains whose shares of a class differ by more than this have reached different answers.
_RIVAL_DRIFT = 0.05


def conclude(fit: Learned, history: np.ndarray, burn_in: int, valid_pixels: int) -> Outcome:
    sampler, layout, kept = fit.sampler, fit.sampler.layout, history[burn_in:]
    tiled = judge(sampler, valid_pixels, kept[None]) | {"sweeps": len(kept), "burn_in": burn_in}
    tiled["converged"] &= len(kept) >= FEWEST_KEPT_SWEEPS
    diagnostics = {"endmember chain": fit.diagnostics, "tiled sweeps": tiled}
    mean = layout.parameters(kept.mean(axis=0))
    weights = layout.within_class(mean.cover)
    spectra = layout.by_class(fit.member_spectra.T * weights).T
    variation = layout.by_class((fit.member_spectra - spectra[layout.labels]).T ** 2 * weights).T
    by_weight = np.argsort(-weights, kind="stable")
    leading = np.concatenate(
        [by_weight[layout.labels[by_weight] == label][:LEADING_MEMBERS] for label in range(layout.classes)]
    )
    library = np.where(np.isfinite(sampler.subspace.scale), fit.member_spectra, np.nan)
    shapes = unit(fit.points.T * sampler.deviations)
    return Outcome(
        names=fit.names,
        spectra=spectra,
        spectra_sd=np.sqrt(variation),
        converged=all(stage["converged"] for stage in diagnostics.values()),
        warnings=convergence_warnings(diagnostics, _disagreement, _drift),
        diagnostics=diagnostics,
        posterior=_traces(sampler, kept[None]),
        sample_posterior=_traces(sampler, fit.trace),
        evidence={
            "method": "classes of the library",
            "chosen": layout.classes,
            "confusion": fit.confusion.tolist(),
        },
        scatter=best_plane(shapes, unit(sampler.class_means(mean.flat())), len(shapes) ** -0.5),
        doubts=_doubts(fit),
        variables={"member_weight": ("member", weights, {"long_name": "share of its class in this scene"})},
        coordinates={
            "member": np.array(fit.member_names, str),
            "member_class": ("member", np.array(fit.names, str)[layout.labels]),
        },
        report={
            "leading_members": ("leading", leading),
            "leading_spectra": (("leading", "band"), fit.member_spectra[leading]),
        },
        mixable=library[leading],
        library=library,
    )


def _disagreement(chain: dict[str, Any]) -> str:
    return (
        f"After {chain['sweeps']} sweeps, the chains on the subsample still differed in a class's share "
        f"by {chain['drift']:.1%} of the scene, and the maps may change as much with --seed. Merge "
        "classes that the library cannot tell apart, or leave out those the scene lacks with --select."
    )


def _drift(tiled: dict[str, Any]) -> str:
    return (
        f"A class's share of the scene moved by {tiled['drift']:.1%} during the kept sweeps, so the maps "
        f"mix early and late answers. Run again with --burn-in {2 * (tiled['burn_in'] + tiled['sweeps'])}."
    )


def _doubts(fit: Learned) -> list[dict[str, Any]]:
    layout = fit.sampler.layout
    apart = np.ptp(layout.by_class(layout.parameters(fit.trace).cover).mean(axis=1), axis=0)
    if fit.diagnostics["converged"] or apart.max() <= _RIVAL_DRIFT:
        return []
    rivals = np.flatnonzero(apart > apart.max() / 2).tolist()
    names = " and ".join(f"“{fit.names[rival]}”" for rival in rivals)
    message = (
        f"Other starts gave {names} a share of the scene that differs by up to {apart.max():.0%}. "
        "Do not rely on the split between these classes; their sum is surer."
    )
    return [{"kind": "unstable", "message": message, "endmembers": rivals}]


def _traces(sampler: ClassSampler, trace: np.ndarray) -> Traces:
    dims, named = ("chain", "draw"), sampler.layout.parameters(trace)
    return {
        "noise_sd": (dims, sampler.error(named)),
        "brightness": (dims, np.exp(named.log_brightness)),
        "brightness_sd": (dims, named.log_brightness_sd),
        "class_share": ((*dims, "endmember"), sampler.layout.by_class(named.cover)),
    }
