"""The few dimensions in which the sampler works, and the projection of pixels onto them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.projecting import project_columns
from tiledunmix.model.subspace.count import hysime_axes
from tiledunmix.model.subspace.noise import eigen

# Dimensions beyond the endmembers' span, from which the scaled model learns its model error.
EXTRA_DIMENSIONS = 2
# Above this share of model error, the model matters more than the noise.
MOSTLY = 0.5
# A black pixel, or one that lies in the subspace by chance, must not get an endless weight.
_LEAST_RATIO = 0.05
# Whitened noise has a variance of 1, and its estimate may be this much out.
_NOISE_WITH_MARGIN = 1.1
# Model error runs across bands and does not average out as noise does, so its deviation counts threefold.
MODEL_ERROR_WEIGHT = 3.0**2
# Noise alone does not take rho this many of its own deviations out, in any number of pixels.
_CHANCE_DEVIATIONS = 8
# Times the usual length. No ground is this bright, and a fill such as -9999 among reflectances is less so.
_FARTHEST = 1e6
# Readers count no value beyond this as data.
_FILL = 1e30


class PixelRows(NamedTuple):
    """Views of a projected array, which has a column for each pixel."""

    coordinates: np.ndarray  # z, (K, pixel)
    rho: np.ndarray  # the squared distance from the subspace
    weights: np.ndarray  # one over the relative variance of the error

    @classmethod
    def of(cls, projected: np.ndarray) -> "PixelRows":
        return cls(projected[:-2], projected[-2], projected[-1])

    @classmethod
    def for_kernels(cls, projected: np.ndarray) -> "PixelRows":
        """Numba compiles a kernel anew for every kind of array, a read-only one too."""
        return cls.of(np.asarray(np.require(projected, np.float32, ["C", "W"])))


@dataclass(frozen=True)
class Subspace:
    """A spectrum y has coordinates z = basis' (y / scale - centre), and rho is what z leaves of it."""

    scale: np.ndarray
    centre: np.ndarray
    basis: np.ndarray
    # The share of the error inside the subspace that is the model's and not the sensor's.
    model_error: float = 0.0
    typical_length: float = 1.0
    typical_rho: float = 1.0
    outlier_rho: float = 1e30
    # A symmetric matrix that z is multiplied by, so that materials vary alike in all directions.
    whitening: np.ndarray | None = None

    @property
    def synthesis(self) -> np.ndarray:
        """(band, dimension): what a step along each coordinate adds to y / scale."""
        return self.basis if self.whitening is None else self.basis @ np.linalg.inv(self.whitening)

    def whitened(self, plain: np.ndarray) -> np.ndarray:
        """Coordinates, from columns of lengths along the basis."""
        return plain if self.whitening is None else self.whitening.astype(plain.dtype) @ plain

    def plain(self, coordinates: np.ndarray) -> np.ndarray:
        if self.whitening is None:
            return coordinates
        return np.linalg.inv(self.whitening).astype(coordinates.dtype) @ coordinates

    def coordinates(self, spectra: np.ndarray) -> np.ndarray:
        return self.whitened(((spectra / self.scale - self.centre) @ self.basis).T).T

    def spectra(self, coordinates: np.ndarray) -> np.ndarray:
        return (coordinates @ self.synthesis.T + self.centre) * self.scale

    def outside(self, values: np.ndarray) -> np.ndarray:
        """What the subspace leaves of each column, divided by `scale`."""
        whitened = values / self.scale[:, None] - self.centre[:, None]
        return whitened - self.basis @ (self.basis.T @ whitened)

    def weights(self, pixels: PixelRows) -> np.ndarray:
        """One over each pixel's relative error variance, from its z before whitening, and rho.

        Sensor noise is the same everywhere. Model error grows with the pixel's length, and rho bears witness
        to it too. A pixel far outside the subspace counts for ever less, whatever the cause.
        """
        rho, variance = pixels.rho, np.float32(1 - self.model_error)
        if self.model_error:
            length = np.maximum(
                np.linalg.norm(pixels.coordinates, axis=0) / np.float32(self.typical_length), _LEAST_RATIO
            )
            witness = np.maximum(rho / np.float32(self.typical_rho), _LEAST_RATIO)
            variance = variance + np.float32(self.model_error) * np.sqrt(length * np.sqrt(length * witness))
        return 1 / np.maximum(variance, rho / np.float32(self.outlier_rho))

    def project(self, values: np.ndarray, usual_length: float | None = None) -> np.ndarray:
        """The rows of `PixelRows`, for each column. A pixel far beyond `usual_length` is drawn in."""
        projected = project_columns(values, self.scale, self.centre, self.basis, spare_rows=1)
        pixels = PixelRows.of(projected)
        with np.errstate(all="ignore"):  # Fill values may overflow; the caller drops those pixels.
            if usual_length:
                self._draw_in(values, projected, _FARTHEST * usual_length)
            pixels.weights[:] = self.weights(pixels)
            pixels.coordinates[:] = self.whitened(pixels.coordinates)
        return projected

    def _draw_in(self, values: np.ndarray, projected: np.ndarray, longest: float) -> None:
        """Along its own direction, which leaves a pixel's fractions as they are and its squares finite."""
        coordinates, rho, _ = PixelRows.of(projected)
        far = np.flatnonzero(~(np.einsum("kp,kp->p", coordinates, coordinates) + rho <= longest**2))
        far = far[np.abs(values[0, far]) < _FILL]
        if far.size:
            outliers = values[:, far].astype(np.float64)
            outliers *= longest / np.linalg.norm(outliers / self.scale[:, None], axis=0)
            nearer = np.ascontiguousarray(outliers, np.float32)
            projected[:, far] = project_columns(nearer, self.scale, self.centre, self.basis, spare_rows=1)


