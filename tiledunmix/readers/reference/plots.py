"""What every form of reference data is read for, and what it is read into."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid

# A few plots may lie off a map by design, and fall on it by chance once their coordinates are exchanged.
_FEWEST_MISPLACED, _MISPLACED_SHARE = 3, 0.1


class Frame(NamedTuple):
    """What a reference has to fit: a result's grid, its endmembers and any samples of a table."""

    grid: Grid
    endmembers: tuple[str, ...]
    samples: tuple[str, ...] | None = None
    rearranged: bool = False  # whether those are no longer in the result's own rows

    def placed(self) -> Grid:
        """The grid, for whatever goes by its place on it."""
        if self.rearranged:
            raise InputError(
                "This dataset's samples were cut or sorted. Give a table with the column `sample`."
            )
        return self.grid


@dataclass
class Plots:
    """Places with known fractions. Each is the pixel at its `places`, unless it has a polygon."""

    name: str
    fractions: np.ndarray  # (plot, endmember), from 0 to 1; NaN where not given
    places: np.ndarray  # (plot, 2): row and column, which may be off the grid
    polygons: np.ndarray | None = None  # shapely objects in columns and rows
    sizes: np.ndarray | None = None  # of the whole polygons, in pixels
    # Whether classes without names were taken for the endmembers of their numbers.
    numbered: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def on_grid(places: np.ndarray, grid: Grid) -> np.ndarray:
    return np.asarray(((places >= 0) & (places < grid.shape)).all(axis=1))


def looks_swapped(as_given: np.ndarray, exchanged: np.ndarray) -> bool:
    """From which plots lie on the map by their coordinates, and which with the two exchanged."""
    if not as_given.any():
        return bool(exchanged.any())
    lost = np.count_nonzero(~as_given)
    return bool(exchanged.all() and lost >= max(_FEWEST_MISPLACED, _MISPLACED_SHARE * len(as_given)))
