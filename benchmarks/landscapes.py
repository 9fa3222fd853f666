"""A landscape with exact truth for every seed, and its scores. Other benchmarks import this.

The spectra and their labels are those of Roberts et al. (2017), from Santa Barbara. Where TILEDUNMIX_DATA
is not set, made-up varieties of the built-in spectra stand in for them; figures from the two do not compare.
"""

import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
from affine import Affine
from scipy.optimize import linear_sum_assignment, nnls

from tiledunmix.model import angles
from tiledunmix.readers.library import read_library
from tiledunmix.simulation import Recipe, built_in_materials
from tiledunmix.simulation.files import write_library
from tiledunmix.simulation.ground import Ground, Site, made_up_sites, members
from tiledunmix.simulation.landscape import Landscape
from tiledunmix.simulation.parcels import SPOT_SIDE
from tiledunmix.simulation.recipe import CRS, ORIGIN

# Each material's surfaces, by the library's Level_2 and Level_7. A scene shows one of them.
MEASURED = {
    "green": ("GV IRGR", "GV PEAM", "GV CISP", "GV QUAG", "GV CEME", "GV BAPI"),
    "dry": ("NPV MAGF", "NPV BRNI"),
    "soil": ("SOIL SOIL", "SOIL SAND"),
    "grey": ("paved ASPHALT_ROAD", "paved ASPHALT_PARKING_LOT", "roof CONCRETE_ROOF", "roof COMMERCIAL_ROOF"),
    "tile": ("roof RED_TILE",),
    "water": ("water LAKE",),
    "rare": (
        "paved TENNIS_COURT",
        "turf ARTIFICIAL_TURF",
        "roof SOLAR_PANEL",
        "roof PAINTED_ROOF",
        "roof METAL_ROOF",
        "roof GREENHOUSE",
    ),
}
MADE_UP = {
    "green": ("grass",),
    "dry": ("dry grass",),
    "soil": ("soil",),
    "grey": ("concrete",),
    "tile": ("roof tile",),
    "water": ("water",),
    "rare": ("blue paint", "plastic", "metal roof"),
}
MADE_UP_BANDS = 60
FIELD_SIZES = (6, 2.5, 1.3)  # pixels
FEWEST_SITES, MOST_SITES, SPOTS = 2, 6, 3
BRIGHTNESS_SD, NOISE_SD, PIXEL_SIZE = 0.07, 0.002, 10
LEAST_GAP = 5  # degrees between a material and any mixture of the others
DARK = 0.04  # Below this mean reflectance, darkness tells a material apart and its angle says little.
TRIES = 300  # draws of sites for one set of materials, before other materials are tried
PRESENT, TOLERANCE, MISSED = 0.05, 0.01, 0.1  # the last is the share that a 90% interval may miss


class Scene(NamedTuple):
    cube: np.ndarray  # (y, x, band)
    wavelength: np.ndarray  # nm
    names: list[str]
    spectra: np.ndarray  # (material, band): the means over this scene's ground
    fractions: np.ndarray  # (y, x, material)
    library: np.ndarray  # (member, band): all the common materials' surfaces, at sites not in the scene
    labels: np.ndarray  # (member,): each one's material


