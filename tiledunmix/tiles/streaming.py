"""Tiles that are not coupled: each is read, swept against the recorded parameters and written, in one task.

A tile that is written leaves a receipt with its chunks' checksums. It counts as done only while they match,
so neither a kill nor a power cut can leave a hole, and no task has to wait for the disk.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tiledunmix.cluster.dispatch import TASKS_AHEAD_PER_THREAD, Dispatcher
from tiledunmix.cluster.map_unordered import map_unordered
from tiledunmix.monitor.events import Listener
from tiledunmix.tiles.projection import Census, Projected, Projection
from tiledunmix.tiles.tiling import Tiling
from tiledunmix.workspace.store import WRITTEN, Damaged, WorkStore

if TYPE_CHECKING:
    from tiledunmix.model.interface import Sampler
    from tiledunmix.results.writers.target import Checksums, ResultTarget


def leave_receipt(
    store: WorkStore, tile: int, pixels: int, left_out: Counter[str], chunks: Checksums
) -> None:
    receipt = {"pixels": pixels, "left_out": dict(left_out), "chunks": chunks}
    store.write(f"{WRITTEN}/{tile}", np.empty(0, np.uint8), receipt)


@dataclass(frozen=True)
class Replay:
    """All of a streamed tile's work after its projection."""

    sampler: Sampler
    tiling: Tiling
    store: WorkStore
    target: ResultTarget
    history: np.ndarray  # row i holds the parameters of sweep i
    burn_in: int

    def finished(self, tile: int) -> Census | None:
        with suppress(Damaged):
            _, receipt = self.store.read_with_attributes(f"{WRITTEN}/{tile}")
            if self.target.canvas.holds(receipt["chunks"]):
                return Census.of_tile(tile, receipt["pixels"], Counter(receipt["left_out"]))
        return None

    def finish(self, read: Projected) -> Census:
        """With the very numbers that the tile would have drawn, had it been coupled and changed nothing."""
        sampler, chunks = self.sampler, {}
        if read.count:
            state = sampler.start(read.pixels, self.history[0])
            for sweep, parameters in enumerate(self.history):
                sampler.sweep(read.pixels, state, parameters, read.tile, sweep, sweep >= self.burn_in, False)
            maps = sampler.maps(read.pixels, state, self.history[self.burn_in :].mean(axis=0))
            window = self.tiling.window(read.tile)
            chunks = read.chunks | self.target.write_tile(window, read.valid, maps | read.maps)
        leave_receipt(self.store, read.tile, read.count, read.left_out, chunks)
        return Census.of_tile(read.tile, read.count, read.left_out)

    def finish_all(self, batch: Sequence[Projected | Census]) -> Census:
        return Census.of(read if isinstance(read, Census) else self.finish(read) for read in batch)


@dataclass(frozen=True)
class Stream:
    projection: Projection
    replay: Replay

    @classmethod
    def of(cls, projection: Projection, history: np.ndarray, burn_in: int) -> Stream:
        parts = projection.sampler, projection.tiling, projection.store, projection.target
        return cls(projection, Replay(*parts, history, burn_in))

    def run(
        self, dispatcher: Dispatcher, tiles: Sequence[int], listener: Listener
    ) -> Iterator[tuple[int, Census]]:
        """For each task as it ends: its number of tiles, and what they hold."""
        if not tiles:
            return
        self.replay.store.write_group(WRITTEN)
        batches = self.projection.batches(tiles)
        if self.projection.scene.in_memory:
            # The cube costs more to send than to project, and its projection is sent only as it is needed.
            ahead = TASKS_AHEAD_PER_THREAD * len(dispatcher.threads())
            read = (list(self._read(batch)) for batch in batches)
            ended = map_unordered(dispatcher, "stream-tiles", self.replay.finish_all, read, listener, ahead)
        else:
            ended = map_unordered(dispatcher, "stream-tiles", self._stream, batches, listener)
        for position, census in ended:
            yield len(batches[position]), census

    def _read(self, tiles: Sequence[int]) -> Iterator[Projected | Census]:
        projection = self.projection
        return (
            self.replay.finished(tile) or projection.stored(tile) or projection.read(tile) for tile in tiles
        )

    def _stream(self, tiles: Sequence[int]) -> Census:
        return self.replay.finish_all(list(self._read(tiles)))
