"""Stage 3: one pass over the cube, which leaves each tile's projected pixels in the work store."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from tiledunmix.monitor.events import Listener, Progress
from tiledunmix.tiles.tiling import Tiling
from tiledunmix.workspace.store import Damaged, WorkStore

if TYPE_CHECKING:
    from tiledunmix.cluster.dispatch import Dispatcher
    from tiledunmix.model.interface import Sampler
    from tiledunmix.readers import Scene
    from tiledunmix.results.writers.target import ResultTarget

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

    def include(self, later: Census) -> None:
        self.pixels |= later.pixels
        self.left_out.update(later.left_out)
        if later.unusual is not None:
            self.unusual = _most_unusual(self.unusual, later.unusual, UNUSUAL_IN_ALL)


@dataclass(frozen=True)
class Projection:
    scene: Scene
    sampler: Sampler
    tiling: Tiling
    store: WorkStore
    target: ResultTarget

    def run(self, dispatcher: Dispatcher, listener: Listener) -> Census:
        """Project the tiles that an earlier attempt did not."""
        for group in GROUPS:
            self.store.write_group(group)
        tiles = [tile for tile in range(self.tiling.count) if self.scene.covers(self.tiling.window(tile))]
        size = max(PIXELS_IN_A_TASK // self.tiling.tile_pixels, 1)
        batches = [tiles[start : start + size] for start in range(0, len(tiles), size)]
        census = Census()
        listener(Progress("project", 0, len(tiles)))
        for done, counted in enumerate(self._map(dispatcher, batches), 1):
            census.include(counted)
            listener(Progress("project", min(done * size, len(tiles)), len(tiles)))
        return census

    def repair(self, dispatcher: Dispatcher, tile: int) -> int:
        """Project a tile again if its arrays are damaged, and give its number of valid pixels."""
        (census,) = self._map(dispatcher, [[tile]])
        return census.pixels.get(tile, 0)

    def _map(self, dispatcher: Dispatcher, batches: Iterable[list[int]]) -> Iterator[Census]:
        # A cube in this process's memory costs more to send than to project.
        if self.scene.in_memory:
            return map(self._count_tiles, batches)
        return dispatcher.map("project-tiles", self._count_tiles, batches)

    def _count_tiles(self, tiles: Sequence[int]) -> Census:
        census = Census()
        for tile in tiles:
            census.include(self._stored(tile) or self._project(tile))
        return census

    def _stored(self, tile: int) -> Census | None:
        with suppress(Damaged):
            unusual, counts = self.store.read_with_attributes(f"unusual/{tile}")
            self.store.read(f"valid/{tile}")
            self.store.read(f"projected/{tile}")
            return Census({tile: counts["pixels"]}, Counter(counts["left_out"]), unusual)
        return None

    def _project(self, tile: int) -> Census:
        window, census = self.tiling.window(tile), Census()
        masks, pieces, colours = [], [], []
        for block in self.scene.blocks(window):
            masks.append(block.valid)
            census.left_out.update({reason: int(count) for reason, count in block.left_out.items()})
            if not block.valid.any():
                continue
            columns = np.flatnonzero(block.valid)
            pieces.append(self._project_columns(block.values, columns))
            colours.append(block.values[self.target.quicklook_bands].take(columns, axis=1))
            surprise = self.sampler.surprise(pieces[-1])
            top = _highest(surprise, UNUSUAL_IN_A_TILE)
            candidates = np.vstack([surprise[top], block.values[:, columns[top]]])
            census.unusual = _most_unusual(census.unusual, candidates, UNUSUAL_IN_A_TILE)
        if census.unusual is None:
            return census
        valid = np.concatenate(masks).reshape(window.height, window.width)
        census.pixels[tile] = int(valid.sum())
        self.target.write_tile(window, valid, {"quicklook": np.hstack(colours)})
        self.store.write(f"projected/{tile}", np.hstack(pieces))
        self.store.write(f"valid/{tile}", valid)
        counts = {"pixels": census.pixels[tile], "left_out": dict(census.left_out)}
        self.store.write(f"unusual/{tile}", census.unusual, counts)
        return census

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
