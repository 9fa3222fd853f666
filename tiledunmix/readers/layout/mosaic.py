"""Laying inputs out on one canvas, and choosing the output grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window, enclosing, north_up, split
from tiledunmix.readers.layout.masks import MaskInput, masks_for
from tiledunmix.readers.layout.parts import Part
from tiledunmix.readers.layout.polygons import Polygons
from tiledunmix.readers.limits import check_size
from tiledunmix.readers.placement import Placement
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import listed

_LOOKUP_TILE = (1024, 1024)
_OVERLAP_RULE = "Where they overlap, the first one listed that has a valid pixel gives the result."


@dataclass(frozen=True)
class Layout:
    parts: tuple[Part, ...]
    shape: tuple[int, int]  # of the canvas
    grid: Grid
    placement: Placement | None
    notes: tuple[str, ...]


def lay_out(sources: Sequence[Source], masks: Sequence[MaskInput], window: Window | None) -> Layout:
    """Inputs on one grid keep their places on it. Others are stacked, and their results placed afterwards."""
    _check_georeferencing(sources)
    grids = [source.map_grid for source in sources]
    if len(sources) == 1 and sources[0].swath is not None:
        return _swath(sources[0], masks, window)
    if grids[0].transform is None or len(sources) == 1:
        places = _stacked([source.grid.window for source in sources], [1] * len(sources))
        note = "The inputs have no georeferencing, so they are stacked top to bottom in the order given."
        return _side_by_side(sources, places, grids[0].crop(enclosing(places)), masks, window, note)
    positions = [position for grid in grids if (position := grids[0].position_of(grid))]
    if len(positions) < len(grids):
        note = (
            "The inputs are on different grids. Each is unmixed on its own pixels, and the results are "
            f"placed by nearest neighbour on a north-up grid in the first one's CRS. {_OVERLAP_RULE}"
        )
        return _placed(sources, north_up(grids), masks, window, note)
    extent = enclosing(positions)
    note = f"The inputs share one grid and form one mosaic. {_OVERLAP_RULE}"
    if any(source.swath is not None for source in sources):
        return _placed(sources, grids[0].crop(extent), masks, window, note)
    places = [position.within(extent) for position in positions]
    return _side_by_side(sources, places, grids[0].crop(extent), masks, window, note)


def _side_by_side(
    sources: Sequence[Source],
    places: Sequence[Window],
    grid: Grid,
    masks: Sequence[MaskInput],
    window: Window | None,
    note: str,
) -> Layout:
    window = _checked(window, grid)
    whole = [
        Part(source, source.grid.window, place, masks_for(source, masks, grid, place))
        for source, place in zip(sources, places, strict=True)
    ]
    _check_masks_apply(masks, whole)
    parts = [
        replace(part, crop=shared.within(part.window), window=shared.within(window))
        for part in whole
        if (shared := part.window.intersection(window))
    ]
    _check_not_empty(parts)
    notes = (note,) if len(sources) > 1 else ()
    return Layout(tuple(parts), (window.height, window.width), grid.crop(window), None, notes)


def _swath(source: Source, masks: Sequence[MaskInput], window: Window | None) -> Layout:
    layout = _side_by_side([source], [source.grid.window], source.grid, masks, window, "")
    grid = source.map_grid
    if window is not None:
        placement = Placement(grid, layout.parts, (grid.window,))
        shown = [
            Window.around(*np.nonzero(rows >= 0)).shifted(tile.row, tile.column)
            for tile in split(grid.window, _LOOKUP_TILE)
            for rows, _ in placement.layers(tile)
        ]
        _check_not_empty(shown)
        grid = grid.crop(enclosing(shown))
    return replace(layout, grid=grid, placement=Placement(grid, layout.parts, (grid.window,)))


def _placed(
    sources: Sequence[Source], grid: Grid, masks: Sequence[MaskInput], window: Window | None, note: str
) -> Layout:
    grid = grid.crop(_checked(window, grid))
    whole = [
        Part(
            source, source.grid.window, source.grid.window, masks_for(source, masks, None, source.grid.window)
        )
        for source in sources
    ]
    _check_masks_apply(masks, whole)
    parts = whole if window is None else [cut for part in whole if (cut := _cut_to(grid, part))]
    _check_not_empty(parts)
    places = _stacked([part.crop for part in parts], [part.source.pixels.chunks[0] for part in parts])
    parts = [replace(part, window=place) for part, place in zip(parts, places, strict=True)]
    canvas = enclosing(places)
    placement = Placement(grid, tuple(parts), tuple(grid.footprint(part.source.map_grid) for part in parts))
    return Layout(tuple(parts), (canvas.height, canvas.width), grid, placement, (note,))


def _cut_to(grid: Grid, part: Part) -> Part | None:
    """The part cut down to the pixels that the output shows."""
    placement = Placement(grid, (part,), (grid.footprint(part.source.map_grid),))
    shown = [
        Window.around(rows[rows >= 0], columns[rows >= 0])
        for tile in split(grid.window, _LOOKUP_TILE)
        for rows, columns in placement.layers(tile)
    ]
    return replace(part, crop=enclosing(shown)) if shown else None


def _stacked(windows: Sequence[Window], chunk_rows: Sequence[int]) -> list[Window]:
    """Places one below the other, each starting on a multiple of its chunks' height."""
    places, row = [], 0
    for window, step in zip(windows, chunk_rows, strict=True):
        row += -row % step
        places.append(Window(row, 0, window.height, window.width))
        row += window.height
    return places


def _checked(window: Window | None, grid: Grid) -> Window:
    if window is not None and window.intersection(grid.window) != window:
        raise InputError(
            f"--window takes rows {window.row}:{window.row + window.height} and columns {window.column}:"
            f"{window.column + window.width}, but there are {grid.height} rows and {grid.width} columns. "
            "Choose a window inside them."
        )
    window = window or grid.window
    check_size("The mosaic", 1, window.height, window.width)
    return window


def _check_not_empty(pieces: Sequence[object]) -> None:
    if not pieces:
        raise InputError("No input has a pixel in --window. Choose another window.")


def _check_georeferencing(sources: Sequence[Source]) -> None:
    for field, what in (("transform", "georeferencing"), ("crs", "CRS")):
        lacking = [source.name for source in sources if getattr(source.map_grid, field) is None]
        if 0 < len(lacking) < len(sources):
            raise InputError(
                f"{listed(lacking)}: no {what}, unlike the other inputs, so there is no place for it in the "
                "mosaic. Georeference it, or unmix it apart."
            )


def _check_masks_apply(masks: Sequence[MaskInput], parts: Sequence[Part]) -> None:
    # A file with no polygons says that there is nothing to mask.
    masks = [mask for mask in masks if not isinstance(mask, Polygons) or mask.count]
    if masks and not any(part.masks for part in parts):
        raise InputError(
            f"The mask {listed([mask.name for mask in masks])} covers none of the input. "
            "Give the mask of this scene."
        )
    for part in parts:
        if not part.masks and any(isinstance(mask, Source) for mask in masks):
            part.source.warnings.append("No mask covers this input.")
