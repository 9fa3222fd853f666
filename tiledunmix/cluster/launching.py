"""Starting the embedded workers. This imports nothing heavy, so that the first can start early."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# Apple's Accelerate, which threadpoolctl cannot limit once it is loaded.
_ACCELERATE_THREADS = "VECLIB_MAXIMUM_THREADS"
ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", _ACCELERATE_THREADS), "1"),
    # glibc would otherwise hand each block's temporaries back to the kernel, and fault them in again.
    "MALLOC_MMAP_THRESHOLD_": str(2**24),
    "MALLOC_TRIM_THRESHOLD_": str(2**25),
}

_early: list[subprocess.Popen] = []


@contextmanager
def head_start() -> Iterator[None]:
    """Start a first worker at once, to import its libraries while this process imports its own."""
    os.environ[_ACCELERATE_THREADS] = "1"  # This process may be a worker too.
    _early.append(launch())
    try:
        yield
    finally:
        while _early:
            _early[-1].kill()
            stop(_early.pop())


def launch() -> subprocess.Popen:
    """A worker that waits for its instructions."""
    if _early:
        return _early.pop()
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "tiledunmix.cluster.worker_process"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env={**os.environ, **ENVIRONMENT, "PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
        # Ctrl-C is for the driver, which needs its workers for a last checkpoint. One way is Windows's.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def stop(process: subprocess.Popen) -> None:
    assert process.stdin
    with suppress(OSError):
        process.stdin.close()
    process.wait()
