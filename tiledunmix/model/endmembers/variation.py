"""The varied model: `scaled`, with endmembers tied to their members, whose scatter shapes the error."""

from dataclasses import replace

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.endmembers.materials.inventory import Inventory
from tiledunmix.model.endmembers.preparation import PreparedSample, weighed
from tiledunmix.model.endmembers.priors import build_prior
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.options import ModelOptions
from tiledunmix.model.subspace.axes import PixelRows, subspace_through
from tiledunmix.model.subspace.noise import eigen

# This share of the error is taken as the same in all directions. Members cannot show variation that looks
# like mixing or like a change of brightness.
_EVEN_SHARE = 0.35
# A library spectrum that no members contradict counts as this many times its members, and as at least this
# many. Variation would otherwise draw it aside.
_TRUST, _LEAST_TRUST = 10.0, 300.0


def _scatters(endmembers: np.ndarray, pixels: PixelRows, shares: np.ndarray) -> np.ndarray:
    """(material, K, K): the covariance of each material's members about its ray, at a weight of 1."""
    coordinates, scatters = pixels.coordinates.astype(np.float64), []
    for ray, share in zip(unit(endmembers), shares, strict=True):
        errors = coordinates - np.outer(ray, ray @ coordinates)
        scatters.append((errors * (share * pixels.weights)) @ errors.T)
    return np.array(scatters)


def _band_deviations(sample: PreparedSample, inventory: Inventory, shares: np.ndarray) -> np.ndarray:
    """(material, band): how the members' shapes vary beyond the noise, with the error of their mean."""
    deviations = np.empty_like(inventory.spectra)
    for index, share in enumerate(shares):
        chosen = share > share.max() * np.finfo(np.float32).eps
        values, share = sample.values[:, chosen], share[chosen]
        ray = unit(values @ share)
        variance = (values - np.outer(ray, ray @ values)) ** 2 @ share
        own_error = np.maximum(variance, sample.noise**2) * np.sum(share**2)
        deviations[index] = np.sqrt(np.maximum(variance - sample.noise**2, 0) + own_error)
    return deviations


def set_up_varied(
    sample: PreparedSample, inventory: Inventory, options: ModelOptions, chain_pixels: int
) -> tuple[EndmemberSampler, np.ndarray, np.ndarray]:
    """A sampler, the projected sample, and the deviation of each spectrum from place to place."""
    count = len(inventory.spectra)
    subspace = subspace_through(inventory.spectra, sample.overview.scale, sample.moment)
    subspace, projected = weighed(subspace, sample)
    pixels, endmembers = PixelRows.of(projected), subspace.coordinates(inventory.spectra)
    prior = build_prior(True, subspace, pixels, sample.noise, count, options)
    dimensions = endmembers.shape[1]

    sizes = inventory.members.sum(axis=1, dtype=np.float64)
    shares = inventory.members / sizes[:, None]
    scatters = _scatters(shares @ pixels.coordinates.T, pixels, shares)
    areas = np.bincount((unit(endmembers) @ pixels.coordinates).argmax(axis=0), minlength=count)
    pooled = np.average(scatters, axis=0, weights=areas + 1)
    variance = max(np.trace(pooled) / dimensions, 1.0)
    spreads, axes = eigen((1 - _EVEN_SHARE) * pooled / variance + _EVEN_SHARE * np.eye(dimensions))
    subspace = replace(subspace, whitening=axes / np.sqrt(spreads) @ axes.T)
    pixels.coordinates[:] = subspace.whitened(pixels.coordinates)

    # Each endmember's prior is what its members alone would say, had they been known to be pure.
    weights = shares @ pixels.weights
    members = np.where(inventory.trusted, np.maximum(_TRUST * sizes, _LEAST_TRUST), sizes) * weights
    known = np.arange(count) < len(options.known_names)
    precision = (members / variance)[:, None] + prior.precision * known[:, None]
    prior = prior._replace(
        mean=subspace.coordinates(inventory.spectra),
        precision=precision * min(chain_pixels / projected.shape[1], 1),
        walls=np.ascontiguousarray(subspace.synthesis),
        least_noise=float(np.sqrt(variance)),
    )
    unmixing = np.linalg.pinv(prior.mean.T) @ subspace.whitening
    # How much of each other material a material's members seem to hold.
    edge_variance = np.einsum("ok,rkj,oj->ro", unmixing, scatters, unmixing) / weights[:, None]
    np.fill_diagonal(edge_variance, 0)
    remainder = np.zeros_like(inventory.spectra)
    tied = min(chain_pixels, projected.shape[1])
    sampler = EndmemberSampler(subspace, prior, options.seed % 2**63, remainder, edge_variance, 1.0, tied)
    return sampler, projected, _band_deviations(sample, inventory, shares)
