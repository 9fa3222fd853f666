"""The first run after installing: compiling the kernels side by side, each part once.

Left alone, every worker would compile all of them, one after another, and so would the driver.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterable
from subprocess import DEVNULL

from tiledunmix.model.arithmetic.precompile import Precompilation
from tiledunmix.monitor.events import COMPILE, Listener, Notice, Progress

POLL_SECONDS = 0.05
# Collecting garbage, then and at the end, would take a tenth of the time.
_CALL = "import gc, os, pkgutil, sys; gc.disable(); pkgutil.resolve_name(sys.argv[1])(); os._exit(0)"


def compile_kernels(precompilations: Iterable[Precompilation], listener: Listener) -> None:
    """A part that fails is left to whoever needs it, who can report the fault."""
    due = [f"{part.call.__module__}:{part.call.__name__}" for part in precompilations if part.is_due]
    if not due:
        return
    listener(Notice("The first run compiles the sampler. Later runs reuse it."))
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)}
    processes: list[subprocess.Popen] = []
    try:
        for name in due:
            command = [sys.executable, "-P", "-c", _CALL, name]
            processes.append(subprocess.Popen(command, env=environment, stdout=DEVNULL, stderr=DEVNULL))
        while (done := sum(process.poll() is not None for process in processes)) < len(due):
            listener(Progress(COMPILE, done, len(due)))
            time.sleep(POLL_SECONDS)
        listener(Progress(COMPILE, len(due), len(due)))
    finally:
        for process in processes:
            process.kill()
            process.wait()
