"""Stage 2 of every model: chains on the subsample, advanced in rounds until they agree."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tiledunmix.model.interface import Run
from tiledunmix.monitor.events import Listener, Progress

# The first part of each chain still remembers its start.
DISCARDED_SHARE = 1 / 3


class Rounds(NamedTuple):
    first: int  # sweeps before the first look at the chains
    growth: float  # each round adds this share of the sweeps so far, so few are wasted and few looks taken
    most: int  # sweeps in all


def run_rounds(
    chains: list[Any],
    advance: Callable[..., Any],
    judge: Callable[[np.ndarray], dict[str, Any]],
    rounds: Rounds,
    run: Run,
    announce: Listener,
    detail: Callable[[Any], dict[str, Any]] = lambda chain: {},
) -> tuple[list[Any], np.ndarray, dict[str, Any]]:
    """The chains, their (chain, draw, parameter) draws after burn-in, and what `judge` said of those.

    `advance(chain, sweeps)` gives a chain whose `trace` holds the new draws. `detail` goes to the dashboard.
    """
    traces: list[np.ndarray] = []
    done = 0
    announce(Progress("endmember chain", 0, rounds.most))
    while True:
        sweeps = min(max(rounds.first, int(rounds.growth * done)), rounds.most - done)
        chains, done = list(run(partial(advance, sweeps=sweeps), chains)), done + sweeps
        drawn = np.concatenate([*traces, np.array([chain.trace for chain in chains])], axis=1)
        traces = [drawn[:, int(DISCARDED_SHARE * done) - done :]]
        diagnostics = judge(traces[0]) | {"sweeps": done, "chains": len(chains)}
        finished = diagnostics["converged"] or done >= rounds.most
        announce(Progress("endmember chain", done, done if finished else rounds.most, detail(chains[0])))
        if finished:
            return chains, traces[0], diagnostics
