"""Files of one band each: their names, their roles, and one grid for those of several resolutions."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from affine import Affine

from tiledunmix.grid import Grid, Window
from tiledunmix.readers import files
from tiledunmix.readers.band_names import key_of, keys_of, role_of
from tiledunmix.readers.layout.stacks import stack_bands
from tiledunmix.readers.source import Pixels, Source
from tiledunmix.readers.text import listed
from tiledunmix.readers.values.quality import CloudPixels, flags_named
from tiledunmix.readers.values.screening import as_float32, missing


@dataclass(frozen=True)
class RegriddedPixels:
    """Each pixel is the mean of `finer` × `finer` stored ones, or one of `coarser` × `coarser` copies."""

    values: Pixels
    shape: tuple[int, int, int]
    chunks: tuple[int, int]
    finer: int
    coarser: int
    nodata: tuple[float, ...]

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype if self.finer == 1 else np.dtype(np.float32)

    def read(self, window: Window) -> np.ndarray:
        if self.finer == 1:
            rows, columns = (np.arange(each.start, each.stop) // self.coarser for each in window.slices)
            box = Window.around(rows, columns)
            return self.values.read(box)[:, rows[:, None] - box.row, columns - box.column]
        values = as_float32(self.values.read(Window(*(self.finer * each for each in window))))
        values[missing(values, self.nodata)] = np.nan
        squares = values.reshape(-1, window.height, self.finer, window.width, self.finer)
        return np.asarray(squares.mean(axis=(2, 4)))


def join_band_files(sources: list[Source]) -> list[Source]:
    """Files of one piece of ground become one source, with the flags of any quality layer among them."""
    if len(sources) < 2 or any(each.band_count > 1 or each.swath or not each.files for each in sources):
        return stack_bands(sources)
    return stack_bands([band for group in _by_ground(sources) for band in _bands_of(group)])


def _by_ground(sources: Sequence[Source]) -> list[list[Source]]:
    groups: dict[tuple[object, ...], list[Source]] = {}
    for source in sources:
        grid = source.grid
        corners = (f"{value:.9g}" for corner in grid.corners() for value in corner)
        groups.setdefault((grid.crs, *corners), []).append(source)
    return list(groups.values())


def _bands_of(group: list[Source]) -> list[Source]:
    if len(group) < 2:
        return group
    _name(group)
    bands = [source for source in group if not role_of(_name_of(source))]
    if not bands:
        return group
    others = [source for source in group if role_of(_name_of(source))]
    model = _usual_resolution(bands)
    bands = _each_once(bands, model.grid)
    for source in bands:
        if (pixels := _on_grid(source, model)) not in (None, source.pixels):
            how = "averaged" if source.grid.width > model.grid.width else "repeated"
            size = f"{abs(model.grid.transform.a):g}" if model.grid.transform else ""
            source.notes.append(f"{_name_of(source)} is {how} to the pixel size of most bands, {size}.")
            source.pixels, source.grid = pixels, model.grid
    _apply_flags(bands, _each_once(others, model.grid), model)
    return bands


def _name_of(source: Source) -> str:
    return source.band_names[0] if source.band_names else ""


def _name(group: Sequence[Source]) -> None:
    """A band with no name of its own is named by the words in which the files' names differ."""
    own = [_name_of(source) for source in group]
    if all(own) and keys_of(list(dict.fromkeys(own))) and len(set(own)) > 1:
        return
    words = [re.split(r"[ _.-]+", files.without_extension(files.name_of(each.name))) for each in group]
    for _ in ("start", "end"):
        shared = min(len(os.path.commonprefix(words)), min(map(len, words)) - 1)
        words = [each[shared:][::-1] for each in words]
    for source, each in zip(group, words, strict=True):
        source.band_names = ("" if all(map(str.isdecimal, each)) else "_".join(each),)


def _usual_resolution(bands: Sequence[Source]) -> Source:
    """A file on the grid that most bands have as their finest. Of two such grids, the coarser."""
    finest: dict[object, int] = {}
    for source in bands:
        key = key_of(_name_of(source)) or id(source)
        finest[key] = max(finest.get(key, 0), source.grid.width)
    counts = Counter(finest.values())
    width = max(counts, key=lambda width: (counts[width], -width))
    return next(source for source in bands if source.grid.width == width)


def _each_once(sources: Sequence[Source], grid: Grid) -> list[Source]:
    """Of a layer that comes in several resolutions, the grid's own, or else the finest."""
    widths: dict[str, list[int]] = {}
    for source in sources:
        widths.setdefault(key_of(_name_of(source)), []).append(source.grid.width)
    best = {key: grid.width if grid.width in each else max(each) for key, each in widths.items()}
    return [each for each in sources if not _name_of(each) or each.grid.width == best[key_of(_name_of(each))]]


def _on_grid(source: Source, model: Source) -> Pixels | None:
    """None unless the pixels of one grid are whole squares of the other's."""
    own, grid = source.grid, model.grid
    if own.shape == grid.shape:
        return source.pixels
    finer, coarser = max(own.width // grid.width, 1), max(grid.width // own.width, 1)
    if own.transform is None or any(
        a * coarser != b * finer for a, b in zip(own.shape, grid.shape, strict=True)
    ):
        return None
    if (
        grid.position_of(replace(grid, transform=own.transform @ Affine.scale(finer / coarser)))
        != grid.window
    ):
        return None
    return RegriddedPixels(
        source.pixels, (1, *grid.shape), model.pixels.chunks, finer, coarser, source.nodata
    )


def _apply_flags(bands: Sequence[Source], others: Sequence[Source], model: Source) -> None:
    notes, passed, clouds = [], [], None
    read: tuple[str, ...] = ()
    for source in others:
        flags = flags_named(_name_of(source)) if clouds is None else None
        if flags and (
            clouds := _on_grid(replace(source, pixels=CloudPixels.of(source, 0, flags), nodata=()), model)
        ):
            notes.append(f"Pixels that {flags.name} marks as {flags.meaning} are left out.")
            read = source.files
        else:
            passed.append(_name_of(source))
    notes += [f"Passed over as no reflectance of the ground: {listed(passed)}."] * bool(passed)
    for source in bands:
        source.clouds = clouds
        source.notes += notes
    bands[-1].files += read
