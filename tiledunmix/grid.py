"""Where pixels are: windows of an image, and an image's place on the map."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from tiledunmix.errors import InputError

# Headers round their coordinates, so grids that agree to this share of a pixel are one grid.
ALIGNMENT_TOLERANCE = 0.02
_POINTS_PER_EDGE = 21


class Window(NamedTuple):
    row: int
    column: int
    height: int
    width: int

    @property
    def size(self) -> int:
        return self.height * self.width

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.height), slice(self.column, self.column + self.width)

    def shifted(self, rows: int, columns: int) -> "Window":
        return Window(self.row + rows, self.column + columns, self.height, self.width)

    def within(self, outer: "Window") -> "Window":
        """This window, counted from the corner of `outer`."""
        return self.shifted(-outer.row, -outer.column)

    def intersection(self, other: "Window") -> "Window | None":
        row, column = max(self.row, other.row), max(self.column, other.column)
        height = min(self.row + self.height, other.row + other.height) - row
        width = min(self.column + self.width, other.column + other.width) - column
        return Window(row, column, height, width) if height > 0 and width > 0 else None

    @staticmethod
    def around(rows: Any, columns: Any) -> "Window":
        """The smallest window that holds these pixels."""
        row, column = int(np.min(rows)), int(np.min(columns))
        return Window(row, column, int(np.max(rows)) - row + 1, int(np.max(columns)) - column + 1)


def split(window: Window, shape: tuple[int, int]) -> Iterator[Window]:
    """The tiles of a window, row by row. Those on the far edges are smaller."""
    bottom, right = window.row + window.height, window.column + window.width
    for row in range(window.row, bottom, shape[0]):
        for column in range(window.column, right, shape[1]):
            yield Window(row, column, min(shape[0], bottom - row), min(shape[1], right - column))


def enclosing(windows: Sequence[Window]) -> Window:
    rows = [row for window in windows for row in (window.row, window.row + window.height - 1)]
    columns = [column for window in windows for column in (window.column, window.column + window.width - 1)]
    return Window.around(rows, columns)


@dataclass(frozen=True)
class Grid:
    """An image's size and place. `transform` takes (column, row) of a pixel's corner to the map."""

    height: int
    width: int
    transform: Affine | None = None
    crs: CRS | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def window(self) -> Window:
        return Window(0, 0, self.height, self.width)

    @property
    def rotated(self) -> bool:
        return self.transform is not None and (self.transform.b != 0 or self.transform.d != 0)

    @property
    def _to_map(self) -> Affine:
        return Affine.identity() if self.transform is None else self.transform

    def crop(self, window: Window) -> "Grid":
        """The grid of a window, which may reach beyond this one."""
        if self.transform is None:
            return Grid(window.height, window.width, None, self.crs)
        transform = self.transform @ Affine.translation(window.column, window.row)
        return Grid(window.height, window.width, transform, self.crs)

    def corners(self) -> list[tuple[float, float]]:
        """The outer corners on the map, from the first pixel's and along the first row."""
        pixels = (0, 0), (self.width, 0), (self.width, self.height), (0, self.height)
        return [self._to_map @ corner for corner in pixels]

    def centres(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Map x and y of the centre of each pixel in a window."""
        rows, columns = np.mgrid[window.slices]
        return _apply(self._to_map, columns + 0.5, rows + 0.5)

    def to_map(self, columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map x and y of places that are counted in pixels from the grid's corner."""
        return _apply(self._to_map, columns, rows)

    def to_pixels(self, x: np.ndarray, y: np.ndarray, crs: CRS | None) -> tuple[np.ndarray, np.ndarray]:
        """The reverse, from any CRS. Places that this one cannot show are not finite."""
        with np.errstate(invalid="ignore"):
            return _apply(~self._to_map, *reproject(x, y, crs, self.crs))

    def locate(self, x: np.ndarray, y: np.ndarray, crs: CRS | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Row and column of the pixel under each point, both -1 where it is off the grid."""
        columns, rows = self.to_pixels(x, y, crs)
        inside = (rows >= 0) & (rows < self.height) & (columns >= 0) & (columns < self.width)
        return np.where(inside, rows, -1).astype(np.int64), np.where(inside, columns, -1).astype(np.int64)

    def outline(self, crs: CRS | None) -> tuple[np.ndarray, np.ndarray]:
        """Points along the edges, which may be curved in another CRS."""
        corners = np.array([*self.corners(), self.corners()[0]])
        x, y = np.linspace(corners[:-1], corners[1:], _POINTS_PER_EDGE).reshape(-1, 2).T
        x, y = reproject(x, y, self.crs, crs)
        if not (np.isfinite(x) & np.isfinite(y)).all():
            raise InputError("One file lies outside the area of another's CRS. Check their georeferencing.")
        return x, y

    def footprint(self, other: "Grid") -> Window:
        """A window of this grid's pixels that holds all of `other`. It may reach beyond the edges."""
        columns, rows = _apply(~self._to_map, *other.outline(self.crs))
        return Window.around(np.floor(rows), np.floor(columns))

    def position_of(self, other: "Grid") -> Window | None:
        """Where `other` lies among this grid's pixels, or None if its pixels are not this grid's."""
        if self.transform is None or other.transform is None or self.crs != other.crs:
            return None
        found = np.array([~self.transform @ corner for corner in other.corners()])
        column, row = np.round(found[0])
        expected = np.array(Grid(*other.shape).corners()) + (column, row)
        if np.abs(found - expected).max() > ALIGNMENT_TOLERANCE:
            return None
        return Window(int(row), int(column), *other.shape)

    def coordinates(self) -> dict[str, Any]:
        """Coordinates for xarray: `spatial_ref`, and pixel centres `y` and `x` unless the grid is rotated."""
        if self.transform is None:
            return {}
        reference: dict[str, Any] = {
            "GeoTransform": " ".join(map(repr, map(float, self.transform.to_gdal())))
        }
        axes: dict[str, dict[str, str]] = {"X": {"axis": "X"}, "Y": {"axis": "Y"}}
        if self.crs is not None:
            import pyproj

            wkt = self.crs.to_wkt()
            crs = pyproj.CRS.from_wkt(wkt)
            reference |= crs.to_cf() | {"crs_wkt": wkt, "spatial_ref": wkt}
            axes |= {axis["axis"]: axis for axis in crs.cs_to_cf() if "axis" in axis}
        coordinates: dict[str, Any] = {"spatial_ref": ((), 0, reference)}
        if not self.rotated:
            y = self.transform.f + self.transform.e * (np.arange(self.height) + 0.5)
            x = self.transform.c + self.transform.a * (np.arange(self.width) + 0.5)
            coordinates |= {"y": ("y", y, axes["Y"]), "x": ("x", x, axes["X"])}
        return coordinates

    def to_json(self) -> dict[str, Any]:
        return {
            "height": self.height,
            "width": self.width,
            "transform": None if self.transform is None else [float(value) for value in self.transform[:6]],
            "crs": None if self.crs is None else self.crs.to_wkt(),
        }

    @staticmethod
    def from_json(record: dict[str, Any]) -> "Grid":
        transform = None if record["transform"] is None else Affine(*record["transform"])
        crs = None if record["crs"] is None else CRS.from_wkt(record["crs"])
        return Grid(record["height"], record["width"], transform, crs)


def north_up(grids: Sequence[Grid]) -> Grid:
    """The north-up grid that holds all these, in the first one's CRS and with the finest pixel size."""
    crs = grids[0].crs
    size = min(_pixel_size(grid, crs) for grid in grids)
    x, y = np.concatenate([grid.outline(crs) for grid in grids], axis=1)
    height, width = (math.ceil(np.ptp(axis) / size - 1e-6) for axis in (y, x))
    return Grid(height, width, Affine(size, 0, float(x.min()), 0, -size, float(y.max())), crs)


def reproject(x: np.ndarray, y: np.ndarray, source: CRS | None, target: CRS | None) -> tuple[Any, Any]:
    if source is None or target is None or source == target:
        return x, y
    return _transformer(source.to_wkt(), target.to_wkt()).transform(x, y)


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        names = " and ".join(repr(pyproj.CRS(wkt).name) for wkt in (source, target))
        raise InputError(f"No way is known between the CRSs {names}. Give the files one CRS.") from None


def _pixel_size(grid: Grid, crs: CRS | None) -> float:
    """The shorter side of the middle pixel, in the units of `crs`."""
    if grid.transform is not None and grid.crs == crs:
        a, b, _, d, e, _ = grid.transform[:6]
        return float(f"{min(math.hypot(a, d), math.hypot(b, e)):.12g}")
    x, y = reproject(*grid.centres(Window(grid.height // 2, grid.width // 2, 2, 2)), grid.crs, crs)
    return min(math.hypot(x[side] - x[0, 0], y[side] - y[0, 0]) for side in ((0, 1), (1, 0)))


def _apply(transform: Affine, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f
