"""Sending tasks to workers and waiting for them, while workers come and go."""

import asyncio
import concurrent.futures as waiting
import time
import uuid
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import nullcontext
from enum import Enum
from functools import partial
from itertools import count, islice
from typing import Any, NamedTuple

import dask.config
from distributed import Client, Future, KilledWorker

from tiledunmix.cluster.calls import Call, Site
from tiledunmix.cluster.live_workers import LiveWorkers, ask_worker_status
from tiledunmix.cluster.wait_notice import WaitNotice, named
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
    LOST = "the worker went away, or was paused, before it answered"


class _Sent(NamedTuple):
    item: Any
    future: Future
    result: waiting.Future


class Dispatcher:
    """`checks` run at every poll, and raise if the run cannot go on. Work begins with `first_threads`."""

    def __init__(
        self,
        client: Client,
        site: Site,
        listener: Listener,
        checks: Sequence[Callable[[], None]] = (),
        first_threads: int = 1,
        may_grow: bool = True,
    ) -> None:
        self.may_grow = may_grow
        self.client, self.site, self._listener, self._checks = client, site, listener, checks
        self.run_id = uuid.uuid4().hex[:8]
        self._numbers = count()
        self.live_workers = LiveWorkers(self.run_id, listener)
        self._polled, self._least_threads = -POLL_SECONDS, first_threads

    def threads(self) -> list[str]:
        """The worker of each thread, first threads first. Waits for as long as there is none."""
        if time.monotonic() - self._polled >= POLL_SECONDS:
            self._poll()
        if len(self.live_workers.threads) < self._least_threads:
            self._wait_for_workers()
        return self.live_workers.threads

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

        def send(item: Any) -> _Sent:
            future = self.submit(name, None, function, item)
            return _Sent(item, future, self.fetch(future))

        items, wait_notice = iter(items), WaitNotice(self._listener)
        ahead: list[_Sent] = []
        try:
            while True:
                room = TASKS_AHEAD_PER_THREAD * len(self.threads()) - len(ahead)
                ahead += map(send, islice(items, max(room, 0)))
                if not ahead:
                    return
                wait_notice.renew()
                while not waiting.wait([ahead[0].result], POLL_SECONDS).done:
                    self.threads()
                    for position in self.stranded(sent.future for sent in ahead):
                        ahead[position].future.release()
                        ahead[position] = send(ahead[position].item)
                    wait_notice.wait_for(partial(self.whereabouts, ahead[0].future))
                yield ahead[0].result.result()
                del ahead[0]
        finally:
            for sent in ahead:
                sent.future.release()

    def answers(self, pinned: Sequence[tuple[str, Future]]) -> Iterator[tuple[int, Any]]:
        """(position, result) as each pinned task ends; `Fate.LOST` if its worker left or was paused."""
        open_tasks = {self.fetch(future): position for position, (_, future) in enumerate(pinned)}
        wait_notice = WaitNotice(self._listener)

        def laggards() -> str:
            return f"{_name_of(pinned[0][1])} on {named({pinned[place][0] for place in open_tasks.values()})}"

        try:
            while open_tasks:
                done = waiting.wait(open_tasks, POLL_SECONDS, waiting.FIRST_COMPLETED).done
                for result in done:
                    yield open_tasks.pop(result), result.result()
                    wait_notice.renew()
                if not done:
                    wait_notice.wait_for(laggards)
                    present = set(self.threads())
                    for result, position in list(open_tasks.items()):
                        if pinned[position][0] not in present:
                            pinned[position][1].release()
                            yield open_tasks.pop(result), Fate.LOST
        finally:
            for position in open_tasks.values():
                pinned[position][1].release()

    def ask(self, question: Coroutine[Any, Any, Any], whom: str = "the Dask scheduler") -> Any:
        """The answer to an asynchronous call of the client, whose blocking form would wait in silence."""
        answer, wait_notice = self._start(question), WaitNotice(self._listener)
        while not waiting.wait([answer], POLL_SECONDS).done:
            if self.client.status != "running":
                raise RunError(SCHEDULER_LOST)
            wait_notice.wait_for(lambda: f"an answer from {whom}")
        try:
            return answer.result()
        except (OSError, waiting.CancelledError):
            raise RunError(SCHEDULER_LOST) from None

    def fetch(self, future: Future) -> waiting.Future:
        """A task's result, as a future of the standard library."""
        return self._start(_result(future))

    def stranded(self, futures: Iterable[Future]) -> list[int]:
        """Positions of the tasks to send again: Dask may leave a paused worker those that it has."""
        if not self.live_workers.paused:
            return []
        places, paused = self.ask(_places_of_tasks(self.client)), self.live_workers.paused
        return [position for position, future in enumerate(futures) if places.get(future.key) in paused]

    def whereabouts(self, future: Future) -> str:
        worker = self.ask(_places_of_tasks(self.client)).get(future.key)
        return f"{_name_of(future)} " + (f"on worker {worker}" if worker else "in the scheduler's queue")

    def _wait_for_workers(self) -> None:
        demand = self.submit("wait-for-workers", None, int)  # An adaptive cluster grows only for tasks.
        speak_at, live_workers = time.monotonic() + QUIET_WAIT_SECONDS, self.live_workers
        wait_notice = WaitNotice(self._listener)
        try:
            while len(live_workers.threads) < self._least_threads:
                if time.monotonic() >= speak_at and not live_workers.threads and not live_workers.paused:
                    self._listener(Notice("The cluster has no workers. Waiting for some to join."))
                    speak_at = float("inf")
                wait_notice.wait_for(
                    lambda: "more workers to start" if live_workers.threads else "a worker to join"
                )
                time.sleep(POLL_SECONDS / 5)
                self._poll()
        finally:
            demand.release()
        self._least_threads = 1

    def _start(self, work: Coroutine[Any, Any, Any]) -> waiting.Future:
        loop: Any = self.client.loop
        if loop is None or loop.asyncio_loop.is_closed():
            work.close()
            raise RunError(SCHEDULER_LOST)
        return asyncio.run_coroutine_threadsafe(work, loop.asyncio_loop)

    def _poll(self) -> None:
        for check in self._checks:
            check()
        self.live_workers.update(self.ask(ask_worker_status(self.client)))
        self._polled = time.monotonic()


def _name_of(future: Future) -> str:
    key: Any = future.key
    return f"the task {key[0].rpartition('-')[0]}"


async def _places_of_tasks(client: Client) -> dict[Any, str]:
    if client.scheduler is None:
        raise ConnectionError
    given = await client.scheduler.processing()
    return {key: worker for worker, keys in given.items() for key in keys}


async def _result(future: Future) -> Any:
    try:
        return await future
    except KilledWorker:
        raise RunError(WORKERS_KEEP_DYING) from None
    except (waiting.CancelledError, asyncio.CancelledError):
        raise RunError(SCHEDULER_LOST) from None