def landscape(seed, side=90):
    """Green and two or three other materials, then perhaps "water", and on odd seeds "rare".

    Any twelve seeds in a row hold each field size with and without each of those two.
    """
    random, rare = np.random.default_rng(seed), seed % 2
    surfaces, wavelength = _surfaces(os.environ.get("TILEDUNMIX_DATA"))
    shown = _choose(surfaces, ["water"] * (seed // 6 % 2) + ["rare"] * rare, random)
    taken = {id(site) for sites in shown.values() for site in sites}
    others = {
        name: [site for sites in surfaces[name] for site in sites if id(site) not in taken]
        for name in shown
        if name != "rare"
    }
    spots = {"rare": 1, "rare_share": min(SPOTS * (SPOT_SIDE / side) ** 2, 0.05)} if rare else {}
    size = min(FIELD_SIZES[seed % 3], side / 5)  # A tiny scene needs fields enough for every material.
    recipe = Recipe(side, side, seed=seed, field_size=size, brightness_sd=BRIGHTNESS_SD, snr=np.inf, **spots)
    drawn = Landscape(recipe, Ground(shown, others, wavelength)).rows(0, side)
    # A sensor's noise does not fall with the scene's brightness, as that of a fixed ratio would.
    cube = drawn.cube + NOISE_SD * random.standard_normal(drawn.cube.shape, np.float32)
    _, labels, library = map(np.array, zip(*members(others), strict=True))
    return Scene(cube, wavelength, list(shown), drawn.spectra, drawn.abundances, library, labels)


def write(scene, folder):
    """The paths of the cube, a GeoTIFF, and of its library, whose classes are in the column `cover`."""
    cube, library = Path(folder, "landscape.tif"), Path(folder, "library.csv")
    cube.parent.mkdir(parents=True, exist_ok=True)
    shape = dict(zip(("height", "width", "count"), scene.cube.shape, strict=True))
    transform = Affine(PIXEL_SIZE, 0, ORIGIN[0], 0, -PIXEL_SIZE, ORIGIN[1])
    with rasterio.open(
        cube, "w", driver="GTiff", dtype="float32", crs=CRS, transform=transform, **shape
    ) as raster:
        raster.write(np.moveaxis(scene.cube, 2, 0))
        raster.descriptions = [f"{value:.9g} nm" for value in scene.wavelength]
    names = [f"member {number + 1}" for number in range(len(scene.labels))]
    write_library(library, scene.wavelength, zip(names, scene.labels, scene.library, strict=True))
    return cube, library


def match(scene, abundance):
    """By the maps, the order in which `abundance[..., order]` lines up with `scene.fractions`."""
    found, truth = (
        np.reshape(maps, (-1, maps.shape[-1])).T for maps in (np.asarray(abundance), scene.fractions)
    )
    if len(found) < len(truth):
        raise ValueError(f"{len(found)} endmembers cannot be matched to {len(truth)} materials.")
    return linear_sum_assignment(angles.unit(truth) @ angles.unit(found).T, maximize=True)[1]


def score(truth, abundance, lower, upper):
    """The mean absolute error, the share of present fractions that are held, and the mean interval score.

    The last charges a 90% interval for its width and for how far it misses, so that width alone cannot win.
    """
    truth, abundance, lower, upper = map(np.asarray, (truth, abundance, lower, upper))
    miss = np.abs(truth - np.clip(truth, lower, upper))
    return (
        float(np.mean(np.abs(abundance - truth))),
        float(np.mean(miss[truth > PRESENT] <= TOLERANCE)),
        float(np.mean(upper - lower + 2 / MISSED * miss)),
    )


@cache
def _surfaces(data):
    """For each material, the sites of each of its surfaces; and the wavelengths."""
    if data:
        table, (sites, wavelength) = MEASURED, _santa_barbara(Path(data))
    else:
        materials = built_in_materials(bands=MADE_UP_BANDS, select=sum(MADE_UP.values(), ()))
        table, sites, wavelength = MADE_UP, made_up_sites(materials), materials.wavelength
    return {name: [sites[surface] for surface in own] for name, own in table.items()}, wavelength


def _santa_barbara(data):
    (group,) = read_library(data / "libraries/santa_barbara/roberts2017_urban.sli").groups
    bands = [band for band in group.wavelength.argsort() if np.isfinite(group.values[:, band]).all()]
    spectra, rows = group.values[:, bands] / 10_000, {}
    columns = (group.columns[title] for title in ("Level_2", "Level_7", "Polygon_Unit_ID"))
    for row, (cover, surface, polygon) in enumerate(zip(*columns, strict=True)):
        rows.setdefault(f"{cover} {surface}", {}).setdefault(polygon, []).append(row)
    sites = {
        surface: [Site([group.names[row] for row in own], spectra[own]) for own in polygons.values()]
        for surface, polygons in rows.items()
    }
    return sites, group.wavelength[bands].round(1)


def _choose(surfaces, last, random):
    """The sites of each material in a scene, drawn until the materials can be told apart."""
    count = random.integers(2, 4)
    while True:
        names = [
            "green",
            *random.choice(["dry", "soil", "grey", "tile"], count, replace=False).tolist(),
            *last,
        ]
        for _ in range(TRIES):
            shown = {}
            for name in names:
                sites = surfaces[name][random.integers(len(surfaces[name]))]
                wanted = 1 if name == "rare" else random.integers(FEWEST_SITES, MOST_SITES + 1)
                shown[name] = [sites[index] for index in random.permutation(len(sites))[:wanted]]
            if _can_be_told_apart([np.vstack([site.spectra for site in own]) for own in shown.values()]):
                return shown


def _can_be_told_apart(materials):
    """Whether each mean is further from the others' mixtures than LEAST_GAP, and than its own spectra are."""
    bright = [spectra for spectra in materials if spectra.mean() > DARK]
    means = angles.unit([spectra.mean(axis=0) for spectra in bright])
    for index, spectra in enumerate(bright):
        distance = nnls(means[np.arange(len(means)) != index].T, means[index])[1]
        spread = np.sqrt(np.mean(angles.angles(spectra, means[index]) ** 2))
        if np.degrees(distance) < max(LEAST_GAP, spread):
            return False
    return True
