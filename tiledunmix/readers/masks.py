"""Masks: rasters whose nonzero pixels are left out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.readers.source import Source, values_at


@dataclass(frozen=True)
class Mask:
    source: Source
    # The mask's row and column at the cube's first pixel; None if map positions relate the two.
    origin: tuple[int, int] | None

    def flags(self, cube: Source, window: Window) -> np.ndarray:
        """Which pixels of a window of the cube are masked. Those beyond the mask's edges are not."""
        if self.origin is None:
            positions = _positions(cube, window)
            return np.any(values_at(self.source.pixels, *self.source.locate(*positions)) != 0, axis=0)
        flags = np.zeros((window.height, window.width), bool)
        wanted = window.shifted(*self.origin)
        if shared := wanted.intersection(self.source.grid.window):
            flags[shared.within(wanted).slices] = np.any(self.source.pixels.read(shared) != 0, axis=0)
        return flags


def _positions(cube: Source, window: Window) -> tuple[np.ndarray, np.ndarray, object]:
    if cube.swath is not None and cube.swath.positions is not None:
        longitude, latitude = cube.swath.positions.read(window)
        return longitude, latitude, cube.swath.grid.crs
    return *cube.grid.centres(window), cube.grid.crs


def masks_for(cube: Source, masks: Sequence[Source], canvas: Grid | None, place: Window) -> tuple[Mask, ...]:
    """The masks that bear on one input, which fills `place` on a canvas that a mask may have the shape of."""
    found = []
    for mask in masks:
        if mask.swath is not None and cube.swath is not None:
            if mask.grid == cube.grid and mask.map_grid.position_of(cube.map_grid) == mask.map_grid.window:
                found.append(Mask(mask, (0, 0)))
        elif mask.map_grid.transform is None or cube.map_grid.transform is None:
            found.append(_by_shape(mask, canvas, place))
        elif cube.swath is not None and cube.swath.positions is None:
            raise InputError(
                f"{cube.name} gives no longitude and latitude for its pixels, so {mask.name} cannot be "
                "laid on it. Give a mask with the rows and columns of the swath and no georeferencing."
            )
        elif aligned := mask.grid.position_of(cube.grid):
            if aligned.intersection(mask.grid.window):
                found.append(Mask(mask, (aligned.row, aligned.column)))
        elif mask.map_grid.footprint(cube.map_grid).intersection(mask.map_grid.window):
            found.append(Mask(mask, None))
    return tuple(found)


def _by_shape(mask: Source, canvas: Grid | None, place: Window) -> Mask:
    if canvas is None:
        raise InputError(f"The inputs are on different grids, so the mask {mask.name} must be georeferenced.")
    if mask.grid.shape != canvas.shape:
        raise InputError(
            f"The mask {mask.name} has {mask.grid.height} × {mask.grid.width} pixels and the cube "
            f"{canvas.height} × {canvas.width}. Give a mask of the whole cube's size, or georeference both."
        )
    return Mask(mask, (place.row, place.column))
