"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al., 2021), for many parameters.

ArviZ gives the same, but importing it takes a fifth of a small scene's run.
"""

import numpy as np


def rhat_and_bulk_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each parameter of a (chain, draw, parameter) trace. NaN for one that never changes."""
    half = draws.shape[1] // 2
    chains = np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1)
    bulk = _normal_scores(chains)
    tails = _normal_scores(np.abs(chains - np.median(chains, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.maximum(_rhat(bulk), _rhat(tails)), _ess(bulk)


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    values = chains.reshape(len(chains), -1)
    ranks = np.empty(values.shape)
    for own, order, out in zip(values, np.argsort(values), ranks, strict=True):
        rising = own[order]
        # Equal values share the mean of their ranks.
        out[order] = (rising.searchsorted(rising) + rising.searchsorted(rising, "right") + 1) / 2
    return ndtri((ranks - 3 / 8) / (values.shape[1] + 1 / 4)).reshape(chains.shape)


def _variances(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within the chains, and of all their draws."""
    length, within = chains.shape[2], chains.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + chains.mean(axis=2).var(axis=1, ddof=1)


def _rhat(chains: np.ndarray) -> np.ndarray:
    within, pooled = _variances(chains)
    return np.sqrt(pooled / within)


def _ess(chains: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone sequence: lags are summed in pairs, up to the first pair below zero."""
    length, size = chains.shape[2], chains[0].size
    spectra = np.fft.rfft(chains - chains.mean(axis=2, keepdims=True), 2 * length)
    covariances = (
        np.fft.irfft((np.abs(spectra) ** 2).mean(axis=1))[:, : max((length - 1) // 2, 1) * 2] / length
    )
    within, pooled = _variances(chains)
    correlations = 1 - (within[:, None] - covariances) / pooled[:, None]
    correlations[:, 0] = 1
    pairs = correlations[:, ::2] + correlations[:, 1::2]
    summed = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    following = correlations[np.arange(len(pairs)), 2 * summed.sum(axis=1)]
    time = (
        2 * (np.minimum.accumulate(pairs[:, :-1], axis=1) * summed).sum(axis=1) - 1 + np.maximum(following, 0)
    )
    return size / np.maximum(time, 1 / np.log10(size))
