"""A library's spectra, each corrected by its members only if they disown it."""

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.endmembers.materials.overview import Overview

# A spectrum within this many of its members' deviations could be one of them.
MEMBER_DEVIATIONS = 1.5


def _weighed(spectra: np.ndarray, pixels: np.ndarray, shares: np.ndarray, error: float) -> np.ndarray:
    """Shape and brightness are judged apart. `pixels` is (band, pixel), and `shares` (spectrum, pixel)."""
    means, lengths, sizes = shares @ pixels.T, np.linalg.norm(pixels, axis=0), 1 / (shares**2).sum(axis=1)
    stated, seen = (np.linalg.norm(each, axis=1, keepdims=True) for each in (spectra, means))

    def trust(differences: np.ndarray, squares: np.ndarray) -> np.ndarray:
        variances = (shares * squares).sum(axis=1)
        # A rare material shows one patch, which understates how it varies.
        variances = np.maximum(variances, np.average(variances, weights=sizes))
        stands = (differences**2).sum(axis=1) <= MEMBER_DEVIATIONS**2 * variances
        return np.where(stands, 1, variances / (variances + error**2 * sizes))[:, None]

    shape = trust(unit(spectra) - unit(means), 2 * (1 - unit(means) @ unit(pixels.T).T))
    light = trust(stated / seen - 1, (lengths / seen - 1) ** 2)
    return unit(shape * unit(spectra) + (1 - shape) * unit(means)) * (light * stated + (1 - light) * seen)


def corrected(
    overview: Overview, spectra: np.ndarray, shares: np.ndarray, which: np.ndarray, error: float
) -> np.ndarray:
    """`spectra`, with those of `which` moved towards their members if they then explain the scene better.

    Members that are all mixed would draw a right spectrum inwards, and leave more pixels outside.
    """
    cloud, scale = overview.thinned, overview.scale
    weighed = _weighed(spectra / scale, overview.values / scale[:, None], shares, error) * scale

    def misfit(rival: np.ndarray) -> float:
        return float(cloud.weights @ (cloud.fit(rival @ overview.axes.T)[1] ** 2).sum(axis=1))

    for index in which:
        rival = np.vstack([spectra[:index], weighed[index], spectra[index + 1 :]])
        if not np.allclose(rival, spectra, atol=0) and misfit(rival) < misfit(spectra):
            spectra = rival
    return spectra
