"""Cloud-optimised GeoTIFFs, compressed patch by patch on any number of workers.

A patch gives the blocks of two levels, in a part file, and its share of the next level, from which the next
round's patches are cut. Once a level is small, one task finishes the overviews and joins the parts. Only that
copying is serial.
"""

import math
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import RunError
from tiledunmix.grid import Grid, Window, split
from tiledunmix.model.interface import Run
from tiledunmix.results.stored import DamagedMap
from tiledunmix.results.writers import tiff
from tiledunmix.results.writers.chunks import open_map
from tiledunmix.results.writers.jobs import Job, write_output
from tiledunmix.results.writers.names import SIDECAR
from tiledunmix.results.writers.placing import Regridding, placed, read_window
from tiledunmix.results.writers.renderings import Rendering
from tiledunmix.results.writers.target import MapArrays
from tiledunmix.results.writers.tiff import BLOCK

_LEVELS_IN_A_ROUND = 2
_PATCH_STEP = BLOCK << (_LEVELS_IN_A_ROUND - 1)
# A worker holds about twice this. Fewer would have more of the stored chunks decoded for two patches.
_VALUES_IN_A_PATCH = 1 << 22
# Leaving empty blocks out saves most of their cost, but only readers built on GDAL are sure to allow it.
_MOST_STORED_GAP_PIXELS = 20_000_000


class Part(NamedTuple):
    level: int
    window: Window
    sizes: list[np.ndarray]  # for each of its levels, the bytes of each block
    values: int  # how many the patch holds


