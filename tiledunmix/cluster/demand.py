"""Telling an adaptive cluster of work that the scheduler cannot see.

Dask sizes a cluster by the seconds of work that wait on the scheduler. Tasks that are sent one round at a
time never wait there, so tasks that no worker may run stand in for the rounds to come.
"""

import uuid

import dask.config
from dask.utils import parse_timedelta
from distributed import Future

from tiledunmix.cluster.dispatch import SCHEDULER_LOST, Dispatcher
from tiledunmix.cluster.map_unordered import MOST_WAITING
from tiledunmix.errors import RunError

_ON_NO_WORKER = {"tiledunmix-work-to-come": 1}


def ask_for_threads(dispatcher: Dispatcher, seconds: float, most_threads: int) -> list[Future]:
    """Ask for as many threads as `seconds` of work deserve, until these futures are released."""
    for_a_thread = _seconds_of("distributed.adaptive.target-duration")
    if not dispatcher.may_grow or seconds <= for_a_thread:
        return []
    if dispatcher.client.status != "running":
        raise RunError(SCHEDULER_LOST)
    # Dask rounds up, and adds the tasks under way.
    shown = min(seconds, (most_threads - 0.5) * for_a_thread)
    tasks = min(int(shown / _seconds_of("distributed.scheduler.unknown-task-duration")), MOST_WAITING)
    # The digit keeps Dask from reading an id of letters as a word of the task's name.
    group = f"work-to-come-0{uuid.uuid4().hex[:8]}"
    keys = [(group, number) for number in range(tasks)]
    return list(dispatcher.client.map(int, range(tasks), key=keys, resources=_ON_NO_WORKER))


def _seconds_of(setting: str) -> float:
    return float(parse_timedelta(dask.config.get(setting)))
