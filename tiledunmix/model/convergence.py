"""When chains count as agreeing, and when too few sweeps were kept."""

import numpy as np

from tiledunmix.model.agreement import rhat_and_bulk_ess

MOST_RHAT = 1.05
LEAST_ESS = 100.0
FEWEST_KEPT_SWEEPS = 50
_MOST_DRAWS = 500
# Each half of each half of a lone chain needs two draws for a variance.
_FEWEST_DRAWS = 8


def thinned(trace: np.ndarray, most: int = _MOST_DRAWS) -> np.ndarray:
    """An odd stride, since relaxed draws fall on alternate sides of their mean."""
    return trace[:, :: -(-trace.shape[1] // most) | 1]


def worst_rhat_and_ess(draws: np.ndarray) -> tuple[float | None, float | None]:
    """For (chain, draw, quantity)."""
    if draws.shape[1] < _FEWEST_DRAWS:
        return None, None
    if len(draws) == 1:
        draws = draws[:, draws.shape[1] % 2 :].reshape(2, -1, draws.shape[2])
    rhat, ess = rhat_and_bulk_ess(draws)
    if not np.isfinite(rhat).all():
        return None, None
    return float(rhat.max()), float(ess.min())


def passes(rhat: float | None, ess: float | None) -> bool:
    return rhat is not None and ess is not None and rhat <= MOST_RHAT and ess >= LEAST_ESS


def too_few_sweeps(kept: int) -> str:
    return (
        f"Only {kept} sweeps were kept, so the maps are grainy and their deviations and intervals too "
        f"narrow. Use --sweeps {FEWEST_KEPT_SWEEPS} or more."
    )
