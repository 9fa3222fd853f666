"""Stages 1 and 2: from a sample of pixels to the parameters that the tiled sweeps start from."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tiledunmix.model.angles import angles, match
from tiledunmix.model.endmembers.chains import Chain, advance
from tiledunmix.model.endmembers.diagnostics import passes, rhat_and_ess, thinned
from tiledunmix.model.endmembers.fit import EndmemberFit
from tiledunmix.model.endmembers.preparation import PreparedSample, prepare, set_up, subsample
from tiledunmix.model.endmembers.priors import centred_on, first_parameters
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.endmembers.search.trials import Mode, plan_trials, run_trial
from tiledunmix.model.endmembers.sets import relabelled
from tiledunmix.model.interface import Run
from tiledunmix.model.options import ModelOptions
from tiledunmix.model.subspace.axes import PixelRows
from tiledunmix.model.subspace.count import describe_count
from tiledunmix.monitor.events import Listener, Progress

TRIAL_PIXELS = 2500
FIRST_ROUND = 400
# The cap on a chain, in sweeps and in pair moves, so that many endmembers do not take hours.
MOST_SWEEPS, MOST_MOVES = 8000, 1e9
# Trials that end within this many degrees of the best have found the same mode.
SAME_MODE = 2.0
# Pixels that crowd the faces more than this swell the paper's simplex.
MOST_CROWDING = 1.1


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
    sampler, projected, modes, reason = _choose_model(sample, options, run)
    announce(Progress("sample", 4, 4))

    known = len(options.known_names)
    names = [*options.known_names, *(f"endmember {index + 1}" for index in range(known, sample.count))]
    sampler, starts = _line_up(sampler, modes, known, options.chains)
    size = options.chain_pixels(sampler.prior.scaled)
    pixels = subsample(projected, size, sample.count - (not sampler.prior.scaled))
    chains = [Chain(sampler, pixels, number, start) for number, start in enumerate(starts)]
    chains, trace, diagnostics = _run_until_settled(chains, run, announce, names)
    brightness = (
        float(np.mean([chain.amounts.sum(axis=0) for chain in chains])) if sampler.prior.scaled else 1.0
    )

    # The chains' mean is nearer to the whole scene's posterior than any one draw.
    parameters = sampler.named(trace.mean(axis=(0, 1))).without_rescaling().flat()
    sampler, remainder_sd = _with_remainder(sampler, sample, projected, parameters, options)
    # Library spectra set the scale themselves.
    brightness = 1.0 if known else brightness
    sampler = replace(sampler, edge_variance=sampler.edge_variance_of(trace), mean_brightness=brightness)
    model = "scaled" if sampler.prior.scaled else "paper"
    notes = [describe_count(sample.evidence)] if not options.n_endmembers and known < 2 else []
    notes += [f"Chose the {model} model: {reason}."] if reason else []
    settings = {
        "n_endmembers": sample.count,
        "model": model,
        "model_reason": reason or "given",
        "subspace": options.subspace or "auto",
        "dimensions": sampler.prior.mean.shape[1],
        "start": modes[0].kind,
        "chains": options.chains,
        "sample_size": min(size, projected.shape[1]),
        "outliers_set_aside": sample.set_aside,
    }
    # A rare material is worth a second fit only if an endmember is free for it, and noise is the only error.
    spare = sample.evidence["significant"] < sample.count if options.n_endmembers else known < 2
    return EndmemberFit(
        sampler=sampler,
        parameters=parameters,
        names=names,
        settings=settings,
        notes=notes,
        evidence=sample.evidence,
        diagnostics=diagnostics,
        trace=trace,
        remainder_sd=remainder_sd,
        points=projected[:, :2000].copy(),
        unusual_rho=float(2 * np.quantile(PixelRows.of(projected).rho, 0.99))
        if spare and sample.evidence["cliff"]
        else None,
    )


def _search(
    sample: PreparedSample, options: ModelOptions, scaled: bool, run: Run
) -> tuple[EndmemberSampler, np.ndarray, list[Mode]]:
    sampler, projected = set_up(sample, options, scaled)
    pixels = subsample(
        projected, min(TRIAL_PIXELS, options.chain_pixels(scaled)), sample.count - (not scaled)
    )
    modes = run(run_trial, plan_trials(sampler, pixels, options))
    return sampler, projected, sorted(modes, key=lambda mode: -mode.score)


def _choose_model(
    sample: PreparedSample, options: ModelOptions, run: Run
) -> tuple[EndmemberSampler, np.ndarray, list[Mode], str]:
    """`auto` takes the paper's model only where its assumptions hold, since there it has less to learn."""
    if options.model != "auto":
        return *_search(sample, options, options.model == "scaled", run), ""
    if options.known_names:
        reason = "library spectra seldom share the scene's illumination"
    elif sample.evidence["significant_centred"] >= sample.count:
        reason = "the pixels vary in more ways than mixing and noise explain"
    else:
        sampler, projected, modes = _search(sample, options, False, run)
        if modes[0].crowding <= MOST_CROWDING:
            return sampler, projected, modes, "the pixels are full mixtures with nothing but noise added"
        reason = "many pixels lack some of the materials"
    return *_search(sample, options, True, run), reason


