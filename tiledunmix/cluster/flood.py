"""Independent tasks, handed to the scheduler by the thousand.

`Dispatcher.map` holds work back to keep results in order. Here the scheduler sees it, and so can balance it,
and an adaptive cluster can tell how far to grow.
"""

import operator
import queue
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count, islice
from typing import Any

import dask.config
from distributed import Future

from tiledunmix.cluster.calls import Call
from tiledunmix.cluster.dispatch import NO_SIZE_WARNING, POLL_SECONDS, SCHEDULER_LOST, Dispatcher
from tiledunmix.cluster.patience import Patience
from tiledunmix.errors import RunError
from tiledunmix.monitor.events import Listener

# An adaptive cluster grows until the waiting work would take 5 s, so this many tasks of half a second
# ask for a thousand workers. Each takes a few kB of the scheduler's memory.
MOST_WAITING = 10_000
# Every message costs the scheduler much more than a further task in it.
_SENT_AT_ONCE = 500
# A function that packs larger than this is sent once, and workers pass it on among themselves.
_WORTH_SHARING_BYTES = 2**14


def flood(
    dispatcher: Dispatcher,
    name: str,
    function: Callable[[Any], Any],
    items: Iterable[Any],
    listener: Listener,
    most_waiting: int = MOST_WAITING,
) -> Iterator[tuple[int, Any]]:
    """(position, result) as each task ends. Dask itself repeats the tasks of workers that die."""
    client, call = dispatcher.client, Call(dispatcher.site, function)
    shared = dispatcher.submit("share", None, _same, call) if call.size > _WORTH_SHARING_BYTES else None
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

    unsent, patience = enumerate(map(_Opaque, items)), Patience(listener)
    batch = min(_SENT_AT_ONCE, -(-most_waiting // 4))
    try:
        while True:
            dispatcher.threads()
            if len(waiting) + batch <= most_waiting and (work := list(islice(unsent, batch))):
                send(work)
                continue
            if not waiting:
                return
            try:
                future, result = ended.get(timeout=POLL_SECONDS)
            except queue.Empty:
                futures = list(waiting)
                patience.wait_for(partial(dispatcher.whereabouts, futures[0]))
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
                patience.renew()
                yield position, result.result()
    finally:
        for future in (*waiting, *filter(None, [shared])):
            future.release()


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
