"""Sending tasks to workers and waiting for them, while workers come and go."""

import asyncio
import concurrent.futures as waiting
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from enum import Enum
from itertools import count, islice
from typing import Any

import dask.config
from distributed import Client, Future, KilledWorker

from tiledunmix.cluster.calls import Call, Site
from tiledunmix.errors import RunError
from tiledunmix.monitor.events import Listener, Notice

POLL_SECONDS = 0.25
QUIET_WAIT_SECONDS = 5.0
TASKS_AHEAD_PER_THREAD = 4
NO_SIZE_WARNING = {"distributed.admin.large-graph-warning-threshold": "10GB"}
WORKERS_KEEP_DYING = (
    "Workers keep dying. If they run out of memory, give them more or lower --tile-size; "
    "their logs give the cause. Run the same command again to resume."
)
SCHEDULER_LOST = (
    "The connection to the Dask scheduler was lost, or this run's tasks were cancelled. "
    "Run the same command again to resume."
)


class Fate(Enum):
    LOST = "the worker went away before it answered"


class Dispatcher:
    """`checks` run at every poll, and raise if the run cannot go on. Work begins with `first_threads`."""

    def __init__(
        self,
        client: Client,
        site: Site,
        listener: Listener,
        checks: Sequence[Callable[[], None]] = (),
        first_threads: int = 1,
    ) -> None:
        self.client, self.site, self._listener, self._checks = client, site, listener, checks
        self.run_id = uuid.uuid4().hex[:8]
        self._numbers = count()
        self._threads: list[str] = []
        self._polled, self._least_threads = -POLL_SECONDS, first_threads

    def threads(self) -> list[str]:
        """The worker of each thread, first threads first. Waits for as long as there is none."""
        if time.monotonic() - self._polled >= POLL_SECONDS:
            self._poll()
        if len(self._threads) < self._least_threads:
            self._wait_for_workers()
        return self._threads

    def submit(self, name: str, worker: str | None, function: Callable[..., Any], *arguments: Any) -> Future:
        """A pin is strict, so that Dask never steals a task away from its tiles."""
        call = Call(self.site, function, *arguments)
        # The digit keeps Dask from reading a run id of letters as a word of the task's name.
        key = (f"{name}-0{self.run_id}", next(self._numbers))
        if self.client.status != "running":
            raise RunError(SCHEDULER_LOST)
        # A long history or a look-up table is large by nature, and Dask's advice would not help the user.
        with dask.config.set(NO_SIZE_WARNING) if call.size > 2**20 else nullcontext():
            return self.client.submit(call, key=key, workers=worker and [worker])

    def map(self, name: str, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Results in order, from any workers. Dask itself repeats the tasks of those that die."""
        items = iter(items)
        ahead: list[tuple[Future, waiting.Future]] = []
        while True:
            room = TASKS_AHEAD_PER_THREAD * len(self.threads()) - len(ahead)
            for item in islice(items, max(room, 0)):
                future = self.submit(name, None, function, item)
                ahead.append((future, self._fetch(future)))
            if not ahead:
                return
            future, result = ahead[0]
            try:
                while not waiting.wait([result], POLL_SECONDS).done:
                    self.threads()
                yield result.result()
            except BaseException:
                for future, _ in ahead:
                    future.release()
                raise
            del ahead[0]

    def answers(self, pinned: Sequence[tuple[str, Future]]) -> Iterator[tuple[int, Any]]:
        """(position, result) as each pinned task ends; the result is `Fate.LOST` if its worker left."""
        open_tasks = {self._fetch(future): position for position, (_, future) in enumerate(pinned)}
        try:
            while open_tasks:
                done = waiting.wait(open_tasks, POLL_SECONDS, waiting.FIRST_COMPLETED).done
                for result in done:
                    yield open_tasks.pop(result), result.result()
                if not done:
                    present = set(self.threads())
                    for result, position in list(open_tasks.items()):
                        if pinned[position][0] not in present:
                            pinned[position][1].release()
                            yield open_tasks.pop(result), Fate.LOST
        finally:
            for position in open_tasks.values():
                pinned[position][1].release()

    def _wait_for_workers(self) -> None:
        demand = self.submit("wait-for-workers", None, int)  # An adaptive cluster grows only for tasks.
        speak_at = time.monotonic() + QUIET_WAIT_SECONDS
        while len(self._threads) < self._least_threads:
            if time.monotonic() >= speak_at and not self._threads:
                self._listener(Notice("The cluster has no workers. Waiting for some to join."))
                speak_at = float("inf")
            time.sleep(POLL_SECONDS / 5)
            self._poll()
        self._least_threads = 1
        demand.release()

    def _fetch(self, future: Future) -> waiting.Future:
        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(_result(future), loop.asyncio_loop)

    def _poll(self) -> None:
        for check in self._checks:
            check()
        try:
            if self.client.status != "running":
                raise ConnectionError
            workers = self.client.nthreads().items()
        except OSError:
            raise RunError(SCHEDULER_LOST) from None
        # Each run has its own order, so that small runs on a shared cluster do not all pick one worker.
        ranked = sorted(
            (rank, hash((self.run_id, worker)), worker)
            for worker, threads in workers
            for rank in range(threads)
        )
        self._threads, self._polled = [worker for *_, worker in ranked], time.monotonic()


async def _result(future: Future) -> Any:
    try:
        return await future
    except KilledWorker:
        raise RunError(WORKERS_KEEP_DYING) from None
    except (waiting.CancelledError, asyncio.CancelledError):
        raise RunError(SCHEDULER_LOST) from None
