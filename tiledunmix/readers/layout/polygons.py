"""Polygons as a mask: drawn on each input's own pixels, a window at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from affine import Affine

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.readers.source import Source, Swath
from tiledunmix.readers.text import counted
from tiledunmix.readers.vectors import read_layer


class Polygons:
    """The polygons of one file."""

    def __init__(self, location: str) -> None:
        import shapely

        layer = read_layer(location)
        polygons = _polygons_in(layer.geometries)
        self.location, self.name, self.count = location, layer.name, len(polygons)
        self._layer = replace(layer, geometries=polygons, fields={})
        others = int(np.isin(shapely.get_dimensions(layer.geometries), (0, 1)).sum())
        if others and not self.count:
            raise InputError(
                f"The mask {self.name} holds points or lines, which enclose no pixel. "
                "Give polygons; a GIS makes them with a buffer."
            )
        self.warnings = [] if self.count else [f"The mask {self.name} holds no polygon, so it masks nothing."]
        if others:
            self.warnings.append(
                f"Points and lines mask nothing, and {self.name} has {counted(others, 'such feature')}."
            )

    def drawn_on(self, masked: Source, place: Window) -> Source | None:
        """A raster with the rows and columns of one input, which fills `place`; None if none reaches it."""
        if not self.count:
            return None
        if masked.swath is not None and masked.swath.positions is None:
            raise InputError(
                f"{masked.name} gives no longitude and latitude for its pixels, so {self.name} cannot be "
                "laid on it. Give a mask with the rows and columns of the swath and no georeferencing."
            )
        if not len(polygons := self.within(masked.map_grid, place)):
            return None
        pixels = PolygonPixels(
            (1, *masked.grid.shape), polygons, masked.swath, self.location, masked.map_grid, place
        )
        return Source(self.name, "polygons", pixels, Grid(*masked.grid.shape), self._layer.files)

    def within(self, grid: Grid, place: Window) -> np.ndarray:
        """Those that reach an input's grid, in its columns and rows."""
        import shapely

        polygons = _polygons_in(self._layer.on(grid).geometries)
        if grid.transform is None:  # Such inputs are stacked, and a mask is of the whole stack.
            polygons = shapely.transform(polygons, lambda points: points - (place.column, place.row))
        return np.asarray(polygons[shapely.intersects(polygons, shapely.box(0, 0, grid.width, grid.height))])


def _polygons_in(geometries: np.ndarray) -> np.ndarray:
    import shapely

    while (shapely.get_type_id(geometries) > shapely.GeometryType.POLYGON).any():
        geometries = shapely.get_parts(geometries)
    return np.asarray(geometries[(shapely.get_dimensions(geometries) == 2) & ~shapely.is_empty(geometries)])


@dataclass(frozen=True, eq=False)
class PolygonPixels:
    """One where a pixel's centre lies in a polygon."""

    shape: tuple[int, int, int]
    polygons: np.ndarray  # in columns and rows: the input's, or those of its swath's map grid
    swath: Swath | None
    location: str  # With `grid` and `place`, what gives the polygons again.
    grid: Grid
    place: Window
    dtype = np.dtype(np.uint8)
    chunks = (1, 1)

    def read(self, window: Window) -> np.ndarray:
        flags = np.zeros((window.height, window.width), np.uint8)
        if self.swath is None:
            self._draw(window, flags)  # Much faster, and it gives a centre on a shared edge to one side.
        else:
            self._look_up(self.swath, window, flags)
        return flags[None]

    def _draw(self, window: Window, flags: np.ndarray) -> None:
        import shapely
        from rasterio.features import rasterize

        left, top, right, bottom = shapely.bounds(self.polygons).T
        near = (right > window.column) & (left < window.column + window.width)
        near &= (bottom > window.row) & (top < window.row + window.height)
        if near.any():
            # Mirrored, since GDAL takes a transform that is the identity for none at all.
            mirrored = shapely.transform(self.polygons[near], lambda points: points * (2, -2))
            transform = Affine.scale(2, -2) @ Affine.translation(window.column, window.row)
            rasterize(mirrored, out=flags, transform=transform)

    def _look_up(self, swath: Any, window: Window, flags: np.ndarray) -> None:
        columns, rows = ~swath.grid.transform @ tuple(swath.positions.read(window))
        flags[points_in(self.polygons, columns, rows, edges=True)] = 1


def points_in(polygons: Any, x: np.ndarray, y: np.ndarray, edges: bool) -> np.ndarray:
    """Which points lie in any of the polygons, or with `edges` also on an outline."""
    import shapely

    x, y = np.broadcast_arrays(x, y)
    inside, test = np.zeros(x.shape, bool), shapely.intersects_xy if edges else shapely.contains_xy
    # Copies, since they are prepared, and other threads may be using them.
    for polygon in shapely.transform(polygons, lambda points: points):
        left, top, right, bottom = polygon.bounds
        if (near := (x >= left) & (x <= right) & (y >= top) & (y <= bottom)).any():
            shapely.prepare(polygon)
            inside[near] |= test(polygon, x[near], y[near])
    return inside
