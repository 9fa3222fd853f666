"""Stage 2: chains on the subsample, run until they agree."""

from typing import Any

import numpy as np

from tiledunmix.model.convergence import passes, thinned
from tiledunmix.model.endmembers.chains import Chain, advance
from tiledunmix.model.endmembers.diagnostics import rhat_and_ess
from tiledunmix.model.interface import Run
from tiledunmix.model.rounds import Rounds, run_rounds
from tiledunmix.monitor.events import Listener

# Sweeps before the first look at the chains. Endmembers that are tied to members have little to find.
FIRST_ROUND, FIRST_TIED_ROUND = 400, 150
_GROWTH = 1 / 3
# The cap on a chain, in sweeps and in pair moves, so that many endmembers do not take hours.
MOST_SWEEPS, MOST_MOVES = 8000, 1e9


def run_until_settled(
    chains: list[Chain], run: Run, announce: Listener, names: list[str]
) -> tuple[list[Chain], np.ndarray, dict[str, Any]]:
    sampler, count = chains[0].sampler, len(names)
    moves = chains[0].projected.shape[1] * count * (count + 1) / 2
    cap = int(np.clip(MOST_MOVES / moves, 2 * FIRST_ROUND, MOST_SWEEPS))
    rounds = Rounds(FIRST_TIED_ROUND if sampler.tied_pixels else FIRST_ROUND, _GROWTH, cap)

    def judge(trace: np.ndarray) -> dict[str, Any]:
        rhat, ess = rhat_and_ess(sampler, thinned(trace))
        return {"converged": passes(rhat, ess), "rhat": rhat, "ess": ess}

    def detail(chain: Chain) -> dict[str, Any]:
        latest = chain.parameters
        return {"noise": sampler.noise(latest), "spectra": sampler.spectra(latest), "names": names}

    chains, trace, diagnostics = run_rounds(chains, advance, judge, rounds, run, announce, detail)
    return chains, thinned(trace), diagnostics