def _line_up(
    sampler: EndmemberSampler, modes: list[Mode], known: int, chains: int
) -> tuple[EndmemberSampler, list[np.ndarray]]:
    """One prior, and a start for each chain under the same labels.

    Known endmembers come first, and the rest by their spectral centroid, which no change of scale moves.
    Chains start where different trials reached the best mode, so that R-hat has something to compare.
    """
    best = sampler.endmembers(modes[0].parameters)
    found = np.abs(sampler.subspace.spectra(best[known:]))
    centroids = found @ np.arange(found.shape[1]) / found.sum(axis=1)
    best = np.vstack([best[:known], best[known:][np.argsort(centroids)]])
    sampler = replace(sampler, prior=centred_on(sampler.prior, best, known))
    starts: list[np.ndarray] = []
    for mode in modes:
        endmembers = sampler.endmembers(mode.parameters).copy()
        spectra, reference = sampler.subspace.spectra(endmembers), sampler.subspace.spectra(best)
        order = np.r_[:known, known + match(spectra[known:], reference[known:])].astype(int)
        if not starts or angles(spectra[order], reference).max() < SAME_MODE:
            ended = sampler.named(mode.parameters)
            start = first_parameters(endmembers[order], sampler.prior, ended.noise, ended.brightness_sd)
            set_weights = relabelled(ended.set_weights, order)
            starts.append(start._replace(concentration=ended.concentration, set_weights=set_weights).flat())
    return sampler, [starts[chain % len(starts)] for chain in range(chains)]


def _run_until_settled(
    chains: list[Chain], run: Run, announce: Listener, names: list[str]
) -> tuple[list[Chain], np.ndarray, dict[str, Any]]:
    """Advance all chains in rounds, judging the last two thirds of their draws each time."""
    sampler, count = chains[0].sampler, len(names)
    moves = chains[0].projected.shape[1] * count * (count + 1) / 2
    cap = int(np.clip(MOST_MOVES / moves, 2 * FIRST_ROUND, MOST_SWEEPS))
    history = np.empty((len(chains), 0, chains[0].parameters.size))
    announce(Progress("endmember chain", 0, cap))
    while True:
        done = history.shape[1]
        chains = list(run(partial(advance, sweeps=min(max(FIRST_ROUND, done // 3), cap - done)), chains))
        history = np.concatenate([history, np.array([chain.trace for chain in chains])], axis=1)
        done = history.shape[1]
        trace = thinned(history[:, done // 3 :])
        rhat, ess = rhat_and_ess(sampler, trace)
        finished = passes(rhat, ess) or done >= cap
        latest = chains[0].parameters
        detail = {"noise": sampler.noise(latest), "spectra": sampler.spectra(latest), "names": names}
        announce(Progress("endmember chain", done, done if finished else cap, detail))
        if finished:
            diagnostics = {"converged": passes(rhat, ess), "rhat": rhat, "ess": ess}
            return chains, trace, diagnostics | {"sweeps": done, "chains": len(chains)}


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
    for start in range(0, projected.shape[1], 2000):
        part = slice(start, start + 2000)
        outside = subspace.outside(sample.values[:, part]).T * subspace.scale
        remainder += influence[:, part] @ outside * sampler.prior.scaled
        variance += influence[:, part] ** 2 @ outside**2
    deviation = np.sqrt(variance)
    if options.fix_known and options.known_spectra is not None:
        known = len(options.known_spectra)
        remainder[:known] = subspace.outside(options.known_spectra.T).T * subspace.scale
        deviation[:known] = 0
    return replace(sampler, remainder=remainder), deviation
