"""What travels to a worker: a packed call, and the check that the worker is fit to make it.

The scheduler imports this module, so it stays light.
"""

import pickle
import socket
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cloudpickle

from tiledunmix import storage, version
from tiledunmix.errors import InputError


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

    def __call__(self) -> Any:
        check_site(self._site)
        function, arguments = pickle.loads(self._packed)
        return function(*arguments)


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
        storage.write_bytes(site.marker, b"")
    except Exception as error:  # Each object store has errors of its own.
        raise InputError(
            f"{where} cannot read and write the output directory {storage.redact(site.output)} "
            f"({type(error).__name__}). Choose an output that all workers see under the same name, on a "
            "shared file system or an object store, and give them its credentials."
        ) from None