def band_scale(method: str | None, moment: np.ndarray, noise: np.ndarray, endmembers: int) -> np.ndarray:
    """What each band is divided by: its noise, one level for all, or by default its noise and model error.

    The default is MNF where noise is the only error. On real scenes, where model error dwarfs the noise of
    most bands, it is PCA with the noisy bands turned down. The median band's noise becomes 1.
    """
    if method == "pca":
        return np.full_like(noise, np.median(noise))
    if method:
        return noise
    eigenvalues, vectors = eigen(moment / np.outer(noise, noise))
    excess = vectors[:, endmembers:] ** 2 @ eigenvalues[endmembers:] - _NOISE_WITH_MARGIN
    model_variance = MODEL_ERROR_WEIGHT * max(float(np.median(excess * noise**2)), 0)
    # Bands noisier than that shrink further. They often hold artefacts too, and a score of them swamp rho.
    beyond = (noise**2 / np.maximum(2 * model_variance, noise**2)) ** 2
    error = np.sqrt(
        noise**2 * (1 + min(model_variance / np.median(noise**2), MODEL_ERROR_WEIGHT) * beyond)
        + model_variance
    )
    return error * np.median(noise / error)


def find_subspace(
    method: str | None,
    scaled: bool,
    endmembers: int,
    moment: np.ndarray,
    mean: np.ndarray,
    noise: np.ndarray,
    known: np.ndarray | None,
) -> Subspace:
    scale = band_scale(method, moment, noise, endmembers)
    centre = np.zeros_like(mean) if scaled else mean
    spread = moment - np.outer(centre, centre)
    dimensions = endmembers + EXTRA_DIMENSIONS if scaled else endmembers - 1
    if method == "hysime":
        basis = np.linalg.qr(hysime_axes(spread, noise)[0][:, :dimensions] / scale[:, None])[0]
    else:
        basis = eigen(spread / np.outer(scale, scale))[1][:, :dimensions]
    subspace = Subspace(scale, centre / scale, basis)
    if known is not None:
        # Cut down to the scene's own subspace, a material that the scene lacks could pass for others.
        directions, lengths, _ = np.linalg.svd(subspace.outside(known.T), full_matrices=False)
        basis = np.hstack([basis, directions[:, lengths > 1]])
    return replace(subspace, basis=np.ascontiguousarray(basis))


def subspace_through(spectra: np.ndarray, scale: np.ndarray, moment: np.ndarray, spare: int) -> Subspace:
    """The span of the spectra, however rare they are, and the `spare` directions in which most is left."""
    axes = np.linalg.qr((spectra / scale).T, mode="complete")[0]
    span, rest = np.hsplit(axes, [len(spectra)])
    extra = rest @ eigen(rest.T @ (moment / np.outer(scale, scale)) @ rest)[1][:, :spare]
    return Subspace(scale, np.zeros_like(scale), np.hstack([span, extra]))


def with_weights(subspace: Subspace, pixels: PixelRows, model_error: float, tolerance: float) -> Subspace:
    """Weights to suit the projected sample. Outliers begin at `tolerance` times the usual rho."""
    bands, dimensions = subspace.basis.shape
    typical_rho = max(float(pixels.rho.mean()), 1.0)
    chance = _CHANCE_DEVIATIONS * np.sqrt(2 / max(bands - dimensions, 1))
    return replace(
        subspace,
        model_error=model_error,
        typical_length=float(np.linalg.norm(pixels.coordinates, axis=0).mean()),
        typical_rho=typical_rho,
        outlier_rho=float(typical_rho * (tolerance + chance)),
    )