@dataclass(frozen=True)
class Cog:
    """A map of `store`, which has data in `pixels` of `grid`, as a file on `output`."""

    store: str
    rendering: Rendering
    folder: str
    grid: Grid
    output: Grid
    pixels: int
    attempt: str = ""

    @property
    def name(self) -> str:
        return self.rendering.name

    @property
    def source(self) -> str:
        return self.rendering.source

    @property
    def layers(self) -> int:
        """Of the stored map."""
        return len(self.rendering.layers)

    @property
    def destination(self) -> str:
        return storage.join(self.folder, f"{self.name}.tif")

    @property
    def sidecar(self) -> str:
        return self.destination + SIDECAR

    @property
    def scratch(self) -> str:
        return storage.join(self.folder, f".{self.name}.tif.{self.attempt}{storage.PARTIAL_SUFFIX}.parts")

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return tiff.level_shapes(self.output.shape)

    def patched_levels(self) -> list[int]:
        """The first level of each round."""
        firsts = range(0, len(self.shapes) - _LEVELS_IN_A_ROUND, _LEVELS_IN_A_ROUND)
        return [level for level in firsts if math.prod(self.shapes[level]) * self.layers > _VALUES_IN_A_PATCH]

    def patch_shape(self, level: int) -> tuple[int, int]:
        squares = max(_VALUES_IN_A_PATCH // (self.layers * _PATCH_STEP**2), 1)
        # Stored chunks are wide or square, but a turned patch covers least of its source if it is square.
        across = math.isqrt(squares) if self.output != self.grid else squares
        across = min(across, -(-self.shapes[level][1] // _PATCH_STEP))
        return squares // across * _PATCH_STEP, across * _PATCH_STEP

    def overview(self, level: int) -> MapArrays:
        """Where the patches of the round before leave this level."""
        height, width = (side >> _LEVELS_IN_A_ROUND for side in self.patch_shape(level - _LEVELS_IN_A_ROUND))
        store, leading = storage.join(self.scratch, str(level)), {self.source: (self.layers,)}
        return MapArrays(store, self.shapes[level], (height, width), leading)

    def part_path(self, level: int, window: Window) -> str:
        return storage.join(self.scratch, f"{level}-{window.row}-{window.column}")

    def read(self, level: int, window: Window) -> np.ndarray:
        array = open_map(self.overview(level).store if level else self.store, self.source)
        if level or self.output == self.grid:
            return read_window(array, window).reshape(-1, window.height, window.width)
        values = np.full((self.layers, window.height, window.width), array.fill_value, array.dtype)
        for piece in split(window, (_PATCH_STEP, _PATCH_STEP)):
            if (found := placed(array, Regridding(self.grid, self.output), piece)) is not None:
                values[:, *piece.within(window).slices] = found
        return values


def write_cogs(cogs: Sequence[Cog], run: Run, beside: Sequence[Job] = ()) -> list:
    """Gives the results of the jobs `beside`, which fill the time while the files are joined."""
    attempt = uuid.uuid4().hex[:8]
    cogs = [replace(cog, attempt=attempt) for cog in cogs]
    parts: dict[str, list[Part]] = {cog.name: [] for cog in cogs}
    try:
        for level in sorted({level for cog in cogs for level in cog.patched_levels()}):
            alike: dict[str, list[Cog]] = {}  # Files that are made of the same values share their reading.
            for cog in (cog for cog in cogs if level in cog.patched_levels()):
                cog.overview(level + _LEVELS_IN_A_ROUND).create()
                alike.setdefault(cog.name if level else cog.source, []).append(cog)
            patches = [
                (group, level, window)
                for group in alike.values()
                for window in split(Window(0, 0, *group[0].shapes[level]), group[0].patch_shape(level))
            ]
            for (group, *_), made in zip(patches, run(compress_patch, patches), strict=True):
                for cog, part in zip(group, made, strict=True):
                    parts[cog.name].append(part)
        joining = [partial(join_parts, cog, parts[cog.name]) for cog in cogs]
        results = list(run(write_output, [*joining, *beside]))[len(cogs) :]
    finally:
        for cog in cogs:
            storage.remove(cog.scratch)
    storage.make_durable(*(location for cog in cogs for location in (cog.destination, cog.sidecar)))
    return results


def compress_patch(patch: tuple[list[Cog], int, Window]) -> list[Part]:
    cogs, level, window = patch
    values = cogs[0].read(level, window)
    count = _count(values)
    return [Part(level, window, _write_part(cog, level, window, values), count) for cog in cogs]


def _write_part(cog: Cog, level: int, window: Window, values: np.ndarray) -> list[np.ndarray]:
    blocks, sizes, values = _compress(cog, values, _LEVELS_IN_A_ROUND)
    if blocks:
        storage.write_bytes(cog.part_path(level, window), *blocks, durable=False)
        corner = window.row >> _LEVELS_IN_A_ROUND, window.column >> _LEVELS_IN_A_ROUND
        cog.overview(level + _LEVELS_IN_A_ROUND).write(cog.source, Window(*corner, *values.shape[1:]), values)
    return sizes


def join_parts(cog: Cog, parts: list[Part]) -> None:
    pixels = cog.rendering.pixels
    level = _LEVELS_IN_A_ROUND * len(cog.patched_levels())
    values = cog.read(level, Window(0, 0, *cog.shapes[level]))
    found = sum(part.values for part in parts if not part.level) if level else _count(values)
    # Zarr reads a missing chunk as nodata. A map of integers has nodata in pixels with data too.
    if cog.output == cog.grid and values.dtype.kind == "f" and found != cog.pixels * len(values):
        fault = f"it holds {found // len(values):,} of {cog.pixels:,} pixels"
        raise DamagedMap.at(storage.join(cog.store, cog.source), fault)
    blocks, top_sizes, _ = _compress(cog, values, len(cog.shapes) - level)

    sizes = [np.zeros((-(-height // BLOCK), -(-width // BLOCK)), np.int64) for height, width in cog.shapes]
    sizes[level:] = top_sizes
    for part in parts:
        for depth, own in enumerate(part.sizes):
            corner = (side // (BLOCK << depth) for side in part.window[:2])
            sizes[part.level + depth][Window(*corner, *own.shape).slices] = own
    sparse = cog.output.window.size - cog.pixels > _MOST_STORED_GAP_PIXELS
    empty = b"" if sparse else tiff.pack_block(np.empty((len(pixels.bands), 0, 0), pixels.dtype), pixels.fill)
    tags, sidecar = tiff.describe(cog.output, pixels)
    try:
        with storage.staged(cog.destination, durable=False) as path, path.open("wb") as file:
            file.write(tiff.header(tags, cog.output.shape, [np.where(own, own, len(empty)) for own in sizes]))
            stored: Iterator[bytes | memoryview] = chain(blocks, _stored_blocks(cog, parts))
            for own in reversed(sizes):
                file.writelines(next(stored) if size else empty for size in own.ravel())
        if sidecar:
            storage.write_bytes(cog.sidecar, sidecar, durable=False)
        else:  # GDAL would believe an old one before the new file.
            storage.remove(cog.sidecar)
    except OSError as error:
        raise RunError(
            f"Could not write {storage.redact(cog.destination)}: {error}. The disk may be full. "
            "Make room, then run the same command again."
        ) from error
    storage.start_flushing(cog.destination)


def _stored_blocks(cog: Cog, parts: list[Part]) -> Iterator[memoryview]:
    """The parts' blocks in the file's order. Each part is deleted once it is used, to spare the disk."""
    runs = []  # Each is one row of blocks in one part.
    for part in parts:
        start = 0
        for depth, sizes in reversed(list(enumerate(part.sizes))):
            for row, own in enumerate(sizes, part.window.row // (BLOCK << depth)):
                runs.append((-part.level - depth, row, part.window.column, part, start, own[own > 0]))
                start += int(own.sum())
    for *_, part, start, sizes in sorted(runs, key=lambda run: run[:3]):
        if not sizes.size:
            continue
        location, ends = cog.part_path(part.level, part.window), np.cumsum(sizes).tolist()
        try:
            content = storage.read_bytes(location, start, start + ends[-1])
        except FileNotFoundError:  # This task is being repeated.
            compress_patch(([cog], part.level, part.window))
            content = storage.read_bytes(location, start, start + ends[-1])
        if len(content) != ends[-1]:
            raise DamagedMap.at(cog.destination, "a part of it was cut short")
        yield from (memoryview(content)[first:end] for first, end in zip([0, *ends], ends, strict=False))
        if start + ends[-1] == sum(int(own.sum()) for own in part.sizes):
            storage.remove(location)


def _compress(cog: Cog, values: np.ndarray, levels: int) -> tuple[list[bytes], list[np.ndarray], np.ndarray]:
    """The blocks with data in the file's order, the sizes of all blocks by level, and the level after."""
    rendering, fill = cog.rendering, cog.rendering.pixels.fill
    blocks: list[bytes] = []
    sizes = []
    for _ in range(levels):
        pieces = (
            values[:, *block.slices] for block in split(Window(0, 0, *values.shape[1:]), (BLOCK, BLOCK))
        )
        packed = [
            tiff.pack_block(rendering.render(piece), fill) if _holds_data(piece) else b"" for piece in pieces
        ]
        sizes.append(np.reshape([len(block) for block in packed], (-(-values.shape[1] // BLOCK), -1)))
        blocks[:0] = filter(None, packed)
        values = values[:, ::2, ::2] if rendering.names_things else _halved(values)
    return blocks, sizes, values


def _holds_data(values: np.ndarray) -> bool:
    # All bands of a map of floats have their gaps in the same places.
    return bool((values >= 0).any() if values.dtype.kind == "i" else not np.isnan(values[0]).all())


def _count(values: np.ndarray) -> int:
    return sum(int(np.count_nonzero(np.isfinite(layer))) for layer in values)


def _halved(values: np.ndarray) -> np.ndarray:
    """The mean of the data in each square of four."""
    gaps = np.isnan(values[0])
    counts = _sum_of_fours((~gaps).astype(np.float32))
    counts[counts == 0] = np.nan
    means = np.empty((len(values), *counts.shape), np.float32)
    for layer, mean in zip(values, means, strict=True):
        np.divide(_sum_of_fours(np.where(gaps, 0, layer) if gaps.any() else layer), counts, out=mean)
    return means


def _sum_of_fours(layer: np.ndarray) -> np.ndarray:
    rows = layer[::2].copy()
    rows[: len(layer) // 2] += layer[1::2]
    sums = rows[:, ::2].copy()
    sums[:, : layer.shape[1] // 2] += rows[:, 1::2]
    return sums
