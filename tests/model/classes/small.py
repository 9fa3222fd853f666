"""A library small enough to enumerate, and labelled scenes with a known truth."""

import csv
from types import SimpleNamespace

import numpy as np
import rasterio

from tiledunmix.model.angles import unit
from tiledunmix.model.classes.kernel.proposals import link_members
from tiledunmix.model.classes.sampler import ClassSampler
from tiledunmix.model.classes.state import Layout
from tiledunmix.model.subspace.axes import Subspace
from tiledunmix.simulation import built_in_materials

MEMBERS = np.array(
    [[1.0, 0.2, 0.1, 0.3], [0.7, 0.3, 0.1, 0.1], [0.3, 0.9, 0.2, 0.2], [0.15, 0.1, 0.25, 0.05]]
)
LABELS = np.array([0, 0, 1, 2])
DEVIATIONS = np.array([0.12, 0.1, 0.08, 0.1])
DARK = 0.3
GRID = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 380000, 0, -30, 5820000)}


def small_sampler(prior, slots, seed=0):
    # Uneven, so that a move which miscounts the links is seen.
    links = link_members(unit(MEMBERS), np.array([0.1, 0.4, 0.3, 0.2]), np.random.default_rng(0))
    subspace = Subspace(np.ones(4), np.zeros(4), np.eye(4))
    return ClassSampler(subspace, DEVIATIONS, DARK, MEMBERS, links, Layout(LABELS, slots), prior, seed)


def labelled_scene(sizes=(6, 4, 5), shape=(24, 20), bands=40, seen=True, seed=0):
    """Pixels of one or two classes. With `seen`, of the library's own members; else of others like them."""
    rng, materials = np.random.default_rng(seed), built_in_materials(len(sizes), bands)
    labels, waves = np.repeat(np.arange(len(sizes)), sizes), np.linspace(0, np.pi, bands)

    def varied():
        bends = rng.normal(0, 0.06, (len(labels), 5)) @ np.cos(np.arange(5)[:, None] * waves)
        return materials.spectra[labels] * np.exp(bends)

    library, pixels = varied(), shape[0] * shape[1]
    ground = library if seen else varied()
    shares = rng.exponential(size=(pixels, len(sizes)))
    shares *= rng.random(shares.shape).argsort(axis=1) < rng.integers(1, 3, (pixels, 1))
    shares /= shares.sum(axis=1, keepdims=True)
    members = np.cumsum([0, *sizes[:-1]]) + rng.integers(0, sizes, shares.shape)
    values = np.einsum("pc,pcb->pb", shares, ground[members]) * rng.uniform(0.7, 1.1, (pixels, 1))
    return SimpleNamespace(
        cube=(values + rng.normal(0, 0.001, values.shape)).reshape(*shape, bands).astype(np.float32),
        fractions=shares.T.reshape(-1, *shape),
        members=members.T.reshape(-1, *shape),
        library=library,
        labels=labels,
        wavelength=materials.wavelength,
    )


def write_cube(path, cube, wavelength):
    height, width, bands = cube.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, bands, dtype="float32", nodata=np.nan, **GRID
    ) as raster:
        raster.write(cube.transpose(2, 0, 1))
        raster.descriptions = [f"{centre} nm" for centre in wavelength]
    return path


def write_library(path, scene, names=("green", "bare", "built"), rows=slice(None)):
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["name", "cover", *scene.wavelength])
        for number in np.arange(len(scene.labels))[rows]:
            table.writerow([f"member {number}", names[scene.labels[number]], *scene.library[number]])
    return path
