"""The varied model: `scaled`, with endmembers tied to their members, whose scatter shapes the error."""

from dataclasses import replace

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.endmembers.materials.inventory import Inventory
from tiledunmix.model.endmembers.materials.overview import DIMENSIONS
from tiledunmix.model.endmembers.preparation import PreparedSample, weighed
from tiledunmix.model.endmembers.priors import build_prior
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.options import ModelOptions
from tiledunmix.model.subspace.axes import EXTRA_DIMENSIONS, PixelRows, Subspace, subspace_through
from tiledunmix.model.subspace.noise import eigen
from tiledunmix.model.widening import impurity_for

# This share of the error is taken as the same in all directions. Members cannot show variation that looks
# like mixing or like a change of brightness.
EVEN_SHARE = 0.1
# Each endmember's prior counts as this many times the pixels. Traces of others' variation in thousands of
# pixels would otherwise draw a rare one far from its members.
TIE = 10.0


def _scatters(endmembers: np.ndarray, pixels: PixelRows, shares: np.ndarray) -> np.ndarray:
    """(material, K, K): the covariance of each material's members about its ray, at a weight of 1."""
    coordinates, scatters = pixels.coordinates.astype(np.float64), []
    for ray, share in zip(unit(endmembers), shares, strict=True):
        errors = coordinates - np.outer(ray, ray @ coordinates)
        scatters.append((errors * (share * pixels.weights)) @ errors.T)
    return np.array(scatters)


def _band_deviations(sample: PreparedSample, spectra: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(material, band): how the members' shapes vary beyond the noise, with the error of their mean."""
    deviations, values, squares = np.empty_like(spectra), sample.values, sample.values**2
    for index, (ray, share) in enumerate(zip(unit(spectra), shares, strict=True)):
        lengths = ray @ values
        variance = squares @ share - 2 * ray * (values @ (share * lengths)) + ray**2 * (share @ lengths**2)
        own_error = np.maximum(variance, sample.noise**2) * np.sum(share**2)
        deviations[index] = np.sqrt(np.maximum(variance - sample.noise**2, 0) + own_error)
    return deviations


def _telling_axes(covariance: np.ndarray, count: int) -> np.ndarray:
    """The first `count` axes, and the few of the rest whose error tells the most about the error in those."""
    root = np.linalg.cholesky(covariance[count:, count:])
    telling = np.linalg.svd(np.linalg.solve(root, covariance[count:, :count]))[0][:, :EXTRA_DIMENSIONS]
    axes = np.eye(len(covariance), count + telling.shape[1])
    axes[count:, count:] = np.linalg.qr(np.linalg.solve(root.T, telling))[0]
    return axes


def set_up_varied(
    sample: PreparedSample, inventory: Inventory, options: ModelOptions, chain_pixels: int
) -> tuple[EndmemberSampler, np.ndarray, np.ndarray]:
    """A sampler, the projected sample, and the deviation of each spectrum from place to place."""
    spectra, count = inventory.spectra, len(inventory.spectra)
    # A library's spectrum may have no members.
    shares = inventory.members / np.maximum(inventory.members.sum(axis=1, keepdims=True), 1)
    wide, projected = weighed(
        subspace_through(spectra, sample.overview.scale, sample.moment, DIMENSIONS), sample
    )
    pixels, endmembers = PixelRows.of(projected), wide.coordinates(spectra)
    scatters = _scatters(endmembers, pixels, shares)
    areas = np.bincount((unit(endmembers) @ pixels.coordinates).argmax(axis=0), minlength=count)
    pooled = np.average(scatters, axis=0, weights=areas + 1)
    variance = max(np.trace(pooled) / min(len(pooled), count + EXTRA_DIMENSIONS), 1.0)
    shape = (1 - EVEN_SHARE) * pooled / variance + EVEN_SHARE * np.eye(len(pooled))

    axes = _telling_axes(shape, count)
    subspace, projected = weighed(Subspace(wide.scale, wide.centre, wide.basis @ axes), sample)
    pixels = PixelRows.of(projected)
    prior = build_prior(True, subspace, pixels, sample.noise, count, options)
    spreads, turned = eigen(axes.T @ shape @ axes)
    subspace = replace(subspace, whitening=turned / np.sqrt(spreads) @ turned.T)
    pixels.coordinates[:] = subspace.whitened(pixels.coordinates)

    tied = min(chain_pixels, projected.shape[1])
    prior = prior._replace(
        mean=subspace.coordinates(spectra),
        precision=np.full_like(prior.precision, TIE * tied / variance),
        walls=np.ascontiguousarray(subspace.synthesis),
        least_noise=float(np.sqrt(variance)),
    )
    # How much of each other material a material's members seem to hold.
    unmixing = np.linalg.pinv(prior.mean.T) @ subspace.whitening @ axes.T
    weights = np.average(np.broadcast_to(pixels.weights, shares.shape), axis=1, weights=inventory.members)
    edge_variance = np.einsum("ok,rkj,oj->ro", unmixing, scatters, unmixing) / weights[:, None]
    np.fill_diagonal(edge_variance, 0)
    remainder = np.zeros_like(spectra)
    sampler = EndmemberSampler(
        subspace,
        prior,
        options.seed % 2**63,
        remainder,
        edge_variance,
        1.0,
        tied,
        impurity_for(edge_variance),
    )
    return sampler, projected, _band_deviations(sample, spectra, shares)
