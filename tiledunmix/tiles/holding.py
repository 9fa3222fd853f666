"""The tiles that a worker holds for a run.

They are only a cache. Each is stamped with the number of sweeps it has had, and any tile can be brought to
any sweep, bit for bit, from the last checkpoint and the history of the parameters. So a task may be repeated
or moved to another worker at any time.
"""

import hashlib
import shutil
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from distributed import Worker, get_worker

from tiledunmix import storage
from tiledunmix.allocator import return_freed_memory
from tiledunmix.model.interface import Sampler
from tiledunmix.tiles.budget import tile_allowance
from tiledunmix.tiles.tiling import Tiling
from tiledunmix.workspace.store import SPILL, Damaged, MappedChunk, WorkStore, checkpoint_group

WATCH_SECONDS = 0.1


@dataclass(frozen=True)
class SweepContext:
    """All that a worker needs to hold tiles. Tasks name a tile by its place in `numbers`."""

    store: WorkStore
    sampler: Sampler
    tiling: Tiling
    numbers: list[int]  # of the tiles that have valid pixels
    burn_in: int
    history: np.ndarray  # row i holds the parameters of sweep i


class Moment(NamedTuple):
    sweep: int  # how many sweeps every tile has had
    checkpoint: int  # the sweep of the last checkpoint; 0 for none


class MissingContext(Exception):
    """The worker lacks the context, or the part of the history that would bring a tile up to date."""


class DamagedProjection(Exception):
    """The argument is the number of a tile that must be read from the cube again."""


@dataclass
class Tile:
    number: int
    arrays: tuple[np.ndarray, np.ndarray] | tuple[MappedChunk, MappedChunk]  # projected pixels, and state
    sweeps: int | None  # None while a sweep is under way, and so also after one that failed
    statistics: np.ndarray | None = None  # of the last sweep

    def open(self) -> tuple[np.ndarray, np.ndarray]:
        projected, state = self.arrays
        if isinstance(projected, MappedChunk) and isinstance(state, MappedChunk):
            return projected.open(), state.open()
        return self.arrays  # type: ignore[return-value]

    @property
    def resident_bytes(self) -> int:
        return sum(array.nbytes for array in self.arrays if isinstance(array, np.ndarray))


