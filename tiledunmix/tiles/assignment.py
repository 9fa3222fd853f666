"""The driver's view of who holds which tiles, kept true while workers die, pause, leave and join."""

import shutil
from collections.abc import Callable, Collection, Iterator
from typing import Any

from distributed import Future

from tiledunmix.cluster.demand import ask_for_threads
from tiledunmix.cluster.dispatch import WORKERS_KEEP_DYING, Dispatcher, Fate
from tiledunmix.errors import RunError
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.tiles import shares
from tiledunmix.tiles.holding import (
    DamagedProjection,
    MissingContext,
    Moment,
    SweepContext,
    hold_tiles,
    spill_name,
)
from tiledunmix.tiles.tasks import on_tiles
from tiledunmix.workspace.store import SPILL, WorkStore

# Moving tiles costs a checkpoint, so it must shorten a sweep at least to this share.
WORTH_MOVING = 0.97
# Rounds in a row that may lose a worker and finish no tile.
MOST_FRUITLESS_LOSSES = 8


class Assignment:
    """`pixels` weighs the tiles. `context` gives the latest one, and `repair` mends a tile's projection."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        store: WorkStore,
        pixels: list[int],
        context: Callable[[], SweepContext],
        repair: Callable[[int], None],
        listener: Listener,
    ) -> None:
        self._dispatcher, self._store, self._pixels = dispatcher, store, pixels
        self._context, self._repair, self._listener = context, repair, listener
        self._threads = dispatcher.threads()
        self._pixel_seconds = context().sampler.footprint.seconds
        self._most_threads = shares.useful_threads(sum(pixels), self._pixel_seconds)
        self.shares = shares.divide(pixels, self._threads[: self._most_threads])
        self._better: list[shares.Share] | None = None
        self._anchors: dict[str, Future] = {}
        self._last_round: list[tuple[str, Future]] = []
        self._demand: list[Future] = []
        self._fruitless_losses = 0
        self._told_of_damage = False

    def expect(self, sweeps: int) -> None:
        """Have an adaptive cluster grow for these sweeps, and stay so: tiles that move must be replayed."""
        seconds = sweeps * sum(self._pixels) * self._pixel_seconds
        self._demand = ask_for_threads(self._dispatcher, seconds, min(self._most_threads, len(self._pixels)))

    def each_tile(
        self, name: str, action: Callable[..., Any], moment: Moment, *arguments: Any, piece: int | None = None
    ) -> Iterator[Any]:
        """Results of `action` on shares, or on pieces of them, that cover every tile exactly once."""
        pending = set(range(len(self._pixels)))
        while pending:
            for places, value in self.attempt(name, action, pending, moment, *arguments, piece=piece):
                pending.difference_update(places)
                yield value
            self.reassign()

    def attempt(
        self,
        name: str,
        action: Callable[..., Any],
        wanted: Collection[int],
        *arguments: Any,
        piece: int | None = None,
    ) -> Iterator[tuple[list[int], Any]]:
        """One round of tasks. Yields those that succeeded, and removes the cause where others did not."""
        work = []
        for worker, tiles in self.shares:
            places = [place for place in tiles if place in wanted]
            size = piece or len(tiles)
            work += [(worker, places[start : start + size]) for start in range(0, len(places), size)]
        self._send_context({worker for worker, _ in work} - self._anchors.keys())
        submit, run_id = self._dispatcher.submit, self._dispatcher.run_id
        # The last round's futures go only now. That keeps their release from delaying these tasks, and
        # keeps the scheduler from starting a new group of tasks, which it never forgets, for each sweep.
        self._last_round = pinned = [
            (worker, submit(name, worker, on_tiles, run_id, action, places, *arguments))
            for worker, places in work
        ]
        lacking_context, damaged, lost = set(), set(), False
        for position, answer in self._dispatcher.answers(pinned):
            worker, places = work[position]
            if answer is Fate.LOST:
                lost = True
            elif isinstance(answer, MissingContext):
                lacking_context.add(worker)
            elif isinstance(answer, DamagedProjection):
                damaged.add(answer.args[0])
            else:
                self._fruitless_losses, lost = 0, False
                self._tell_of_damage(bool(answer.recovered))
                yield places, answer.value
        self._count_loss(lost)
        self._tell_of_damage(bool(damaged))
        for tile in sorted(damaged):
            self._repair(tile)
        self._send_context(lacking_context)

    def reassign(self) -> None:
        """Hand on the tiles of workers that are gone, and see whether newcomers allow better shares."""
        threads = self._dispatcher.threads()
        if threads == self._threads:
            return
        self._threads = threads
        for worker in {share.worker for share in self.shares}.union(self._anchors).difference(threads):
            if worker not in self._dispatcher.live_workers.left_out:  # Those have been reported.
                self._listener(Notice(f"Worker {worker} is gone. Its tiles move to the others."))
            self._anchors.pop(worker, None)
            shutil.rmtree(self._store.path(SPILL, spill_name(worker)), ignore_errors=True)
        self.shares = shares.adopt_orphans(self.shares, self._pixels, threads)
        even = shares.divide(self._pixels, threads[: self._most_threads])
        gain = shares.heaviest(even, self._pixels) / shares.heaviest(self.shares, self._pixels)
        self._better = even if gain < WORTH_MOVING or len(self.shares) > self._most_threads else None

    @property
    def unbalanced(self) -> bool:
        return self._better is not None

    def rebalance(self) -> None:
        """Call this just after a checkpoint, from which the tiles that move are read without replay."""
        if self._better is None:
            return
        self.shares, self._better = self._better, None
        workers = {share.worker for share in self.shares}
        self._listener(Notice(f"The tiles are now spread over {len(workers)} workers."))
        self._anchors = {worker: anchor for worker, anchor in self._anchors.items() if worker in workers}
        self._send_context(workers)

    def release(self) -> None:
        for future in (*self._anchors.values(), *(task for _, task in self._last_round), *self._demand):
            future.release()
        self._anchors, self._last_round, self._demand = {}, [], []

    def _send_context(self, workers: Collection[str]) -> None:
        if not workers:
            return
        context, run_id = self._context(), self._dispatcher.run_id
        pinned = []
        for worker in workers:
            places = [place for share in self.shares if share.worker == worker for place in share.tiles]
            task = self._dispatcher.submit("hold-tiles", worker, hold_tiles, run_id, context, places)
            pinned.append((worker, task))
        for position, answer in self._dispatcher.answers(pinned):
            if answer is not Fate.LOST:
                self._anchors.update([pinned[position]])

    def _count_loss(self, lost: bool) -> None:
        self._fruitless_losses += lost
        if self._fruitless_losses > MOST_FRUITLESS_LOSSES:
            raise RunError(WORKERS_KEEP_DYING)

    def _tell_of_damage(self, found: bool) -> None:
        if found and not self._told_of_damage:
            self._told_of_damage = True
            text = "Part of the work store was damaged, and is computed again. The result is not affected."
            self._listener(Notice(text, warning=True))
