"""The part of a map that is on the screen, and how finely it is drawn."""

import math
from typing import NamedTuple

from tiledunmix.grid import Grid, Window

# Bounds the memory that one picture takes, however large the screen.
_MOST_CELLS = 2**21
# Edges move outwards to a multiple of so many cells, so that a small pan needs no new picture.
_SNAP = 32


class Viewport(NamedTuple):
    """A window of an overview, in which a cell stands for `step` by `step` pixels."""

    cells: Window
    level: int

    @property
    def step(self) -> int:
        return 1 << self.level

    @property
    def pixels(self) -> Window:
        """It may overhang the map's far edges by less than a cell."""
        return Window(*(side * self.step for side in self.cells))

    def holds(self, other: "Viewport") -> bool:
        return self.level == other.level and self.cells.intersection(other.cells) == other.cells

    @classmethod
    def showing(cls, grid: Grid, window: Window, pixels_per_point: float) -> "Viewport | None":
        """With a cell for about each point of the screen. None if the window is off the map."""
        if not (visible := window.intersection(grid.window)):
            return None
        scale = min(max(pixels_per_point, 1), max(grid.shape))
        level = max(round(math.log2(scale)), math.ceil(math.log(visible.size / _MOST_CELLS, 4)))
        step, snap = 1 << level, _SNAP << level
        top, left = visible.row // snap * _SNAP, visible.column // snap * _SNAP
        bottom, right = (
            min(math.ceil(edge.stop / snap) * _SNAP, math.ceil(side / step))
            for edge, side in zip(visible.slices, grid.shape, strict=True)
        )
        return cls(Window(top, left, bottom - top, right - left), level)

    @classmethod
    def whole(cls, grid: Grid, points: int) -> "Viewport":
        """All of a map, on about so many points along its longer side."""
        viewport = cls.showing(grid, grid.window, max(grid.shape) / points)
        assert viewport
        return viewport
