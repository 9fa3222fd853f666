"""Independent tasks, handed to the scheduler by the thousand.

`Dispatcher.map` holds work back to keep results in order. Here the scheduler sees it, and so can balance it,
and an adaptive cluster can tell how far to grow.
"""

import operator
import queue
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, count, islice
from typing import Any

import dask.config
from distributed import Future

from tiledunmix.cluster.calls import Call
from tiledunmix.cluster.dispatch import NO_SIZE_WARNING, POLL_SECONDS, SCHEDULER_LOST, Dispatcher
from tiledunmix.cluster.wait_notice import WaitNotice
from tiledunmix.errors import RunError
from tiledunmix.monitor.events import Listener

# An adaptive cluster grows until the waiting work would take 5 s, so this many tasks of half a second
# ask for a thousand workers. Each takes a few kB of the scheduler's memory.
MOST_WAITING = 10_000
# Every message costs the scheduler much more than a further task in it.
_SENT_AT_ONCE = 500
# Dask queues a group of more than two tasks for each thread, and deals them out as threads fall idle.
_QUEUED_FROM = 3
# The bytes of a function that are no burden to the scheduler: in each of many tasks, and in all of a few.
_LIGHT_IN_EACH, _LIGHT_IN_ALL = 2**14, 2**26


def map_unordered(
    dispatcher: Dispatcher,
    name: str,
    function: Callable[[Any], Any],
    items: Iterable[Any],
    listener: Listener,
    most_waiting: int = MOST_WAITING,
) -> Iterator[tuple[int, Any]]:
    """(position, result) as each task ends. Dask itself repeats the tasks of workers that die."""
    client, call = dispatcher.client, Call(dispatcher.site, function)
    numbered, threads = enumerate(map(_Opaque, items)), len(dispatcher.threads())
    batch = min(max(_SENT_AT_ONCE, _QUEUED_FROM * threads), most_waiting)
    first = list(islice(numbered, batch))
    shared = (
        dispatcher.submit("share", None, _same, call) if _worth_sharing(call, len(first), threads) else None
    )
    # The digit keeps Dask from reading an id of letters as a word of the task's name.
    group, numbers = f"{name}-0{uuid.uuid4().hex[:8]}", count()
    waiting: dict[Future, tuple[int, _Opaque]] = {}
    ended: queue.SimpleQueue = queue.SimpleQueue()

    def send(work: list[tuple[int, _Opaque]]) -> None:
        if client.status != "running":
            raise RunError(SCHEDULER_LOST)
        keys = [(group, next(numbers)) for _ in work]
        with dask.config.set(NO_SIZE_WARNING):
            futures = client.map(
                operator.call, [item for _, item in work], [shared or call] * len(work), key=keys
            )
        for future, sent in zip(futures, work, strict=True):
            waiting[future] = sent
            dispatcher.fetch(future).add_done_callback(partial(_note, ended, future))

    unsent, wait_notice = chain(first, numbered), WaitNotice(listener)
    del first
    try:
        while True:
            dispatcher.threads()
            room = min(most_waiting - len(waiting), batch)
            if 2 * room >= batch and (work := list(islice(unsent, room))):
                send(work)
                continue
            if not waiting:
                return
            try:
                future, result = ended.get(timeout=POLL_SECONDS)
            except queue.Empty:
                futures = list(waiting)
                wait_notice.wait_for(partial(dispatcher.whereabouts, futures[0]))
                if shared and dispatcher.stranded([shared]):
                    shared.release()
                    shared, stranded = (
                        dispatcher.submit("share", None, _same, call),
                        list(range(len(futures))),
                    )
                else:
                    stranded = dispatcher.stranded(futures)
                for position in stranded:
                    futures[position].release()
                    send([waiting.pop(futures[position])])
                continue
            if future in waiting:
                position, _ = waiting.pop(future)
                future.release()
                wait_notice.renew()
                yield position, result.result()
    finally:
        for future in (*waiting, *filter(None, [shared])):
            future.release()


def _worth_sharing(call: Call, tasks: int, threads: int) -> bool:
    """Whether to send the function once, for workers to pass on.

    Tasks that are too few to be queued would all go to the worker that has it, until others stole them.
    """
    if tasks >= _QUEUED_FROM * threads:
        return call.size > _LIGHT_IN_EACH
    return call.size * tasks > _LIGHT_IN_ALL


class _Opaque:
    """An item that Dask neither searches nor shows in its logs."""

    def __init__(self, item: Any) -> None:
        self._item = item

    def __call__(self, call: Call) -> Any:
        return call(self._item)


def _same(value: Any) -> Any:
    return value


def _note(ended: queue.SimpleQueue, future: Future, result: Any) -> None:
    ended.put((future, result))
