"""When chains count as agreeing, and how many sweeps a scene gets."""

from collections.abc import Callable
from typing import Any, NamedTuple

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


class SceneSweeps(NamedTuple):
    pixels: float
    burn_in: float
    kept: float


def sweeps_between(small: SceneSweeps, large: SceneSweeps, valid_pixels: int) -> tuple[int, int]:
    """Burn-in and kept sweeps. A large scene gets what its pixels need, and a small one can afford more."""
    size, sizes = np.log(max(valid_pixels, 1)), np.log([small.pixels, large.pixels])
    burn_in, kept = (round(np.interp(size, sizes, ends)) for ends in zip(small[1:], large[1:], strict=True))
    return burn_in, kept


def convergence_warnings(
    diagnostics: dict[str, dict[str, Any]],
    disagreement: Callable[[dict[str, Any]], str],
    drift: Callable[[dict[str, Any]], str],
) -> list[str]:
    """The two functions put a failure of the chains and of the tiled sweeps in a model's own words."""
    chain, tiled = diagnostics["endmember chain"], diagnostics["tiled sweeps"]
    warnings = [] if chain["converged"] else [disagreement(chain)]
    if tiled["sweeps"] < FEWEST_KEPT_SWEEPS:
        warnings.append(
            f"Only {tiled['sweeps']} sweeps were kept, so the maps are grainy and their deviations and "
            f"intervals too narrow. Use --sweeps {FEWEST_KEPT_SWEEPS} or more."
        )
    elif not tiled["converged"]:
        warnings.append(drift(tiled))
    return warnings
