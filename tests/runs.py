"""One small run, and ways to stop it, watch it and compare its results."""

import json
import os
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, SchedulerPlugin

from tests.commands import TILEDUNMIX
from tiledunmix import pipeline
from tiledunmix.monitor.events import Notice, Progress
from tiledunmix.readers import Scene
from tiledunmix.readers.random_pixels import draw_sample
from tiledunmix.settings import Settings, flag

OPTIONS = {
    "n_endmembers": 3,
    "model": "scaled",
    "start": "nfindr",
    "chains": 1,
    "sample_size": 100,
    "burn_in": 4,
    "sweeps": 8,
    "tile_size": 20,
}
TOTAL = OPTIONS["burn_in"] + OPTIONS["sweeps"]


def threaded_client(workers, **options):
    """Real workers in this process, where they start at once and can be looked into."""
    options = {"threads_per_worker": 1, "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", **options}
    return Client(processes=False, n_workers=workers, host="127.0.0.1", set_as_default=False, **options)


def run(scene, output, client, *listeners, **changes):
    """Gives the notices, as one text."""
    events = []
    pipeline.run(
        scene, Settings.from_options(**OPTIONS | changes), output, client, [events.append, *listeners]
    )
    return "\n".join(event.text for event in events if isinstance(event, Notice))


def command(scene, output, **changes):
    options = [word for name, value in (OPTIONS | changes).items() for word in (flag(name), value)]
    return [*TILEDUNMIX, "run", *map(str, [scene, "-o", output, *options])]


def scripted_kills(folder, **moments):
    """The environment in which workers die at these moments; see sabotage.py."""
    folder.mkdir(exist_ok=True)
    for name, pattern in moments.items():
        (folder / name).write_text(pattern)
    preload = json.dumps([str(Path(__file__).with_name("sabotage.py"))])
    return os.environ | {"TILEDUNMIX_TEST_KILLS": str(folder), "DASK_DISTRIBUTED__WORKER__PRELOAD": preload}


def once_at(stage, action, done=0):
    """A listener that acts when a stage has first got this far."""
    pending = [action]

    def listen(event):
        if pending and isinstance(event, Progress) and event.stage == stage and event.done >= done:
            pending.pop()()

    return listen


class Halt(Exception):
    pass


def halt():
    raise Halt


def run_until(stage, scene, output, client, *listeners, done=0, **changes):
    with pytest.raises(Halt):
        run(scene, output, client, *listeners, once_at(stage, halt, done), **changes)


def watch_tile_reads(monkeypatch):
    """A list that gains each window read from an input, but for those of its sample."""
    read, blocks = [], Scene.blocks

    def sample(scene, count, seed):
        return draw_sample(scene.parts, partial(blocks, scene), scene.shape, count, seed)

    monkeypatch.setattr(Scene, "blocks", lambda scene, window: read.append(window) or blocks(scene, window))
    monkeypatch.setattr(Scene, "sample", sample)
    return read


def arrays_of(output):
    store = f"{output}/result.zarr"
    groups = (xr.open_zarr(store, group=group, chunks=None) for group in (None, "posterior", "report"))
    return {
        (number, name): array.values for number, group in enumerate(groups) for name, array in group.items()
    }


def assert_identical(output, expected):
    found, wanted = arrays_of(output), arrays_of(expected)
    assert found.keys() == wanted.keys()
    assert np.isfinite(wanted[0, "abundance"]).any()
    for name, array in wanted.items():
        np.testing.assert_array_equal(found[name], array, err_msg=str(name))


class TaskLog(SchedulerPlugin):
    """Counts the finished tasks of a scheduler in this process, by name and by worker."""

    def __init__(self, client):
        self.finished, self._scheduler = Counter(), client.cluster.scheduler

    def __enter__(self):
        self._scheduler.add_plugin(self, name="task-log")
        return self

    def __exit__(self, *_):
        self._scheduler.remove_plugin("task-log")

    def transition(self, key, start, finish, *_, worker=None, **__):
        if (start, finish) == ("processing", "memory"):
            self.finished[self._scheduler.tasks[key].prefix.name, worker] += 1

    def by_worker(self, name):
        return {worker: count for (task, worker), count in self.finished.items() if task == name}
