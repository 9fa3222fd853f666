"""Sums of a raster over polygons, in which each pixel counts by the exact share of it that they cover.

By Green's theorem such a sum is an integral, around the outline, of the running sum along the raster's rows.
So a polygon costs in proportion to its outline and not its area, and polygons may overlap freely.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tiledunmix.grid import Window

# What rounding may leave of a pixel that a polygon only touches.
SLIVER = 1e-6
_PIECES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Outlines:
    """Polygons in columns and rows, as their edges but for those along a row, which add nothing."""

    # (edge, 5): the upper end's x and y, the lower end's, and +1 or -1 for the side on which the inside lies.
    edges: np.ndarray
    starts: np.ndarray  # each polygon's first edge, and then their count
    bounds: np.ndarray  # (polygon, 4): left, top, right, bottom; NaN for one that encloses nothing

    @classmethod
    def of_shapes(cls, geometries: np.ndarray) -> Outlines:
        """Of valid shapely geometries. Their points and lines enclose nothing."""
        import shapely

        parts, owner = geometries, np.arange(len(geometries))
        while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
            parts, whole = shapely.get_parts(parts, return_index=True)
            owner = owner[whole]
        rings, part = shapely.get_rings(parts, return_index=True)
        is_shell = np.diff(part, prepend=-1) > 0
        points, ring = shapely.get_coordinates(rings, return_index=True)
        first = np.flatnonzero(ring[1:] == ring[:-1])
        turn = np.where(shapely.is_ccw(rings) == is_shell, 1, -1)[ring[first]]
        return cls._of(points[first], points[first + 1], turn, owner[part[ring[first]]], len(geometries))

    @classmethod
    def of_quadrilaterals(cls, corners: np.ndarray) -> Outlines:
        """Of convex ones, given as (polygon, corner, x and y)."""
        turn, owner = np.sign(signed_areas(corners)).repeat(4), np.arange(len(corners)).repeat(4)
        ends = np.roll(corners, -1, axis=1)
        return cls._of(corners.reshape(-1, 2), ends.reshape(-1, 2), turn, owner, len(corners))

    @classmethod
    def _of(
        cls, start: np.ndarray, end: np.ndarray, turn: np.ndarray, owner: np.ndarray, count: int
    ) -> Outlines:
        down = np.sign(end[:, 1] - start[:, 1])
        ends = np.where(down[:, None] > 0, np.hstack([start, end]), np.hstack([end, start]))
        edges = np.column_stack([ends, down * turn])[down != 0]
        starts = np.searchsorted(owner[down != 0], np.arange(count + 1))
        bounds, some = np.full((count, 4), np.nan), np.diff(starts) > 0
        for side, extreme in ((slice(0, 2), np.minimum), (slice(2, 4), np.maximum)):
            bounds[some, side] = extreme.reduceat(extreme(edges[:, :2], edges[:, 2:4]), starts[:-1][some])
        return cls(edges, starts, bounds)

    def __len__(self) -> int:
        return len(self.bounds)

    def reaching(self, window: Window) -> np.ndarray:
        """The polygons whose bounds overlap a window."""
        left, top, right, bottom = self.bounds.T
        across = (right > window.column) & (left < window.column + window.width)
        return np.flatnonzero(across & (bottom > window.row) & (top < window.row + window.height))

    def part_of(self, window: Window) -> Window | None:
        """As much of a window as the polygons need."""
        bounds = self.bounds[self.reaching(window)]
        if not len(bounds):
            return None
        (left, top), (right, bottom) = np.floor(bounds[:, :2].min(axis=0)), np.ceil(bounds[:, 2:].max(axis=0))
        return window.intersection(Window.around([top, bottom - 1], [left, right - 1]))

    def sums(self, window: Window, layers: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The polygons that reach a window, and their sums (polygon, layer) of its finite layers."""
        near = self.reaching(window)
        owner, step = _repeated(np.diff(self.starts)[near])
        edges = self.edges[self.starts[near][owner] + step] - (*(window.column, window.row) * 2, 0)
        beside = (edges[:, 3] > 0) & (edges[:, 1] < window.height)
        edges, owner = edges[beside], owner[beside]
        lengths = np.abs(edges[:, 2:4] - edges[:, :2]).clip(0, (window.width, window.height)).sum(axis=1) + 2
        batch = np.bincount(owner, lengths, len(near)).cumsum() // _PIECES_AT_ONCE
        sums = np.zeros((len(near), len(layers)))
        for number in np.unique(batch[owner]):
            taken = batch[owner] == number
            sums += _integrals(edges[taken], owner[taken], len(near), window, layers)
        return near, sums


