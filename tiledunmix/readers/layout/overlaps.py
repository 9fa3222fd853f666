"""Inputs that show the same ground twice, as two dates do. A mosaic keeps only the first."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from tiledunmix.grid import Grid, Window, reproject
from tiledunmix.readers import files
from tiledunmix.readers.layout.parts import Part, read_blocks
from tiledunmix.readers.text import counted
from tiledunmix.readers.values.screening import MASKED, VALID, Decoder

# Flight lines are planned with a side-lap of up to a half.
SAME_GROUND_SHARE = 0.6
# No pixel is read unless two frames share this much of the smaller.
_SHARED_FRAME = 0.4
_TRACED_ROWS = 9


def same_ground_warnings(parts: Sequence[Part], decoders: Sequence[Decoder], grid: Grid) -> list[str]:
    if len(parts) < 2 or grid.transform is None:
        return []
    ground = cache(lambda index: _ground(parts[index], decoders[index], grid))
    hidden: dict[int, tuple[int, float]] = {}
    for later, earlier in _overlapping(parts, grid):
        if later not in hidden and ground(later).area:
            share = ground(later).intersection(ground(earlier)).area / ground(later).area
            if share > SAME_GROUND_SHARE:
                hidden[later] = earlier, share
    if not hidden:
        return []
    later, (earlier, share) = next(iter(hidden.items()))
    first, second = (files.name_of(parts[index].source.name) for index in (earlier, later))
    others = f" The same goes for {counted(len(hidden) - 1, 'more input')}." if len(hidden) > 1 else ""
    return [
        f"{first} covers about {share:.0%} of the ground of {second}, and the result shows only the first "
        f"there.{others} If they are different dates, unmix one, and then each other with --like DIR."
    ]


def _overlapping(parts: Sequence[Part], grid: Grid) -> Iterator[tuple[int, int]]:
    """Each part with the earlier ones whose frames it mostly shares."""
    import shapely

    outlines = (_frame(part).outline(grid.crs) for part in parts)
    frames = shapely.convex_hull([shapely.multipoints(np.column_stack(outline)) for outline in outlines])
    tree = shapely.STRtree(frames)
    for later, frame in enumerate(frames):
        for earlier in sorted(index for index in tree.query(frame).tolist() if index < later):
            if frame.intersection(frames[earlier]).area > _SHARED_FRAME * min(
                frame.area, frames[earlier].area
            ):
                yield later, earlier


def _frame(part: Part) -> Grid:
    return part.source.map_grid if part.source.swath else part.source.grid.crop(part.crop)


def _ground(part: Part, decoder: Decoder, grid: Grid) -> Any:
    """The outline of a part's data on the map, from where they begin and end in a few rows."""
    import shapely

    frame, spans = _frame(part), []
    for row in np.unique(np.linspace(0, frame.height - 1, _TRACED_ROWS).round().astype(int)).tolist():
        if len(columns := np.flatnonzero(_has_data(part, decoder, Window(row, 0, 1, frame.width)))):
            span = frame.crop(Window(row, columns[0], 1, columns[-1] + 1 - columns[0]))
            x, y = np.array(span.corners()).T
            spans.append(np.column_stack(reproject(x, y, frame.crs, grid.crs)))
        else:
            spans.append(np.empty((0, 2)))
    strips = [np.concatenate(pair) for pair in pairwise([*spans, spans[-1]])]
    return shapely.union_all([shapely.multipoints(strip).convex_hull for strip in strips if len(strip)])


def _has_data(part: Part, decoder: Decoder, row: Window) -> np.ndarray:
    if swath := part.source.swath:
        with files.reading(part.source.name):
            return np.asarray((swath.table.read(row) > 0).all(axis=0))
    bands = sum(stop - start for start, stop in decoder.runs)
    (block,) = read_blocks([part], [decoder], bands, row.shifted(part.window.row, part.window.column))
    return np.isin(block.status, (VALID, MASKED))
