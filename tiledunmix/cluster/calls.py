"""What travels to a worker: a packed call, and the check that the worker is fit to make it.

The scheduler imports this module, so it stays light.
"""

import pickle
import socket
import sys
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from tiledunmix import storage, version
from tiledunmix.errors import InputError, RunError


@dataclass(frozen=True)
class Site:
    """What a worker must share with the driver."""

    version: str
    output: str
    # A file that the driver wrote for this run alone. A worker that lacks it sees some other disk.
    marker: str


class Call:
    """A function with its arguments. Packed, so that Dask neither searches them nor shows them in logs."""

    def __init__(self, site: Site, function: Callable[..., Any], *arguments: Any) -> None:
        self._site = site
        self._packed = cloudpickle.dumps((function, arguments))

    def __call__(self, *more: Any) -> Any:
        check_site(self._site)
        function, arguments = pickle.loads(self._packed)
        try:
            with _one_blas_thread:
                return function(*arguments, *more)
        except (InputError, RunError) as error:
            fault = type(error)(str(error)).with_traceback(error.__traceback__)
        # Without its cause: if that cannot be pickled, as GDAL's errors cannot, Dask sends a bare Exception.
        raise fault

    @property
    def size(self) -> int:
        return len(self._packed)


class _OneBlasThread:
    """Holds BLAS to one thread while any of our tasks runs, and then gives a shared worker its setting back.

    More threads would fight Dask's for the cores, and may add in another order.
    """

    def __init__(self) -> None:
        self._lock, self._tasks, self._modules = threading.Lock(), 0, 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._tasks:
                if self._modules != len(sys.modules):  # The search for libraries takes milliseconds.
                    self._controller, self._modules = ThreadpoolController(), len(sys.modules)
                self._limit = self._controller.limit(limits=1)
            self._tasks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tasks -= 1
            if not self._tasks:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


def version_error(where: str, theirs: str, ours: str) -> InputError:
    return InputError(
        f"{where} has {theirs}, but this is tiledunmix {ours}. Install the same version on the whole cluster."
    )


@lru_cache(maxsize=16)
def check_site(site: Site) -> None:
    """Made by every worker before its first task of a run, so that those who join late are checked too."""
    where = f"A worker on {socket.gethostname()}"
    if version.__version__ != site.version:
        raise version_error(where, f"tiledunmix {version.__version__}", site.version)
    try:
        storage.read_bytes(site.marker)
        # A file of its own: on NFS, replacing the marker would fail the workers that are reading it.
        own = f"{site.marker}-{uuid.uuid4().hex[:8]}"
        storage.write_bytes(own, b"", durable=False)
        storage.remove(own)
    except Exception as error:  # Each object store has errors of its own.
        raise InputError(
            f"{where} cannot read and write the output directory {storage.redact(site.output)} "
            f"({type(error).__name__}). Choose an output that all workers see under the same name, on a "
            "shared file system or an object store, and give them its credentials."
        ) from None
