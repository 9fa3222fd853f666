"""The uncertainty of the endmember spectra, which is more than the spread of the tiled draws."""

import numpy as np

from tiledunmix.model.endmembers.learned import Learned
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.rounds import DISCARDED_SHARE

# No prior has the abundances' true density near a face, and the misfit moves the face by a share of one
# pixel's noise that no number of pixels reduces. This share is typical of simulated scenes.
FACE_ERROR = 0.25
# Beyond this the empty corners overlap, and their sum overstates them.
_LEAST_COVERED = 0.4


def _by_band(sampler: EndmemberSampler, covariance: np.ndarray) -> np.ndarray:
    """(endmember, band) variances from (endmember, dimension, dimension) covariances."""
    basis = sampler.subspace.synthesis * sampler.subspace.scale[:, None]
    return np.maximum(((basis @ covariance) * basis).sum(axis=-1), 0)


def _covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("cnrk,cnrj->rkj", first, second) / (first.shape[0] * first.shape[1])


def _sampling_variance(fit: Learned, kept: np.ndarray, burn_in: int, valid_pixels: int) -> np.ndarray:
    """The tiled draws' spread, and what they may still owe to the subsample they started from."""
    sampler = fit.sampler
    tiled = sampler.endmembers(kept - kept.mean(axis=0))[None]
    chains = sampler.endmembers(fit.trace - fit.trace.mean(axis=(0, 1)))
    draws = chains.shape[1]
    # A reversible chain's memory of its start after n sweeps is its autocovariance at lag 2n.
    sweeps_per_draw = fit.diagnostics["sweeps"] * (1 - DISCARDED_SHARE) / draws
    lag = min(int((2 * burn_in + len(kept) / 2) / sweeps_per_draw), draws // 2)
    owed = _by_band(sampler, _covariance(chains[:, : draws - lag], chains[:, lag:]))
    # However slowly the tiled chain moved, the whole scene's posterior is no narrower than this.
    least = _by_band(sampler, _covariance(chains, chains)) * fit.sampled_share(valid_pixels)
    return np.maximum(_by_band(sampler, _covariance(tiled, tiled)) + owed, least)


def _face_variance(sampler: EndmemberSampler, parameters: np.ndarray) -> np.ndarray:
    """Each face that meets a vertex slides it along one edge."""
    endmembers = sampler.endmembers(parameters)
    edges = endmembers[None] - endmembers[:, None]
    shifts = FACE_ERROR**2 * np.minimum(sampler.abundance_variances(parameters), 1)
    variance = _by_band(sampler, np.einsum("j,rjk,rjl->rkl", shifts, edges, edges))
    # A library spectrum that is held tightly cannot slide that far.
    prior = _by_band(sampler, np.eye(edges.shape[-1]) / sampler.prior.precision[:, None])
    return np.minimum(variance, prior)


def leverage(sampler: EndmemberSampler, points: np.ndarray, parameters: np.ndarray) -> float:
    """How much looser the faces are than the prior believes, where the corners are empty.

    Pixels on a share c of a face fix its tilt, and so its corners, c^1.5 times as well as on all of it.
    """
    amounts = sampler.best_amounts(points, parameters)
    if len(amounts) < 3:
        return 1.0
    gaps = 1 - (amounts / np.maximum(amounts.sum(axis=0), np.finfo(np.float32).eps)).max(axis=1)
    covered = 1 - (len(gaps) - 1) * np.mean(gaps ** (len(gaps) - 2))
    return float(max(covered, _LEAST_COVERED) ** -1.5)


def spectra_sd(fit: Learned, kept: np.ndarray, burn_in: int, valid_pixels: int) -> np.ndarray:
    sampler = fit.sampler
    variance = _sampling_variance(fit, kept, burn_in, valid_pixels)
    variance += _face_variance(sampler, kept.mean(axis=0))
    variance *= leverage(sampler, fit.points, fit.parameters) ** 2
    variance += fit.remainder_sd**2
    return np.sqrt(variance) * np.isin(np.arange(sampler.n_endmembers), sampler.prior.free)[:, None]
