"""Whether chains agree, by rank-normalised R-hat and effective sample size (Vehtari et al., 2021)."""

import numpy as np

from tiledunmix.model.endmembers.sampler import EndmemberSampler

MOST_RHAT = 1.05
LEAST_ESS = 100.0
_MOST_DRAWS = 500


def thinned(trace: np.ndarray) -> np.ndarray:
    """An odd stride, since relaxed draws fall on alternate sides of their mean."""
    return trace[:, :: -(-trace.shape[1] // _MOST_DRAWS) | 1]


def rhat_and_ess(sampler: EndmemberSampler, trace: np.ndarray) -> tuple[float | None, float | None]:
    """The worst over the noise and the free endmembers, for a (chain, draw, parameter) trace."""
    from arviz_stats.base import array_stats

    if trace.shape[1] < 8:
        return None, None
    endmembers = sampler.endmembers(trace)[:, :, sampler.prior.free].reshape(*trace.shape[:2], -1)
    draws = np.concatenate([sampler.named(trace).noise[..., None], endmembers], axis=-1)
    if len(draws) == 1:
        draws = draws[:, draws.shape[1] % 2 :].reshape(2, -1, draws.shape[2])
    rhat = array_stats.rhat(draws, chain_axis=0, draw_axis=1, method="rank")
    ess = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")
    if not np.isfinite(rhat).all():
        return None, None
    return float(rhat.max()), float(ess.min())


def passes(rhat: float | None, ess: float | None) -> bool:
    return rhat is not None and ess is not None and rhat <= MOST_RHAT and ess >= LEAST_ESS
