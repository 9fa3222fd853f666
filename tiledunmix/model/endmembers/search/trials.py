"""The search for the posterior's main mode: short chains from several starts, ranked by likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from tiledunmix.model.angles import match
from tiledunmix.model.endmembers.chains import Chain, advance
from tiledunmix.model.endmembers.priors import FIRST_BRIGHTNESS_SD, centred_on, first_parameters
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.endmembers.search.likelihood import log_likelihoods
from tiledunmix.model.endmembers.search.starts import propose
from tiledunmix.model.options import ModelOptions
from tiledunmix.model.subspace.axes import PixelRows

# Enough sweeps to show which mode a start leads to, then looks, some sweeps apart, at where it is.
TRIAL_SWEEPS, _LOOKS, _SWEEPS_PER_LOOK = 240, 20, 3
# Trials number their random streams from here, clear of the chains.
_FIRST_NUMBER = 1000
# This share of uniform abundances counts as near zero.
_NEAR_FACE = 0.2
_KINDS = {
    True: ("nfindr", "smallest simplex", "vca", "vca", "clusters", "clusters"),
    False: ("nfindr", "smallest simplex", "smallest simplex", "vca"),
}


@dataclass(frozen=True)
class Trial:
    kind: str
    number: int
    sampler: EndmemberSampler
    projected: np.ndarray
    known: int


@dataclass(frozen=True)
class Mode:
    """Where a trial ended."""

    kind: str
    parameters: np.ndarray
    score: float
    # The share of abundances that lie near zero, over that of uniform abundances.
    crowding: float


def plan_trials(sampler: EndmemberSampler, projected: np.ndarray, options: ModelOptions) -> list[Trial]:
    known = len(options.known_names)
    kinds = _KINDS[sampler.prior.scaled] if options.start == "auto" else (options.start,)
    if known == sampler.n_endmembers:
        kinds = ("library",)
    return [Trial(kind, number, sampler, projected, known) for number, kind in enumerate(kinds)]


def _start(trial: Trial) -> np.ndarray:
    """The proposal, with the known endmembers in place of those most like them."""
    sampler, known = trial.sampler, trial.sampler.prior.mean[: trial.known]
    if trial.kind == "library":
        return known
    rng = np.random.default_rng([sampler.seed, trial.number])
    found = propose(trial.kind, trial.projected, sampler.n_endmembers, sampler.prior.scaled, rng)
    if trial.known:
        found = np.delete(
            found, match(sampler.subspace.spectra(found), sampler.subspace.spectra(known)), axis=0
        )
    return np.vstack([known, found])


def run_trial(trial: Trial) -> Mode:
    endmembers, projected = _start(trial), trial.projected
    count, dimensions = endmembers.shape
    sampler = replace(trial.sampler, prior=centred_on(trial.sampler.prior, endmembers, trial.known))
    # The noise starts at what no simplex could explain, so that a good start is not shaken apart.
    points, _, weights = PixelRows.of(projected)
    eigenvalues = np.linalg.eigvalsh((points * weights).astype(np.float64) @ points.T)
    noise = np.sqrt(max(eigenvalues[0], 0) / projected.shape[1]) if dimensions > count else 1.0
    parameters = first_parameters(endmembers, sampler.prior, noise, FIRST_BRIGHTNESS_SD).flat()
    chain = advance(Chain(sampler, projected, _FIRST_NUMBER + trial.number, parameters), TRIAL_SWEEPS)
    draws: list[np.ndarray] = []
    visited, crowding = [], []
    near_zero = 1 - (1 - _NEAR_FACE) ** (1 / (count - 1))
    for _ in range(_LOOKS):
        chain = advance(chain, _SWEEPS_PER_LOOK)
        assert chain.trace is not None
        amounts = chain.amounts
        draws.extend(chain.trace)
        visited.append((1 << np.arange(count)) @ (amounts > 0))
        crowding.append((amounts < near_zero).mean() / _NEAR_FACE)
    # One draw would rank by luck, and the relaxed draws swing about their mean.
    parameters = np.mean(draws, axis=0)
    score = log_likelihoods(sampler, projected, parameters, np.array(visited)).sum()
    return Mode(trial.kind, parameters, float(np.nan_to_num(score, nan=-np.inf)), float(np.mean(crowding)))
