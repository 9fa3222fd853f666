"""Draw any rows of a landscape, as a sensor sees its fields. The cut does not matter."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array

from tiledunmix.errors import InputError
from tiledunmix.simulation.ground import Ground, mean_spectrum
from tiledunmix.simulation.parcels import CELLS, Parcels
from tiledunmix.simulation.patches import Fields
from tiledunmix.simulation.recipe import DEFAULT_FIELD_SIZE, Materials, Recipe
from tiledunmix.simulation.scene import DIMMEST, NOISE_STREAM, Simulated

BLUR = 0.45  # pixels: the deviation of the sensor's Gaussian, which is then about a pixel wide at half height
LIGHT_WAVE = 20.0  # pixels: the longest wave in the illumination
FEWEST_FIELDS = 4  # for each common class; with fewer, a scene often lacks one
POWER_ROWS = 30  # from which the signal's power is estimated
PART_STREAM, LIGHT_STREAM = range(20, 22)


class Landscape:
    def __init__(self, recipe: Recipe, ground: Ground) -> None:
        self.recipe, self._ground = recipe, ground
        size, common = recipe.field_size or DEFAULT_FIELD_SIZE, recipe.common(len(ground.scene))
        if recipe.height * recipe.width < FEWEST_FIELDS * common * size**2:
            raise InputError(
                f"{recipe.height} by {recipe.width} pixels hold too few fields of {size:g} pixels a side for "
                f"{common} classes. Lower --field-size, or raise --height and --width."
            )
        site_counts = [len(sites) for sites in ground.scene.values()]
        sites = [site.spectra for own in ground.scene.values() for site in own]
        self._spectra = np.concatenate(sites, dtype=float)
        self._sizes = np.array([len(site) for site in sites])
        self._firsts = self._sizes.cumsum() - self._sizes
        # (spectrum, class): ones and zeros
        self._classes = np.eye(len(site_counts)).repeat(site_counts, axis=0).repeat(self._sizes, axis=0)
        self._areas = np.zeros(len(self._spectra))
        self._parcels = Parcels(recipe, size, site_counts)
        self._light = Fields(1, recipe.height, recipe.width, recipe.random(LIGHT_STREAM), LIGHT_WAVE)
        self._parts = lru_cache(3)(self._draw_parts)
        self.noise_sd = recipe.noise_sd(self._signal_power()) if np.isfinite(recipe.snr) else 0.0

    @property
    def materials(self) -> Materials:
        """Each class's mean over the ground in the rows drawn so far, or over its sites if there is none."""
        scene, areas = self._ground.scene, self._classes.T * self._areas
        spectra = [
            np.average(self._spectra, axis=0, weights=own) if own.any() else mean_spectrum(sites)
            for own, sites in zip(areas, scene.values(), strict=True)
        ]
        return Materials(tuple(scene), np.array(spectra), self._ground.wavelength)

    def rows(self, start: int, stop: int) -> Simulated:
        shape = stop - start, self.recipe.width
        cube = np.full((*shape, self._spectra.shape[1]), np.nan, np.float32)
        abundances, brightness = np.full((*shape, self._classes.shape[1]), np.nan), np.full(shape, np.nan)
        for index, row in enumerate(range(start, stop)):
            swath = slice(*self.recipe.swath(row))
            weights, light = self._weights(row)[swath], self._brightness(row)[swath]
            noise = self.recipe.random(NOISE_STREAM, row).standard_normal(cube.shape[1:], np.float32)[swath]
            cube[index, swath] = light[:, None] * (weights @ self._spectra) + self.noise_sd * noise
            abundances[index, swath] = np.minimum(weights @ self._classes, 1)
            brightness[index, swath] = light
            self._areas += weights.sum(axis=0)
        seen = self.materials
        return Simulated(
            cube, abundances, brightness, seen.names, seen.spectra, seen.wavelength, self.noise_sd
        )

    def _weights(self, row: int) -> csr_array:
        """How much of each spectrum the sensor sees in each pixel, as (x, spectrum). Each row sums to one."""
        width, side = self.recipe.width, 3 * CELLS
        profile = np.exp(-0.5 * ((np.arange(side) - side // 2) / (BLUR * CELLS)) ** 2)
        spectra, shares = (
            # (x, which of the two spectra, cell down, cell across) over a pixel and its eight neighbours
            sliding_window_view(np.vstack(lines), (side, side), (0, 1))[0, ::CELLS]
            for lines in zip(*map(self._parts, (row - 1, row, row + 1)), strict=True)
        )
        seen = shares * np.outer(profile, profile) / profile.sum() ** 2
        weights = csr_array(
            (seen.ravel(), spectra.flatten(), np.arange(width + 1) * seen[0].size),
            (width, len(self._spectra)),
        )
        weights.sum_duplicates()
        return weights

    def _draw_parts(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's two spectra and their shares. They are the same where one field lies in one pixel."""
        random = self.recipe.random(PART_STREAM, row + 1)
        fields, sites = self._parcels.row(row)
        columns = np.arange(fields.shape[1]) // CELLS
        _, first_cells, parts = np.unique((fields * len(columns) + columns).ravel(), True, True)
        own = sites.ravel()[first_cells, None]
        spectra = self._firsts[own] + random.integers(self._sizes[own], size=(len(own), 2))
        shares = random.dirichlet((1, 1), len(own))
        return spectra[parts].reshape(*fields.shape, 2), shares[parts].reshape(*fields.shape, 2)

    def _brightness(self, row: int) -> np.ndarray:
        return np.maximum(1 + self.recipe.brightness_sd * self._light.row(row)[0], DIMMEST)

    def _signal_power(self) -> float:
        rows = np.unique(np.linspace(0, self.recipe.height - 1, POWER_ROWS).astype(int)).tolist()
        signals = (self._brightness(row)[:, None] * (self._weights(row) @ self._spectra) for row in rows)
        return float(np.mean([np.mean(signal**2) for signal in signals]))
