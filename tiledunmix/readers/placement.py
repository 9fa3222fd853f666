"""Putting results on the map when they were not computed on the output grid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tiledunmix.grid import Grid, Window
from tiledunmix.readers import files
from tiledunmix.readers.layout.parts import Part


class Layered(Protocol):
    def layers(self, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]: ...


@dataclass(frozen=True)
class Placement:
    """Which canvas pixel each output pixel shows: always the nearest, never a blend."""

    grid: Grid
    parts: tuple[Part, ...]
    footprints: tuple[Window, ...]  # On the output grid: a window that holds each part.

    def layers(self, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Canvas rows and columns for a window of the output, -1 for none, from each input there in turn."""
        for part, footprint in zip(self.parts, self.footprints, strict=True):
            if not footprint.intersection(window):
                continue
            with files.reading(part.source.name):
                rows, columns = part.source.locate(*self.grid.centres(window), self.grid.crs)
            rows, columns = rows - part.crop.row, columns - part.crop.column
            found = (rows >= 0) & (rows < part.crop.height) & (columns >= 0) & (columns < part.crop.width)
            if found.any():
                yield (
                    np.where(found, rows + part.window.row, -1),
                    np.where(found, columns + part.window.column, -1),
                )


def gather(placement: Layered, window: Window, read: Callable[[Window], np.ndarray]) -> np.ndarray | None:
    """A window of the output, (..., row, column), or None if no input reaches it.

    `read` gives a window of the canvas, NaN where it is empty. The first input with data at a pixel gives it.
    """
    placed = None
    empty = np.ones((window.height, window.width), bool)
    for rows, columns in placement.layers(window):
        wanted = empty & (rows >= 0)
        if not wanted.any():
            continue
        box = Window.around(rows[wanted], columns[wanted])
        values = read(box)[..., rows[wanted] - box.row, columns[wanted] - box.column]
        if placed is None:
            placed = np.full((*values.shape[:-1], *empty.shape), np.nan, values.dtype)
        placed[..., wanted] = values
        empty[wanted] = np.isnan(values.reshape(-1, values.shape[-1])).all(axis=0)
    return placed
