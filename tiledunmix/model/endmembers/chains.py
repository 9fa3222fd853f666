"""Gibbs chains on pixels that fit in memory."""

from dataclasses import dataclass, replace

import numpy as np

from tiledunmix.model.endmembers.conditionals.faces import move_face
from tiledunmix.model.endmembers.conditionals.parameters import draw_parameters
from tiledunmix.model.endmembers.kernel.least_squares import amounts_of
from tiledunmix.model.endmembers.kernel.sweep import sweep_pixels
from tiledunmix.model.endmembers.sampler import (
    FIRST_CHAIN_STREAM,
    RELAXATION,
    WAITING_SWEEPS,
    Sampler,
    pixel_relaxation,
)

_SWEEPS_PER_FACE = 3


@dataclass(frozen=True)
class Chain:
    """A chain between two calls of `advance`. `trace` holds the parameters that the last call drew."""

    sampler: Sampler
    projected: np.ndarray
    number: int
    parameters: np.ndarray
    state: np.ndarray | None = None
    sweeps: int = 0
    trace: np.ndarray | None = None

    @property
    def amounts(self) -> np.ndarray:
        assert self.state is not None
        return amounts_of(self.state, self.sampler.n_endmembers, self.projected.shape[1])


def advance(chain: Chain, sweeps: int) -> Chain:
    """Pure, so that a task may run twice."""
    sampler, parameters = chain.sampler, np.array(chain.parameters)
    projected = np.array(chain.projected, order="C")
    state = (
        sampler.start(projected, parameters, summaries=False) if chain.state is None else chain.state.copy()
    )
    stream = FIRST_CHAIN_STREAM + chain.number
    rng = np.random.default_rng([sampler.seed, stream, chain.sweeps])
    prior = sampler.prior.owned()
    trace = np.empty((sweeps, parameters.size))
    for row, sweep in enumerate(range(chain.sweeps, chain.sweeps + sweeps)):
        if not prior.scaled and sweep % _SWEEPS_PER_FACE == 0:
            move_face(projected, state, parameters, prior, sweep // _SWEEPS_PER_FACE % len(prior.mean), rng)
        statistics = sweep_pixels(
            projected, state, parameters, sampler.n_endmembers, prior.scaled, pixel_relaxation(sweep), False,
            sampler.seed, stream, sweep,
        )  # fmt: skip
        if sweep >= WAITING_SWEEPS:
            parameters = draw_parameters(parameters, statistics, prior, RELAXATION, rng)
        trace[row] = parameters
    return replace(chain, parameters=parameters, state=state, sweeps=chain.sweeps + sweeps, trace=trace)
