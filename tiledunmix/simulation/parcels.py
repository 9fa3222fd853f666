"""The map of a landscape: which field lies where, and which class and site each field is."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from tiledunmix.simulation.recipe import Recipe

CELLS = 3  # along each side of a pixel: the ground is finer than the sensor
SPOT_SIDE = 4  # pixels
EVEN_SHARE = 0.3  # of the ground is divided equally, so that no common class is scarce
REACH = 3  # strips on either side in which a cell's nearest centre is sought
SHARE_STREAM, STRIP_STREAM, SPOT_STREAM = range(10, 13)


class Strip(NamedTuple):
    centres: np.ndarray  # (field, 2): down and across, in pixels
    sites: np.ndarray  # (field,)


class Parcels:
    """A field is the ground nearest to a random centre. Centres are drawn in strips, one field high."""

    def __init__(self, recipe: Recipe, field_size: float, site_counts: list[int]) -> None:
        """Sites are numbered through all the classes, of which each has `site_counts`."""
        self._recipe, self._size = recipe, field_size
        self._counts = np.array(site_counts)
        self._firsts = self._counts.cumsum() - self._counts
        common = len(site_counts) - recipe.rare
        uneven = recipe.random(SHARE_STREAM).dirichlet(np.ones(common))
        self._limits = np.cumsum(EVEN_SHARE / common + (1 - EVEN_SHARE) * uneven)[:-1]
        self._corners, self._spot_sites = self._spots(common)
        # A pixel more on either side, which the sensor's blur brings in.
        self._across = (np.arange(-CELLS, (recipe.width + 1) * CELLS) + 0.5) / CELLS
        self._near = lru_cache(1)(self._fields_near)

    def row(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's field and site, as (cell down, cell across). Fields are numbered anew in each row."""
        down = row + (np.arange(CELLS) + 0.5) / CELLS
        tree, field_sites = self._near(math.floor((row + 0.5) / self._size))
        fields = np.asarray(tree.query(np.stack(np.meshgrid(down, self._across, indexing="ij"), axis=-1))[1])
        sites = field_sites[fields]
        tops = self._corners[:, 0] - row * CELLS
        for spot in np.flatnonzero((tops > -SPOT_SIDE * CELLS) & (tops < CELLS)):
            left, side = self._corners[spot, 1] + CELLS, SPOT_SIDE * CELLS
            square = np.s_[max(tops[spot], 0) : tops[spot] + side, left : left + side]
            fields[square], sites[square] = len(field_sites) + spot, self._spot_sites[spot]
        return fields, sites

    def _fields_near(self, index: int) -> tuple[KDTree, np.ndarray]:
        strips = [self._strip(near) for near in range(index - REACH, index + REACH + 1)]
        centres, sites = map(np.concatenate, zip(*strips, strict=True))
        return KDTree(centres), sites

    def _strip(self, index: int) -> Strip:
        random = self._recipe.random(STRIP_STREAM, index % 2**32)  # Keys cannot be negative.
        count = math.ceil(self._recipe.width / self._size) + 2
        centres = self._size * random.uniform((index, -1), (index + 1, count - 1), (count, 2))
        # Even steps through the shares keep the classes of a small scene near them.
        classes = np.searchsorted(self._limits, (np.arange(count) + random.random()) / count)
        return Strip(centres, self._some_sites(classes, random))

    def _spots(self, common: int) -> tuple[np.ndarray, np.ndarray]:
        """The rare classes' squares, clear of the margins: their first cells (spot, 2), and their sites."""
        recipe, random = self._recipe, self._recipe.random(SPOT_STREAM)
        each = max(round(recipe.rare_share * recipe.height * recipe.width / SPOT_SIDE**2), 1)
        classes = np.repeat(np.arange(common, len(self._counts)), each)
        corners = np.empty((len(classes), 2), int)
        for corner in corners:
            corner[0] = random.integers(max(recipe.height - SPOT_SIDE, 0) * CELLS + 1)
            first, stop = recipe.swath(corner[0] // CELLS + SPOT_SIDE // 2)
            corner[1] = random.integers(first * CELLS, max(stop - SPOT_SIDE, first) * CELLS + 1)
        return corners, self._some_sites(classes, random)

    def _some_sites(self, classes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return self._firsts[classes] + random.integers(self._counts[classes])
