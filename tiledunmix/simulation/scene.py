"""Draw any rows of a simulated scene. Random streams are keyed by row, so the cut does not matter."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.simulation.patches import MODES, Fields, Spots, variation_modes
from tiledunmix.simulation.recipe import (
    DEFAULT_BANDS,
    DEFAULT_ENDMEMBERS,
    Materials,
    Recipe,
    built_in_materials,
)

PATCH_CONTRAST = 0.65  # deviation of the fields; higher gives more pure pixels
TEXTURE = 0.1  # deviation of the independent part of each pixel's field
DIMMEST = 0.05  # the least brightness of a pixel
BLOCK_VALUES = 4_000_000
FIELD_STREAM, MIXING_STREAM, NOISE_STREAM, VARIATION_STREAM, SPOT_STREAM = range(5)


@dataclass(frozen=True)
class Simulated:
    """Rows of a scene with their truth. Pixels in the margins are NaN throughout."""

    cube: np.ndarray  # (y, x, band) float32
    abundances: np.ndarray  # (y, x, endmember)
    brightness: np.ndarray  # (y, x)
    names: tuple[str, ...]
    spectra: np.ndarray  # (endmember, band)
    wavelength: np.ndarray | None
    noise_sd: float

    @property
    def values(self) -> np.ndarray:
        """The cube as (band, pixel), pixels in row order."""
        return np.ascontiguousarray(self.cube.reshape(-1, self.cube.shape[-1]).T)


class Simulator:
    def __init__(self, recipe: Recipe, materials: Materials) -> None:
        self.recipe, self.materials = recipe, materials
        self.count, self.bands = materials.spectra.shape
        self.common = recipe.common(self.count)
        size = recipe.height, recipe.width
        # A field for each common material, and one for brightness.
        self._fields = Fields(self.common + 1, *size, recipe.random(FIELD_STREAM))
        self._spots = [
            Spots(recipe.rare_share, *size, recipe.random(SPOT_STREAM, rare)) for rare in range(recipe.rare)
        ]
        if recipe.variation:
            random = recipe.random(VARIATION_STREAM)
            self._modes = variation_modes(materials.spectra, recipe.variation, random).astype(np.float32)
            self._variation = Fields(self.count * MODES, *size, random)
        self.noise_sd = recipe.noise_sd(self._signal_power())

    def rows(self, start: int, stop: int) -> Simulated:
        width, materials = self.recipe.width, self.materials
        spectra = materials.spectra.T.astype(np.float32)
        lines = np.empty((stop - start, self.bands, width), np.float32)
        abundances = np.empty((stop - start, width, self.count))
        brightness = np.empty((stop - start, width))
        for index, row in enumerate(range(start, stop)):
            fractions, light = self._mixing(row)
            self.recipe.random(NOISE_STREAM, row).standard_normal(dtype=np.float32, out=lines[index])
            lines[index] *= self.noise_sd
            lines[index] += spectra @ (fractions.T * light).astype(np.float32)
            if self.recipe.variation:
                amounts = self._variation.row(row) * np.repeat(fractions.T * light, MODES, axis=0)
                lines[index] += self._modes.reshape(-1, self.bands).T @ amounts.astype(np.float32)
            outside = self._margin(row)
            lines[index][:, outside] = fractions[outside] = light[outside] = np.nan
            abundances[index], brightness[index] = fractions, light
        return Simulated(
            lines.transpose(0, 2, 1),
            abundances,
            brightness,
            materials.names,
            materials.spectra,
            materials.wavelength,
            self.noise_sd,
        )

    def _mixing(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """A row's abundances (x, endmember) and brightness (x)."""
        recipe, random = self.recipe, self.recipe.random(MIXING_STREAM, row)
        fields = self._fields.row(row)
        texture = random.standard_normal(fields.shape)
        if recipe.abundances == "sparse":
            abundances = _project_on_simplex((PATCH_CONTRAST * fields[:-1] + TEXTURE * texture[:-1]).T)
        else:
            abundances = self._dirichlet(random)
        for spots in self._spots:
            cover = spots.row(row)[:, None]
            abundances = np.hstack([abundances * (1 - cover), cover])
        light = 0.96 * fields[-1] + 0.28 * texture[-1] if recipe.shading else texture[-1]  # unit variance
        return abundances, np.maximum(1 + recipe.brightness_sd * light, DIMMEST)

    def _dirichlet(self, random: np.random.Generator) -> np.ndarray:
        recipe = self.recipe
        abundances = np.empty((recipe.width, self.common))
        missing = np.arange(recipe.width)
        for _ in range(2000):
            abundances[missing] = random.dirichlet([recipe.concentration] * self.common, missing.size)
            missing = missing[abundances[missing].max(axis=1) > recipe.max_abundance]
            if not missing.size:
                return abundances
        raise InputError(
            f"Hardly any mixture of {self.common} materials stays below --max-abundance "
            f"{recipe.max_abundance:g}. Raise it, or raise --concentration."
        )

    def _margin(self, row: int) -> np.ndarray:
        first, stop = self.recipe.swath(row)
        columns = np.arange(self.recipe.width)
        return (columns < first) | (columns >= stop)

    def _signal_power(self) -> float:
        rows = np.unique(np.linspace(0, self.recipe.height - 1, 200).astype(int))
        gram = self.materials.spectra @ self.materials.spectra.T / self.bands
        powers = []
        for row in rows:
            abundances, brightness = self._mixing(int(row))
            powers.append(np.mean(np.sum(abundances @ gram * abundances, axis=1) * brightness**2))
        return float(np.mean(powers))


def blocks(recipe: Recipe, bands: int) -> Iterator[tuple[int, int]]:
    """Where the rows start and stop that cut the whole scene into some megabytes at a time."""
    step = max(1, BLOCK_VALUES // (recipe.width * bands))
    for start in range(0, recipe.height, step):
        yield start, min(start + step, recipe.height)


def _project_on_simplex(points: np.ndarray) -> np.ndarray:
    """The nearest point of the simplex has exact zeros wherever a material's field is low."""
    running = np.cumsum(np.sort(points, axis=1)[:, ::-1], axis=1)
    threshold = ((running - 1) / np.arange(1, points.shape[1] + 1)).max(axis=1, keepdims=True)
    return np.maximum(points - threshold, 0)


def simulate(
    endmembers: int = DEFAULT_ENDMEMBERS,
    bands: int = DEFAULT_BANDS,
    *,
    spectra: np.ndarray | None = None,
    **recipe: Any,
) -> Simulated:
    """A whole scene in memory, from built-in materials or `spectra`. Other keywords are `Recipe`'s."""
    if spectra is None:
        materials = built_in_materials(endmembers, bands)
    else:
        names = tuple(f"material {number + 1}" for number in range(len(spectra)))
        materials = Materials(names, np.asarray(spectra, float))
    simulator = Simulator(Recipe(**recipe), materials)
    return simulator.rows(0, simulator.recipe.height)
