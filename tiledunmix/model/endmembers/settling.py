"""Stage 2: chains on the subsample, run until they agree."""

from functools import partial
from typing import Any

import numpy as np

from tiledunmix.model.convergence import passes, thinned
from tiledunmix.model.endmembers.chains import Chain, advance
from tiledunmix.model.endmembers.diagnostics import rhat_and_ess
from tiledunmix.model.endmembers.sampler import DISCARDED_SHARE
from tiledunmix.model.interface import Run
from tiledunmix.monitor.events import Listener, Progress

# Sweeps before the first look at the chains. Endmembers that are tied to members have little to find.
FIRST_ROUND, FIRST_TIED_ROUND = 400, 150
# Each round adds this share of the sweeps so far, so that few are wasted and few looks are taken.
_GROWTH = 1 / 3
# The cap on a chain, in sweeps and in pair moves, so that many endmembers do not take hours.
MOST_SWEEPS, MOST_MOVES = 8000, 1e9


def run_until_settled(
    chains: list[Chain], run: Run, announce: Listener, names: list[str]
) -> tuple[list[Chain], np.ndarray, dict[str, Any]]:
    """Advance all chains in rounds, judging the last two thirds of their draws each time."""
    sampler, count = chains[0].sampler, len(names)
    moves = chains[0].projected.shape[1] * count * (count + 1) / 2
    cap = int(np.clip(MOST_MOVES / moves, 2 * FIRST_ROUND, MOST_SWEEPS))
    least = FIRST_TIED_ROUND if sampler.tied_pixels else FIRST_ROUND
    history = np.empty((len(chains), 0, chains[0].parameters.size))
    announce(Progress("endmember chain", 0, cap))
    while True:
        done = history.shape[1]
        chains = list(run(partial(advance, sweeps=min(max(least, int(_GROWTH * done)), cap - done)), chains))
        history = np.concatenate([history, np.array([chain.trace for chain in chains])], axis=1)
        done = history.shape[1]
        trace = thinned(history[:, int(DISCARDED_SHARE * done) :])
        rhat, ess = rhat_and_ess(sampler, trace)
        finished = passes(rhat, ess) or done >= cap
        latest = chains[0].parameters
        detail = {"noise": sampler.noise(latest), "spectra": sampler.spectra(latest), "names": names}
        announce(Progress("endmember chain", done, done if finished else cap, detail))
        if finished:
            diagnostics = {"converged": passes(rhat, ess), "rhat": rhat, "ess": ess}
            return chains, trace, diagnostics | {"sweeps": done, "chains": len(chains)}
