"""The principal axes of a library and a scene together, and how far the scene lies from the library."""

from dataclasses import dataclass

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.arithmetic.indexing import evenly
from tiledunmix.model.subspace.axes import Subspace
from tiledunmix.model.subspace.noise import band_noise, eigen, second_moment

# More dimensions were measured to add nothing, and with a small library their covariance is a guess.
DIMENSIONS = 24
# Bands up to this many times the median noise count alike. Noisier ones, as in water vapour, count less.
_QUIET = 3.0
# No member is taken as darker than this share of the brightest. One of zeros, for shade, has no direction.
_DARKEST = 1e-4
# Enough to tell a share of 8% from one of 5% or 12%.
_PIXELS_FITTED = 500


@dataclass(frozen=True)
class JointAxes:
    subspace: Subspace
    power: np.ndarray
    members: np.ndarray
    noise: np.ndarray  # its covariance


def joint_axes(values: np.ndarray, spectra: np.ndarray, measured: np.ndarray) -> JointAxes:
    """For (band, pixel) values and (member, band) spectra, in the bands that the library has `measured`."""
    moment = second_moment(values[measured].astype(np.float64))
    noise = band_noise(moment, values.shape[1])
    scale = np.maximum(noise, _QUIET * np.median(noise))
    members, moment = spectra[:, measured] / scale, moment / np.outer(scale, scale)
    members += _DARKEST * members.max()
    power, axes = eigen(members.T @ members / np.sum(members**2) + moment / np.trace(moment))
    axes = axes[:, :DIMENSIONS]
    scales, basis = np.full(len(values), np.inf), np.zeros((len(values), axes.shape[1]))
    scales[measured], basis[measured] = scale, axes
    subspace = Subspace(scales, np.zeros(len(values)), basis)
    return JointAxes(subspace, power[:DIMENSIONS], members @ axes, (axes.T * (noise / scale) ** 2) @ axes)


def degrees_from_mixtures(values: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """For pixels spread over `values`: the angle to the nearest mixture of `spectra`, less that of noise.

    A dark pixel is judged against the scene's brightness too. `spectra` are NaN in bands to ignore.
    """
    from scipy.optimize import nnls

    axes = joint_axes(values, spectra, np.isfinite(spectra).all(axis=0))
    some = evenly(values.T, _PIXELS_FITTED)
    points, corners = axes.subspace.coordinates(some), unit(axes.members).T
    misfits = np.array([nnls(corners, point, maxiter=100 * len(spectra))[1] for point in points])
    squares = (points**2).sum(axis=1)
    return np.degrees(
        np.sqrt(np.maximum(misfits**2 - np.trace(axes.noise), 0) * 2 / (squares + squares.mean()))
    )
