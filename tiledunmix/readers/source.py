"""What every format's reader returns."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from tiledunmix.grid import Grid, Window


class Pixels(Protocol):
    """Stored values. Picklable, with no open handle, so any thread of any worker can read."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Bands, rows, columns."""

    @property
    def dtype(self) -> np.dtype: ...

    @property
    def chunks(self) -> tuple[int, int]:
        """The rows and columns that are decoded together; (1, 1) if any window is as cheap as another."""

    def read(self, window: Window) -> np.ndarray:
        """(band, row, column) values as stored, in any memory order."""


@dataclass(frozen=True)
class Swath:
    """Ties pixels in sensor geometry to the map."""

    grid: Grid
    table: Pixels  # On `grid`: the swath's row and column, counted from one; zero where empty.
    positions: Pixels | None  # On the swath: longitude and latitude.

    def lookup(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The swath pixels that these pixels of `grid` show; -1 for none, given and returned."""
        table = np.nan_to_num(values_at(self.table, rows, columns)).astype(np.int64)
        rows, columns = np.where((table > 0).all(axis=0), table - 1, -1)
        return rows, columns


@dataclass
class Source:
    """An input or a mask once it is opened: its pixels, and all that it declares."""

    name: str
    format: str
    pixels: Pixels
    grid: Grid
    files: tuple[str, ...] = ()
    variable: str | None = None
    swath: Swath | None = None
    wavelength: np.ndarray | None = None  # nm
    fwhm: np.ndarray | None = None  # nm
    band_numbers: np.ndarray | None = None  # For a cube cut from a file: its bands' indices there.
    band_names: tuple[str, ...] = ()
    bad_bands: dict[str, np.ndarray] = field(default_factory=dict)  # reason: a flag for each band
    nodata: tuple[float, ...] = ()
    valid_range: tuple[float, float] | None = None  # Stored values beyond it are nodata.
    fill_factors: tuple[np.ndarray, ...] = ()  # Factors by band that a provider applied, to its fill too.
    padding: float | None = None  # Empty pixels hold this in every band, but single bands may too.
    nan_masks: bool = False  # Of a mask: whether NaN counts as nonzero.
    gain: Any = 1.0  # value = stored × gain + offset; each a number, or one for each band
    offset: Any = 0.0
    radiance: str | None = None  # What shows that the values are radiance, as a clause.
    sensor: str | None = None  # among `SENSORS`
    product: bool = False  # Whether a provider's metadata gave the scale.
    clouds: Pixels | None = None  # Nonzero where the product's own flags hide the ground.
    # The tags or attributes, in lower case, until they have been searched for a scale.
    attributes: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def band_count(self) -> int:
        return self.pixels.shape[0]

    @property
    def numbers(self) -> np.ndarray:
        """By which a result knows the bands."""
        return np.arange(self.band_count) if self.band_numbers is None else self.band_numbers

    @property
    def map_grid(self) -> Grid:
        return self.grid if self.swath is None else self.swath.grid

    def locate(self, x: np.ndarray, y: np.ndarray, crs: Any) -> tuple[np.ndarray, np.ndarray]:
        """The stored row and column at each map position; -1 for none."""
        rows, columns = self.map_grid.locate(x, y, crs)
        if self.swath is None:
            return rows, columns
        rows, columns = self.swath.lookup(rows, columns)
        outside = (rows >= self.grid.height) | (columns >= self.grid.width)
        return np.where(outside, -1, rows), np.where(outside, -1, columns)


def values_at(pixels: Pixels, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(band, ...) values of scattered pixels, zero where the row is -1."""
    values = np.zeros((pixels.shape[0], *rows.shape), pixels.dtype)
    if (found := rows >= 0).any():
        box = Window.around(rows[found], columns[found])
        values[:, found] = pixels.read(box)[:, rows[found] - box.row, columns[found] - box.column]
    return values
