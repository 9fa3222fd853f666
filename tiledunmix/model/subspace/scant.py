"""A subspace for known spectra, where the pixels are too few to show their own.

The directions in which a few pixels happen to miss the spectra would overstate white noise many times. So the
error is judged along fixed, smooth directions, where a library's faults show as well as the noise.
"""

import numpy as np

from tiledunmix.model.subspace.axes import MODEL_ERROR_WEIGHT, Subspace
from tiledunmix.model.subspace.noise import LEAST_RELATIVE_NOISE

# Enough for one pixel to tell its error to a quarter.
_SMOOTH_DIRECTIONS = 8
# Bands on each side whose roughness is taken for a band's noise.
_NEIGHBOURS = 15


def subspace_of_known(values: np.ndarray, known: np.ndarray) -> tuple[Subspace, np.ndarray]:
    """With each band's noise. `values` is (band, pixel), and `known` (spectrum, band)."""
    bands, scale = len(values), np.ones(len(values))
    for _ in range(2):  # Noisy bands must not tilt the fit that the others are judged by.
        amounts = np.linalg.lstsq(known.T / scale[:, None], values / scale[:, None])[0]
        residuals = values - known.T @ amounts
        noise = np.maximum(_roughness(residuals), LEAST_RELATIVE_NOISE * np.sqrt(np.mean(known**2)))
        model_variance = max(np.median((residuals**2).mean(axis=1) - noise**2), 0)
        scale = np.sqrt(noise**2 + MODEL_ERROR_WEIGHT * model_variance)
    scale *= np.median(noise / scale)
    cosines = np.cos(np.pi * np.outer(np.arange(bands) + 0.5, np.arange(_SMOOTH_DIRECTIONS)) / bands)
    basis = np.linalg.qr(np.hstack([known.T / scale[:, None], cosines]))[0]
    return Subspace(scale, np.zeros(bands), np.ascontiguousarray(basis)), noise


def _roughness(residuals: np.ndarray) -> np.ndarray:
    """The white noise that would give these second differences, near each band."""
    variances = np.pad((np.diff(residuals, 2, axis=0) ** 2).mean(axis=1) / 6, 1, "edge")
    padded = np.pad(variances, _NEIGHBOURS, "symmetric")
    return np.sqrt(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1).mean(axis=1))
