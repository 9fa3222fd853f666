"""The suite's kinds of scene. Each kind makes another scene, with exact truth, for every seed."""

from pathlib import Path

import numpy as np
from accuracy_scenes import Scene, usgs_spectra, varying_scene
from landscapes import landscape

from tiledunmix.simulation import simulate

SIDE = 90
# The edges in nm of the bands of Sentinel-2 at 10 and 20 m, and of Landsat 8.
BROAD_BANDS = (
    ((458, 523), (543, 578), (650, 680), (698, 713), (733, 748), (773, 793), (785, 900), (855, 875),
     (1565, 1655), (2100, 2280)),
    ((433, 453), (450, 515), (525, 600), (630, 680), (845, 885), (1560, 1660), (2100, 2300)),
)  # fmt: skip


def _laid_out(seed: int):
    ground = landscape(seed, SIDE)
    return ground, Scene(ground.cube, ground.spectra, ground.fractions.reshape(-1, len(ground.names)).T)


def fields(data: Path, seed: int) -> Scene:
    return _laid_out(seed)[1]


def varying(data: Path, seed: int) -> Scene:
    """Four USGS spectra that vary by 3 degrees, and a rare one. Its truth is its spectrum in its one spot."""
    scene = varying_scene(seed, usgs_spectra(data, 5, np.random.default_rng(seed)))
    cover = scene.abundances[-1]
    spot = scene.values[:, cover == cover.max()].mean(axis=1)
    return Scene(scene.cube, np.vstack([scene.spectra[:-1], spot]), scene.abundances)


def never_pure(data: Path, seed: int) -> Scene:
    """Three to five USGS spectra that vary by 0.3 to 1.2 degrees. No fraction exceeds 0.7 or 0.85."""
    count = 3 + seed % 3
    scene = simulate(
        spectra=usgs_spectra(data, count, np.random.default_rng(seed)),
        height=SIDE,
        width=SIDE,
        abundances="dirichlet",
        max_abundance=(0.7, 0.85)[seed // 3 % 2],
        variation=(0.3, 0.6, 1.2, 0.6)[seed // 6 % 4],
        seed=seed,
    )
    return Scene(scene.cube, scene.spectra, scene.abundances.reshape(-1, count).T)


def few_bands(data: Path, seed: int) -> Scene:
    """A landscape as Sentinel-2 or Landsat would see it."""
    ground, scene = _laid_out(seed)
    low, high = np.transpose(BROAD_BANDS[seed // 12 % 2])
    outside = np.maximum(low - ground.wavelength[:, None], ground.wavelength[:, None] - high).clip(0)
    response = (outside == outside.min(axis=0)).astype(np.float32)
    response /= response.sum(axis=0)
    return Scene(scene.cube @ response, scene.spectra @ response, scene.abundances)


def few_samples(data: Path, seed: int) -> Scene:
    """A laboratory's table: 40 to 160 mixtures, with each material measured alone three times."""
    rng, count, size = np.random.default_rng(seed), 3 + seed % 2, (40, 80, 160)[seed % 3]
    spectra = usgs_spectra(data, count, rng)
    shares = rng.dirichlet(np.ones(count), size) * (rng.random((size, count)) < 0.8)
    shares[: 3 * count] = np.tile(np.eye(count), (3, 1))
    shares[~shares.any(axis=1)] = 1
    shares /= shares.sum(axis=1, keepdims=True)
    # Each material changes with the sample's temperature, say, by up to a few degrees.
    bends = rng.normal(0, 0.01 * (1 + seed // 6 % 3), (count, 5))
    bends = bends @ np.cos(np.pi * np.arange(1, 6)[:, None] * np.linspace(0, 1, spectra.shape[1]))
    table = shares @ spectra + rng.uniform(-1, 1, (size, 1)) * (shares @ (spectra * bends))
    table = table * rng.normal(1, 0.02, (size, 1)) + rng.normal(0, 0.001, table.shape)
    return Scene(table[:, None].astype(np.float32), spectra, shares.T)


KINDS = {
    "landscapes": fields,
    "USGS that vary, and a rare one": varying,
    "no pure pixels": never_pure,
    "few bands": few_bands,
    "few samples": few_samples,
}
