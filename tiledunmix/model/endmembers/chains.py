"""Gibbs chains on pixels that fit in memory."""

from dataclasses import dataclass, replace

import numpy as np

from tiledunmix.model.arithmetic.streams import FIRST_CHAIN_STREAM, Key
from tiledunmix.model.endmembers.conditionals.faces import move_face
from tiledunmix.model.endmembers.conditionals.parameters import draw_parameters
from tiledunmix.model.endmembers.conditionals.sharp_faces import is_sharp, move_sharp_face
from tiledunmix.model.endmembers.kernel.least_squares import amounts_of
from tiledunmix.model.endmembers.kernel.sweep import sweep_pixels
from tiledunmix.model.endmembers.sampler import WAITING_SWEEPS, EndmemberSampler
from tiledunmix.model.subspace.axes import PixelRows

# A face move costs about as much as this many sweeps.
_SWEEPS_PER_FACE = 3


@dataclass(frozen=True)
class Chain:
    """A chain between two calls of `advance`. `trace` holds the parameters that the last call drew."""

    sampler: EndmemberSampler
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
    sampler, pixels = chain.sampler, PixelRows.for_kernels(chain.projected)
    parameters = sampler.named(np.array(chain.parameters))
    state = (
        sampler.start(chain.projected, chain.parameters, summaries=False)
        if chain.state is None
        else chain.state.copy()
    )
    stream = FIRST_CHAIN_STREAM + chain.number
    rng = np.random.default_rng([sampler.seed, stream, chain.sweeps])
    prior = sampler.prior.owned()
    trace = np.empty((sweeps, chain.parameters.size))
    for row, sweep in enumerate(range(chain.sweeps, chain.sweeps + sweeps)):
        vertex = sweep // _SWEEPS_PER_FACE % len(prior.mean)
        if not prior.scaled and sweep % _SWEEPS_PER_FACE == 0:
            move = move_sharp_face if is_sharp(prior, parameters.noise, vertex) else move_face
            move(pixels, state, parameters, prior, vertex, rng)
        moves = sampler.moves(sweep)
        statistics = sweep_pixels(pixels, state, parameters, moves, Key(sampler.seed, stream, sweep))
        if sweep >= WAITING_SWEEPS:
            parameters = draw_parameters(parameters, statistics, prior, sampler.relaxation, rng)
        trace[row] = parameters.flat()
    return replace(
        chain, parameters=parameters.flat(), state=state, sweeps=chain.sweeps + sweeps, trace=trace
    )
