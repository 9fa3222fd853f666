"""One worker of the embedded cluster, run with `python -m`. It lives as long as its standard input is open.

The driver holds the other end, so the worker goes however the driver ends, even by SIGKILL. Unlike
multiprocessing, this never imports the user's script, which therefore needs no `__main__` guard.
"""

import asyncio
import logging
import os
import pickle
import sys
import threading
from typing import Any

import dask.config
from distributed import Worker

# Imported before they are needed, while the driver is still starting the scheduler.
import tiledunmix.cluster.tile_tasks  # noqa: F401
import tiledunmix.readers  # noqa: F401


def _exit_with_driver() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _serve(options: dict[str, Any]) -> None:
    async with Worker(**options) as worker:
        await worker.finished()


if __name__ == "__main__":
    try:
        config, worker_options = pickle.load(sys.stdin.buffer)
    except EOFError:
        sys.exit()
    threading.Thread(target=_exit_with_driver, daemon=True).start()
    dask.config.update(dask.config.config, config)
    logging.disable(logging.CRITICAL)  # The driver reports what goes wrong.
    asyncio.run(_serve(worker_options))
    os._exit(0)