class Holding:
    def __init__(self, worker: Worker, run_id: str, context: SweepContext) -> None:
        self.context, self._worker, self._key = context, worker, (worker.address, run_id)
        self.anchor: object = None
        self.recovered: list[int] = []  # tiles that were replayed from the start, past a damaged checkpoint
        self.resident_bytes = 0
        self._tiles: dict[int, Tile] = {}
        self._locks: dict[int, threading.Lock] = defaultdict(threading.Lock)
        # Live state is mapped, which only a file system allows.
        remote, own = storage.is_remote(context.store.location), f"tiledunmix-{uuid.uuid4().hex[:8]}"
        parent = worker.local_directory if remote else context.store.path(SPILL, spill_name(worker.address))
        self._spill = WorkStore(storage.join(parent, own))

    def sweep(self, place: int, moment: Moment, parameters: np.ndarray) -> np.ndarray:
        """A tile's statistics for one sweep. Asked again, it answers without sweeping twice."""
        with self._locks[place]:
            tile = self._tiles.get(place)
            if tile and tile.sweeps == moment.sweep + 1 and tile.statistics is not None:
                return tile.statistics
            return self._advance(self._bring(place, moment), moment.sweep, parameters)

    @contextmanager
    def tile_at(self, place: int, moment: Moment) -> Iterator[Tile]:
        with self._locks[place]:
            yield self._bring(place, moment)

    def read_projection(self, group: str, number: int) -> np.ndarray:
        try:
            return self.context.store.read(f"{group}/{number}")
        except Damaged:
            raise DamagedProjection(number) from None

    def keep_only(self, places: Collection[int]) -> None:
        for place in set(self._tiles) - set(places):
            self.release(place)

    def release(self, place: int) -> None:
        with self._locks[place]:
            self._drop(place)

    def _bring(self, place: int, moment: Moment) -> Tile:
        tile = self._tiles.get(place)
        if tile and tile.sweeps == moment.sweep:
            return tile
        history = self.context.history
        if len(history) <= moment.sweep:
            raise MissingContext
        if not tile or tile.sweeps is None or not moment.checkpoint <= tile.sweeps < moment.sweep:
            self._drop(place)
            tile = self._tiles[place] = self._load(self.context.numbers[place], moment.checkpoint)
        for sweep in range(tile.sweeps or 0, moment.sweep):
            self._advance(tile, sweep, history[sweep])
        return tile

    def _advance(self, tile: Tile, sweep: int, parameters: np.ndarray) -> np.ndarray:
        self._check_wanted()
        sampler, keep = self.context.sampler, sweep >= self.context.burn_in
        tile.sweeps = None
        tile.statistics = sampler.sweep(*tile.open(), parameters, tile.number, sweep, keep)
        tile.sweeps = sweep + 1
        return tile.statistics

    def _load(self, number: int, checkpoint: int) -> Tile:
        self._check_wanted()
        store, projected = self.context.store, self.read_projection("projected", number)
        if checkpoint:
            try:
                state = store.read(f"{checkpoint_group(checkpoint)}/{number}")
            except Damaged:
                self.recovered.append(number)
                checkpoint = 0
        if not checkpoint:
            state = self.context.sampler.start(projected, self.context.history[0])
        if self._reserve(projected.nbytes + state.nbytes):
            return Tile(number, (projected, state), checkpoint)
        if storage.is_remote(store.location):
            store = self._spill
            store.write(f"projected/{number}", projected)
        self._spill.write(f"state/{number}", state)
        chunks = (
            store.mapping(f"projected/{number}", projected),
            self._spill.mapping(f"state/{number}", state, True),
        )
        return Tile(number, chunks, checkpoint)

    def _reserve(self, size: int) -> bool:
        """Whether a tile may stay in memory, beside those that the worker holds for any run."""
        worker, context = self._worker, self.context
        limit, threads = worker.memory_manager.memory_limit, worker.state.nthreads
        allowance = tile_allowance(limit, threads, context.tiling.tile_pixels, context.sampler.footprint)
        with _registry_lock:
            used = sum(other.resident_bytes for other in _holdings.values() if other._worker is worker)
            fits = used + size <= allowance
            self.resident_bytes += size * fits
        return fits

    def _drop(self, place: int) -> None:
        if tile := self._tiles.pop(place, None):
            with _registry_lock:
                self.resident_bytes -= tile.resident_bytes
            if not tile.resident_bytes:
                for group in ("projected", "state"):
                    shutil.rmtree(self._spill.path(group, str(tile.number)), ignore_errors=True)

    def _check_wanted(self) -> None:
        if _holdings.get(self._key) is not self:
            raise MissingContext

    def _watch(self) -> None:
        """Let go once the driver has, even if it was killed: the scheduler then forgets the anchor."""
        while True:
            time.sleep(WATCH_SECONDS)
            with _registry_lock:
                if self.anchor not in self._worker.state.tasks or self._worker.status.name == "closed":
                    del _holdings[self._key]
                    break
        self.keep_only(())
        shutil.rmtree(self._spill.location, ignore_errors=True)
        return_freed_memory()


_holdings: dict[tuple[str, str], Holding] = {}
_registry_lock = threading.Lock()


def hold_tiles(run_id: str, context: SweepContext, places: Collection[int]) -> None:
    """The task that sends a worker its context. The worker keeps the tiles while this task's future lives."""
    worker = get_worker()
    with _registry_lock:
        holding = _holdings.get((worker.address, run_id))
        if holding is None:
            holding = _holdings[worker.address, run_id] = Holding(worker, run_id, context)
            threading.Thread(target=holding._watch, name="tiledunmix-holding", daemon=True).start()
        holding.context, holding.anchor = context, worker.get_current_task()
    holding.keep_only(places)


def holding_of(run_id: str) -> Holding:
    try:
        return _holdings[get_worker().address, run_id]
    except KeyError:
        raise MissingContext from None


def spill_name(worker: str) -> str:
    """Each worker spills to a folder of its own, so that one wrongly taken for dead can harm no other."""
    return hashlib.sha256(worker.encode()).hexdigest()[:12]