def pixel_corners(places: np.ndarray) -> np.ndarray:
    """The quadrilaterals of pixels, from their rows and columns."""
    return np.asarray(places[:, None, ::-1] + np.array([(0.0, 0), (1, 0), (1, 1), (0, 1)]))


def signed_areas(corners: np.ndarray) -> np.ndarray:
    (ax, ay), (bx, by) = (corners[:, 2] - corners[:, 0]).T, (corners[:, 3] - corners[:, 1]).T
    return np.asarray(ax * by - ay * bx) / 2


def _integrals(
    edges: np.ndarray, owner: np.ndarray, count: int, window: Window, layers: Sequence[np.ndarray]
) -> np.ndarray:
    edge, pixel, height, across = _pieces(edges, window)
    # The running sum is needed only on either side of the pixels that an edge passes through.
    needed = np.zeros(window.size + 1, bool)
    needed[pixel] = needed[pixel + 1] = needed[0] = needed[-1] = True
    marks = np.flatnonzero(needed)
    rank = np.empty(len(needed), np.int32)
    rank[marks] = np.arange(len(marks))
    weights = np.column_stack([height * (1 - across), height * across]).ravel()
    before = rank[pixel]
    starts = 2 * np.searchsorted(owner[edge], np.arange(count + 1)).astype(np.int32)
    matrix = sparse.csr_array(
        (weights, np.column_stack([before, before + 1]).ravel(), starts), (count, len(marks))
    )
    # It runs on from row to row: an outline leaves each row as often as it enters, so that cancels.
    running = np.zeros((len(marks), len(layers)))
    for column, layer in zip(running.T, layers, strict=True):
        column[1:] = np.add.reduceat(layer.ravel(), marks[:-1])
    return np.asarray(matrix @ running.cumsum(axis=0, out=running))


def _pieces(edges: np.ndarray, window: Window) -> tuple[np.ndarray, ...]:
    """Edges cut at the pixels' sides: each piece's edge, flat pixel, signed height, and middle in that pixel.

    What lies left or right of the window is moved onto its side.
    """
    x0, y0, x1, y1, side = np.ascontiguousarray(edges.T)
    slope, top, bottom = (x1 - x0) / (y1 - y0), np.maximum(y0, 0), np.minimum(y1, window.height)
    edge, step = _repeated((np.ceil(bottom) - np.floor(top)).astype(int))
    row = top.astype(int)[edge] + step
    upper, lower = np.maximum(top[edge], row), np.minimum(bottom[edge], row + 1)
    x, y, slope = x0[edge], y0[edge], slope[edge]
    ends = x + (upper - y) * slope, x + (lower - y) * slope
    left, right = np.minimum(*ends), np.maximum(*ends)

    first, last = (np.floor(end.clip(-1, window.width)).astype(int) for end in (left, right))
    piece, step = _repeated(last - first + 1)
    column, width = first[piece] + step, (right - left)[piece]
    start = np.where(step == 0, left[piece], column)
    stop = np.where(column == last[piece], right[piece], column + 1)
    share = np.divide(stop - start, width, out=np.ones(len(piece)), where=width > 0)
    column = column.clip(0, window.width - 1)
    height = ((lower - upper) * side[edge])[piece] * share
    return edge[piece], row[piece] * window.width + column, height, ((start + stop) / 2 - column).clip(0, 1)


def _repeated(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its count says, and which of those times it is."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (counts.cumsum() - counts)[index]
