"""A reference raster's layers, averaged over each pixel of a result, a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from affine import Affine

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window, split
from tiledunmix.readers.layout.coverage import Outlines, pixel_corners, signed_areas

# More would hardly change any figure, and memory stays bounded.
MOST_PLOTS = 200_000
_MAPPED = 0.99  # of a pixel, for its fractions to count as known
_READ_SIDE, _BLOCK_SIDE = 1024, 256

# A window's layers. The first is one where the reference has data; all are zero elsewhere.
Layers = Callable[[Window], np.ndarray]


class Averages(NamedTuple):
    places: np.ndarray  # (pixel, 2): row and column
    values: np.ndarray  # (pixel, layer)
    mapped: int  # of the pixels before they were thinned


def in_common(name: str, source: Grid, target: Grid) -> tuple[Grid, Grid]:
    """The two grids in coordinates that relate them."""
    if source.transform is not None and target.transform is not None:
        if (source.crs is None) == (target.crs is None):
            return source, target
        if replace(source, crs=target.crs).position_of(target) is not None:
            return replace(source, crs=None), replace(target, crs=None)
        which = name if source.crs is None else "The result"
        raise InputError(
            f"{which} declares no CRS, so the two cannot be laid on each other. Give both theirs."
        )
    times = source.height // target.height
    if source.shape != (times * target.height, times * target.width):
        raise InputError(
            f"{name if source.transform is None else 'The result'} has no georeferencing, and the "
            f"reference's {source.height} × {source.width} pixels are no multiple of the result's "
            f"{target.height} × {target.width}. Georeference both, or give a raster of exactly the same "
            "ground."
        )
    return Grid(*source.shape, Affine.identity()), Grid(*target.shape, Affine.scale(times))


def corners_in(other: Grid, grid: Grid, places: np.ndarray) -> np.ndarray:
    """(pixel, corner, x and y) of some pixels of `grid`, in the columns and rows of `other`."""
    corners = pixel_corners(places)
    return np.stack(other.to_pixels(*grid.to_map(corners[..., 0], corners[..., 1]), grid.crs), axis=-1)


def fineness(source: Grid, target: Grid) -> float:
    """How many of the source's pixels lie along one of the target's."""
    middle = corners_in(source, target, np.array([target.shape]) // 2)
    return float(np.nan_to_num(np.sqrt(abs(signed_areas(middle)[0])), nan=1, posinf=1))


def averaged(layers: Layers, source: Grid, target: Grid, region: Window, least: float = _MAPPED) -> Averages:
    """The pixels in a region of `target` that the source maps; a random sample, if they are very many."""
    rng, count = np.random.default_rng(0), 0
    kept: list[np.ndarray] = []
    for places, sums, areas in _blocks(layers, source, target, region):
        known = sums[:, 0] >= least * areas
        count += int(known.sum())
        kept.append(
            np.column_stack([rng.random(known.sum()), places[known], sums[known, 1:] / sums[known, :1]])
        )
        if sum(map(len, kept)) > 2 * MOST_PLOTS:
            kept = [_lowest(np.concatenate(kept))]
    rows = _lowest(np.concatenate(kept)) if kept else np.empty((0, 3))
    return Averages(rows[:, 1:3].astype(int), rows[:, 3:], count)


def _lowest(rows: np.ndarray) -> np.ndarray:
    return rows[np.sort(np.argsort(rows[:, 0])[:MOST_PLOTS])]


def _blocks(layers: Layers, source: Grid, target: Grid, region: Window) -> Iterator[tuple[np.ndarray, ...]]:
    """Each block's pixels, their sums of the layers, and their areas in the source's pixels."""
    aligned = target.position_of(source)
    side = int(np.clip(_READ_SIDE / fineness(source, target), 1, _BLOCK_SIDE))
    for block in split(region, (side, side)):
        places = np.mgrid[block.slices].reshape(2, -1).T
        if aligned is not None and aligned.intersection(block) == block:
            yield places, layers(block.within(aligned)).reshape(-1, block.size).T, np.ones(block.size)
            continue
        corners = corners_in(source, target, places)
        outlines = Outlines.of_quadrilaterals(corners)
        if (window := outlines.part_of(source.window)) is not None and (values := layers(window))[0].any():
            near, sums = outlines.sums(window, list(values))
            yield places[near], sums.round(9), np.abs(signed_areas(corners[near]))
