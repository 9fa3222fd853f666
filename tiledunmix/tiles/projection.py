"""Reading tiles from the cube, and leaving their projected pixels in the work store."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from tiledunmix.tiles.tiling import Tiling
from tiledunmix.workspace.store import Damaged, WorkStore

if TYPE_CHECKING:
    from tiledunmix.cluster.dispatch import Dispatcher
    from tiledunmix.model.interface import Sampler
    from tiledunmix.readers import Scene
    from tiledunmix.results.writers.target import Checksums, ResultTarget

GROUPS = ("projected", "valid", "unusual")
UNUSUAL_IN_A_TILE, UNUSUAL_IN_ALL = 32, 2000
PIXELS_IN_A_TASK = 2**16
# Below this share of valid pixels, picking them out of a block costs less than projecting the others.
WORTH_COMPACTING = 0.6


@dataclass
class Census:
    """What some tiles hold."""

    pixels: dict[int, int] = field(default_factory=dict)  # valid pixels of each tile that has any
    left_out: Counter[str] = field(default_factory=Counter)
    # The pixels farthest from the subspace, as columns. The first row is that distance.
    unusual: np.ndarray | None = None

    @classmethod
    def of(cls, parts: Iterable[Census]) -> Census:
        census = cls()
        for part in parts:
            census.include(part)
        return census

    @classmethod
    def of_tile(
        cls, tile: int, pixels: int, left_out: Counter[str], unusual: np.ndarray | None = None
    ) -> Census:
        return cls({tile: pixels} if pixels else {}, left_out, unusual)

    @property
    def valid(self) -> int:
        return sum(self.pixels.values())

    def include(self, later: Census) -> None:
        self.pixels |= later.pixels
        self.left_out.update(later.left_out)
        if later.unusual is not None:
            self.unusual = _most_unusual(self.unusual, later.unusual, UNUSUAL_IN_ALL)


@dataclass(frozen=True)
class Projected:
    """A tile as it comes from the cube. Three arrays have a column for each of some valid pixels."""

    tile: int
    valid: np.ndarray
    left_out: Counter[str]
    unusual: np.ndarray | None
    pixels: np.ndarray
    colours: np.ndarray | None  # None once they are in the quick-look
    chunks: Checksums = field(default_factory=dict)  # of the quick-look, then

    @property
    def count(self) -> int:
        return self.pixels.shape[1]

    @property
    def census(self) -> Census:
        return Census.of_tile(self.tile, self.count, self.left_out, self.unusual)

    @property
    def maps(self) -> dict[str, np.ndarray]:
        """Those that reading gives, and that are still to be written."""
        return {} if self.colours is None else {"quicklook": self.colours}


@dataclass(frozen=True)
class Projection:
    scene: Scene
    sampler: Sampler
    tiling: Tiling
    store: WorkStore
    target: ResultTarget

    def run(self, dispatcher: Dispatcher, tiles: Sequence[int]) -> Iterator[tuple[int, Census]]:
        """Project those that an earlier attempt did not. Each task gives how many, and what they hold."""
        for group in GROUPS:
            self.store.write_group(group)
        batches = self.batches(tiles)
        return zip(map(len, batches), self._map(dispatcher, batches), strict=True)

    def batches(self, tiles: Sequence[int]) -> list[Sequence[int]]:
        size = max(PIXELS_IN_A_TASK // self.tiling.tile_pixels, 1)
        return [tiles[start : start + size] for start in range(0, len(tiles), size)]

    def repair(self, dispatcher: Dispatcher, tile: int) -> int:
        """Project a tile again if its arrays are damaged, and give its number of valid pixels."""
        (census,) = self._map(dispatcher, [[tile]])
        return census.pixels.get(tile, 0)

    def _map(self, dispatcher: Dispatcher, batches: Iterable[Sequence[int]]) -> Iterator[Census]:
        # A cube in this process's memory costs more to send than to project.
        if self.scene.in_memory:
            return map(self._count_tiles, batches)
        return dispatcher.map("project-tiles", self._count_tiles, batches)

    def _count_tiles(self, tiles: Sequence[int]) -> Census:
        return Census.of((self.stored(tile) or self._project(tile)).census for tile in tiles)

    def stored(self, tile: int) -> Projected | None:
        with suppress(Damaged):
            unusual, counts = self.store.read_with_attributes(f"unusual/{tile}")
            valid, pixels = self.store.read(f"valid/{tile}"), self.store.read(f"projected/{tile}")
            if self.target.canvas.holds(chunks := counts.get("chunks", {})):  # Format 1 has no checksums.
                return Projected(tile, valid, Counter(counts["left_out"]), unusual, pixels, None, chunks)
        return None

    def _project(self, tile: int) -> Projected:
        read = self.read(tile, UNUSUAL_IN_A_TILE)
        if read.unusual is not None:
            chunks = self.target.write_tile(self.tiling.window(tile), read.valid, read.maps)
            self.store.write(f"projected/{tile}", read.pixels)
            self.store.write(f"valid/{tile}", read.valid)
            counts = {"pixels": read.count, "left_out": dict(read.left_out), "chunks": chunks}
            self.store.write(f"unusual/{tile}", read.unusual, counts)
        return read

    def read(self, tile: int, unusual_wanted: int = 0) -> Projected:
        window, left_out, unusual = self.tiling.window(tile), Counter[str](), None
        masks, pieces, colours = [], [], []
        for block in self.scene.blocks(window):
            masks.append(block.valid)
            left_out.update({reason: int(count) for reason, count in block.left_out.items()})
            if not (columns := np.flatnonzero(masks[-1])).size:
                continue
            pieces.append(self._project_columns(block.values, columns))
            colours.append(block.values[self.target.quicklook_bands].take(columns, axis=1))
            if unusual_wanted:
                surprise = self.sampler.surprise(pieces[-1])
                top = _highest(surprise, unusual_wanted)
                candidates = np.vstack([surprise[top], block.values[:, columns[top]]])
                unusual = _most_unusual(unusual, candidates, unusual_wanted)
        valid = np.concatenate(masks).reshape(window.height, window.width)
        pixels, seen = (np.hstack(part or [np.empty((0, 0), np.float32)]) for part in (pieces, colours))
        return Projected(tile, valid, left_out, unusual, pixels, seen)

    def _project_columns(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if columns.size < WORTH_COMPACTING * values.shape[1]:
            return self.sampler.project(values.take(columns, axis=1))
        with np.errstate(invalid="ignore", over="ignore"):  # Pixels that are not valid hold anything.
            return self.sampler.project(values).take(columns, axis=1)


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    """Positions of the highest values. Ties go to the earliest, so batching cannot change the choice."""
    least = np.partition(values, -count)[-count] if values.size > count else -np.inf
    contenders = np.flatnonzero(~(values < least))
    return contenders[np.argsort(-values[contenders], kind="stable")[:count]]


def _most_unusual(earlier: np.ndarray | None, later: np.ndarray, count: int) -> np.ndarray:
    both = later if earlier is None else np.hstack([earlier, later])
    return both[:, _highest(both[0], count)]
