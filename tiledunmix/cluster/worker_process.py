"""One worker of the embedded cluster, run with `python -m`. It lives as long as its input pipe is open.

The driver holds the other end, so the worker goes however the driver ends, even by SIGKILL. Unlike
multiprocessing, this never imports the user's script, which therefore needs no `__main__` guard.
"""

import asyncio
import gc
import importlib
import logging
import os
import pickle
import shutil
import sys
import threading
from contextlib import suppress
from typing import Any

# Imported before they are needed, while the driver is still starting the scheduler.
PRELOADED = ("tiledunmix.tiles.tasks", "tiledunmix.readers", "tiledunmix.model.endmembers.discovery")


def _take_pipe() -> int:
    """Move the pipe off standard input.

    On Windows, a library that looks at standard input as it loads waits for any read of it to end.
    """
    pipe, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return pipe


def _exit_with_driver(pipe: int, scratch: str) -> None:
    with suppress(OSError):
        os.read(pipe, 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


async def _serve(config: dict[str, Any], options: dict[str, Any]) -> None:
    import dask.config
    from distributed import Worker

    dask.config.update(dask.config.config, config)
    async with Worker(**options) as worker:
        await worker.finished()


def main() -> None:
    gc.set_threshold(100_000)  # Searching the libraries' objects for garbage is a tenth of the start-up.
    for module in PRELOADED:
        importlib.import_module(module)
    with suppress(EOFError):  # The driver may be gone already.
        config, options = pickle.load(sys.stdin.buffer)
        watched = _take_pipe(), options["local_directory"]
        threading.Thread(target=_exit_with_driver, args=watched, daemon=True).start()
        logging.disable(logging.CRITICAL)  # The driver reports what goes wrong.
        # The default loop, except on Windows, where Tornado cannot use the default directly.
        asyncio.Runner(loop_factory=asyncio.SelectorEventLoop).run(_serve(config, options))
    os._exit(0)


if __name__ == "__main__":
    main()
