"""Stages 1 and 2: from a sample of pixels to the parameters that the tiled sweeps start from."""

from dataclasses import replace

import numpy as np

from tiledunmix.model.endmembers.chains import Chain
from tiledunmix.model.endmembers.doubts import doubts_about
from tiledunmix.model.endmembers.fit import EndmemberFit
from tiledunmix.model.endmembers.model_choice import ModelChoice, choose_model
from tiledunmix.model.endmembers.preparation import PreparedSample, prepare, subsample
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.endmembers.settling import run_until_settled
from tiledunmix.model.endmembers.spectra_error import leverage
from tiledunmix.model.interface import Run
from tiledunmix.model.options import ModelOptions
from tiledunmix.model.subspace.axes import PixelRows
from tiledunmix.model.subspace.count import describe_count
from tiledunmix.monitor.events import Listener, Progress

# Enough for the report's scatter and for judging the sweeps.
_POINTS_KEPT = 2000
_PIXELS_AT_ONCE = 2000
# A pixel is unusual at this many times the rho that this share of the sample stays below.
_UNUSUAL_RHO, _USUAL_SHARE = 2, 0.99


def fit_sample(
    values: np.ndarray,
    options: ModelOptions,
    run: Run = map,
    listener: Listener | None = None,
    extra: np.ndarray | None = None,
) -> EndmemberFit:
    """`values` and `extra` are (band, pixel). `run` maps a pure function over a list."""
    announce = listener or (lambda event: None)
    announce(Progress("sample", 1, 4))
    sample = prepare(values, options, extra)
    announce(Progress("sample", 2, 4))
    choice, reason = choose_model(sample, options, run)
    announce(Progress("sample", 4, 4))

    sampler, projected, starts = choice.sampler, choice.projected, choice.starts
    known, scaled = len(options.known_names), sampler.prior.scaled
    names = [*options.known_names, *(f"endmember {index + 1}" for index in range(known, sample.count))]
    size = options.chain_pixels(scaled)
    pixels = subsample(projected, size, sample.count - (not scaled))
    chains = [
        Chain(sampler, pixels, number, starts[number % len(starts)]) for number in range(options.chains)
    ]
    chains, trace, diagnostics = run_until_settled(chains, run, announce, names)

    # The chains' mean is nearer to the whole scene's posterior than any one draw.
    parameters = sampler.named(trace.mean(axis=(0, 1))).without_rescaling().flat()
    remainder_sd = choice.variation_sd
    if remainder_sd is None:
        sampler, remainder_sd = _with_remainder(sampler, sample, projected, parameters, options)
    points = projected[:, :_POINTS_KEPT].copy()
    # Pixels lie nearer the middle of a face than its corners do, and feel less of its tilt.
    spread = sampler.edge_variance_of(trace) * leverage(sampler, points, parameters)
    sampler = replace(sampler, edge_variance=sampler.edge_variance + spread)
    if scaled and not known:  # Library spectra set the scale themselves.
        brightness = np.mean([chain.amounts.sum(axis=0) for chain in chains])
        sampler = replace(sampler, mean_brightness=float(brightness))

    notes = [describe_count(sample.evidence)] if not options.n_endmembers and known < 2 else []
    notes += [f"Chose the {choice.model} model: {reason}."] if reason else []
    settings = {
        "n_endmembers": sample.count,
        "model": choice.model,
        "model_reason": reason or "given",
        "subspace": options.subspace or "auto",
        "dimensions": sampler.prior.mean.shape[1],
        "start": choice.kind,
        "chains": options.chains,
        "sample_size": min(size, projected.shape[1]),
        "outliers_set_aside": sample.set_aside,
    }
    unusual_rho = float(_UNUSUAL_RHO * np.quantile(PixelRows.of(projected).rho, _USUAL_SHARE))
    return EndmemberFit(
        sampler=sampler,
        parameters=parameters,
        names=names,
        settings=settings,
        notes=notes,
        evidence=sample.evidence | {"more_distinct": bool(choice.inventory and choice.inventory.has_more)},
        diagnostics=diagnostics,
        trace=trace,
        remainder_sd=remainder_sd,
        points=points,
        unusual_rho=unusual_rho if _has_room(sample, choice, options) else None,
        doubts=doubts_about(sampler.spectra(parameters), names, known, sample, choice),
    )


def _has_room(sample: PreparedSample, choice: ModelChoice, options: ModelOptions) -> bool:
    """Whether a material that the sample missed could have an endmember, and so is worth a second fit."""
    if choice.inventory is not None:
        partial = sample.values.shape[1] + sample.set_aside >= options.pixels_wanted
        return partial and not choice.inventory.distinct[len(options.known_names) :].all()
    if options.n_endmembers:
        return sample.evidence["cliff"] and sample.evidence["significant"] < sample.count
    return sample.evidence["cliff"] and len(options.known_names) < 2


def _with_remainder(
    sampler: EndmemberSampler,
    sample: PreparedSample,
    projected: np.ndarray,
    parameters: np.ndarray,
    options: ModelOptions,
) -> tuple[EndmemberSampler, np.ndarray]:
    """The spectra's part outside the subspace, by regression on the abundances, and its standard error."""
    subspace, count = sampler.subspace, sampler.n_endmembers
    amounts = sampler.best_amounts(projected, parameters)
    weighted = amounts.astype(np.float64) * PixelRows.of(projected).weights
    # As if each endmember had been seen once inside the subspace: an absent material then stays put.
    influence = np.linalg.solve(weighted @ amounts.T + np.eye(count), weighted)
    remainder, variance = np.zeros((2, count, len(subspace.scale)))
    for start in range(0, projected.shape[1], _PIXELS_AT_ONCE):
        part = slice(start, start + _PIXELS_AT_ONCE)
        outside = subspace.outside(sample.values[:, part]).T * subspace.scale
        remainder += influence[:, part] @ outside * sampler.prior.scaled
        variance += influence[:, part] ** 2 @ outside**2
    deviation = np.sqrt(variance)
    if options.known_spectra is not None:
        held = np.setdiff1d(np.arange(count), sampler.prior.free)
        remainder[held] = subspace.outside(options.known_spectra[held].T).T * subspace.scale
        deviation[held] = 0
    return replace(sampler, remainder=remainder), deviation
