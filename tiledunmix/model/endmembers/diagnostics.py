"""What is watched to tell whether chains of the endmember models agree."""

import numpy as np

from tiledunmix.model.convergence import worst_rhat_and_ess
from tiledunmix.model.endmembers.sampler import EndmemberSampler


def rhat_and_ess(sampler: EndmemberSampler, trace: np.ndarray) -> tuple[float | None, float | None]:
    """The worst over the noise and the free endmembers, for a (chain, draw, parameter) trace."""
    endmembers = sampler.endmembers(trace)[:, :, sampler.prior.free].reshape(*trace.shape[:2], -1)
    draws = np.concatenate([sampler.named(trace).noise[..., None], endmembers], axis=-1)
    return worst_rhat_and_ess(draws)
