"""A Dask preload that kills its worker at scripted moments, each of them once across all workers.

A moment is a file in the folder that TILEDUNMIX_TEST_KILLS names. The file holds the name of a task, or a
pattern for a file that the worker is about to put in place. If its name starts with "all", the worker's
parent is killed first.
"""

import os
import sys
from fnmatch import fnmatch
from pathlib import Path

import psutil
from distributed import WorkerPlugin

from tiledunmix.tiles import tasks

MOMENTS = {path: path.read_text() for path in Path(os.environ["TILEDUNMIX_TEST_KILLS"]).iterdir()}


def die_at(event):
    for path, pattern in MOMENTS.items():
        if fnmatch(event, pattern):
            try:
                path.unlink()
            except FileNotFoundError:
                continue
            if path.name.startswith("all"):
                psutil.Process(os.getppid()).kill()
            psutil.Process().kill()


class AtTask(WorkerPlugin):
    started = 0

    def transition(self, key, start, finish, **_):
        if finish == "executing":
            name = key[0].rpartition("-")[0]
            self.started = self.started + 1 if name == "sweep-tiles" else self.started
            die_at(f"{name} {self.started}" if name == "sweep-tiles" else name)


async def dask_setup(worker):
    tasks.ALONE_SECONDS = 0  # A task for each sweep, also while the other worker is dead.
    sys.addaudithook(lambda event, arguments: event == "os.rename" and die_at(os.fspath(arguments[1])))
    await worker.plugin_add(plugin=AtTask(), name="sabotage")
