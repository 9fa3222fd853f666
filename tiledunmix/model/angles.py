"""Comparing sets of spectra."""

import numpy as np


def unit(spectra: np.ndarray) -> np.ndarray:
    spectra = np.asarray(spectra, np.float64)
    return spectra / np.maximum(np.linalg.norm(spectra, axis=-1, keepdims=True), 1e-300)


def angles(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Degrees between spectra that lie along the last axis."""
    return np.degrees(np.arccos(np.clip((unit(first) * unit(second)).sum(axis=-1), -1, 1)))


def match(estimated: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The order of least total angle: `estimated[order]` lines up with `reference`."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(angles(reference[:, None], estimated[None]))[1]


def by_centroid(spectra: np.ndarray) -> np.ndarray:
    """The order from blue to infrared of the spectra's centres of mass, which no change of scale moves."""
    mass = np.abs(spectra)
    return np.argsort(mass @ np.arange(mass.shape[1]) / np.maximum(mass.sum(axis=1), 1e-300))
