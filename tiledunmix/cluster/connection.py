"""Reaching a cluster that someone else started, and checking it before any work is sent."""

import asyncio
import json
import pkgutil
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Client, Security, default_client, rpc

from tiledunmix import storage
from tiledunmix.cluster.calls import version_error
from tiledunmix.cluster.dispatch import Dispatcher
from tiledunmix.cluster.wait_notice import named
from tiledunmix.errors import InputError
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.version import __version__

CONNECT_SECONDS = 5
# A scheduler that was started a moment ago has yet to write its file.
SCHEDULER_FILE_SECONDS = 10


class Size(NamedTuple):
    workers: int
    memory_limit: int | None  # of each


def current_client() -> Client | None:
    try:
        client = default_client()
    except ValueError:
        return None
    return client if client.status == "running" else None


def address_in(scheduler_file: str, listener: Listener) -> str:
    path, deadline = Path(scheduler_file).expanduser(), time.monotonic() + SCHEDULER_FILE_SECONDS
    if not path.exists():
        listener(Notice(f"Waiting for the scheduler file {path}."))
    while True:
        try:
            return str(json.loads(path.read_text())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            if time.monotonic() > deadline:
                fault = "holds no scheduler address" if path.exists() else "does not exist"
                raise InputError(
                    f"The scheduler file {path} {fault}. "
                    "Give the file that `dask scheduler --scheduler-file` writes."
                ) from None
            time.sleep(0.1)


@contextmanager
def connect(address: str) -> Iterator[Client]:
    """Dask's own configuration applies, its TLS settings included."""
    try:
        # In a thread, since a notebook's own event loop may be running in this one.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(asyncio.run, _greet(address)).result()
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False, name="tiledunmix")
    except Exception as error:  # Whatever listens there may answer anything.
        cause = storage.redact(str(error.__cause__ or error)).rstrip(".") or "no answer"
        advice = " and that Dask's TLS settings name your certificates" if address.startswith("tls") else ""
        raise InputError(
            f"Cannot connect to a Dask scheduler at {storage.redact(address)} ({cause}). Check that it is "
            f"running, that the address has the form tcp://host:8786 or tls://host:8786{advice}."
        ) from None
    try:
        yield client
    finally:
        client.close(timeout=CONNECT_SECONDS)


async def _greet(address: str) -> None:
    """A Client would wait for ever on a port that accepts a connection and then says nothing."""
    security = Security().get_connection_args("client")
    async with rpc(address, connection_args=security, timeout=CONNECT_SECONDS - 1) as server:
        identity = await asyncio.wait_for(server.identity(), CONNECT_SECONDS)
    if "workers" not in identity:
        raise ConnectionError(f"a Dask {identity['type']} listens there")


def check_cluster(dispatcher: Dispatcher, check_input: Callable[[], None] | None) -> None:
    """Refuse a cluster with another version, or whose workers cannot see the input and the output."""
    client = dispatcher.client
    # A function of the standard library, which even a process without this package can unpickle.
    question = pkgutil.resolve_name, "tiledunmix.version:__version__"
    try:
        _check_version("The scheduler", client.run_on_scheduler(*question))
    except ImportError as error:
        _check_version("The scheduler", error)
    workers = sorted(set(dispatcher.threads()))
    asking: Any = client.run(*question, workers=workers, on_error="return", asynchronous=True)
    for worker, answer in dispatcher.ask(asking, named(workers)).items():
        if not isinstance(answer, OSError):  # It died just now.
            _check_version(f"The worker {worker}", answer)
    # Every task checks the output first.
    pinned = [
        (worker, dispatcher.submit("check-worker", worker, _check_input, worker, check_input))
        for worker in workers
    ]
    for _ in dispatcher.answers(pinned):
        pass


def size_of(client: Client) -> Size:
    limits = [worker["memory_limit"] for worker in client.scheduler_info(n_workers=-1)["workers"].values()]
    return Size(max(len(limits), 1), min(filter(None, limits), default=None))


def _check_version(who: str, answer: object) -> None:
    if answer != __version__:
        theirs = f"tiledunmix {answer}" if isinstance(answer, str) else "no tiledunmix that it can import"
        raise version_error(who, theirs, __version__)


def _check_input(worker: str, check: Callable[[], None] | None) -> None:
    try:
        if check:
            check()
    except InputError as error:
        raise InputError(f"The worker {worker} cannot read the input. {error}") from None
