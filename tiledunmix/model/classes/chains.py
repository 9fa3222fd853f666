"""Stage 2 for class fractions: chains on the subsample, run until they agree on each class's share."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tiledunmix.model.arithmetic.streams import FIRST_CHAIN_STREAM
from tiledunmix.model.classes.conditionals import first_parameters
from tiledunmix.model.classes.sampler import ClassSampler
from tiledunmix.model.convergence import passes, thinned, worst_rhat_and_ess
from tiledunmix.model.interface import Run
from tiledunmix.model.rounds import Rounds, run_rounds
from tiledunmix.monitor.events import Listener

ROUNDS = Rounds(first=90, growth=1 / 2, most=600)
# Classes that look alike trade their cover slowly, and fail R-hat on movements that no user would see. Chains
# also agree if the classes' shares of the scene differ by no more than this.
MOST_DRIFT = 0.01
# The share in a few pixels is little more than their own draws, and that of one scatters by this much.
_DRIFT_OF_ONE = 0.1
# A trace holds every member's weight, so a large library's is thinned harder.
_MOST_TRACE_VALUES, _FEWEST_TRACE_DRAWS = 200_000, 20


@dataclass(frozen=True)
class Chain:
    """A chain between two calls of `advance`. `trace` holds the parameters that the last call drew."""

    sampler: ClassSampler
    projected: np.ndarray
    parameters: np.ndarray
    state: np.ndarray | None = None
    sweeps: int = 0
    trace: np.ndarray | None = None


def advance(chain: Chain, sweeps: int) -> Chain:
    """Pure, so that a task may run twice."""
    sampler, projected, parameters = chain.sampler, chain.projected, chain.parameters
    state = sampler.start(projected, parameters) if chain.state is None else chain.state.copy()
    trace = np.empty((sweeps, parameters.size), np.float32)
    for row, sweep in enumerate(range(chain.sweeps, chain.sweeps + sweeps)):
        statistics = sampler.sweep(projected, state, parameters, FIRST_CHAIN_STREAM, sweep, False)
        trace[row] = parameters = sampler.draw(parameters, statistics, sweep, False)
    return replace(chain, parameters=parameters, state=state, sweeps=chain.sweeps + sweeps, trace=trace)


def judge(sampler: ClassSampler, pixels: int, trace: np.ndarray) -> dict[str, Any]:
    """`drift` is the most that a class's share differs between the halves of the trace's chains."""
    named = sampler.layout.parameters(trace)
    cover = sampler.layout.by_class(named.cover)
    # A class that no pixel holds stays at zero, which has no R-hat.
    watched = np.dstack([named.variance, named.log_brightness, cover[..., cover.min(axis=(0, 1)) > 0]])
    rhat, ess = worst_rhat_and_ess(thinned(watched))
    drift = float(
        np.ptp(np.vstack([half.mean(axis=1) for half in np.array_split(cover, 2, axis=1)]), axis=0).max()
    )
    small = drift <= max(MOST_DRIFT, _DRIFT_OF_ONE / pixels**0.5)
    return {"converged": passes(rhat, ess) or small, "rhat": rhat, "ess": ess, "drift": drift}


def run_chains(
    sampler: ClassSampler,
    projected: np.ndarray,
    first: np.ndarray,
    count: int,
    run: Run,
    announce: Listener,
) -> tuple[np.ndarray, dict[str, Any]]:
    """The last two thirds of the draws, thinned, and their diagnostics.

    Every second chain forgets the weights in `first`, so that R-hat has something to compare.
    """
    learned = sampler.layout.parameters(first)
    starts = (
        first,
        first_parameters(sampler.layout, sampler.prior)._replace(variance=learned.variance).flat(),
    )
    seeds = np.random.default_rng(sampler.seed).integers(2**62, size=count).tolist()
    chains = [
        Chain(replace(sampler, seed=seed), projected, starts[number % 2]) for number, seed in enumerate(seeds)
    ]
    _, trace, diagnostics = run_rounds(
        chains, advance, partial(judge, sampler, projected.shape[1]), ROUNDS, run, announce
    )
    return thinned(trace, max(_MOST_TRACE_VALUES // first.size, _FEWEST_TRACE_DRAWS)), diagnostics
