"""One run to a directory: a lock that works on shared file systems and object stores, and outlives no one.

The holder is whoever created the lock file with the highest number, and it rewrites that file every few
seconds. A lock whose process is gone, or whose file has stopped changing, is taken over by creating the next
number exclusively, so only one of several contenders wins.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from tiledunmix import storage
from tiledunmix.errors import InputError, RunError
from tiledunmix.monitor.events import Listener, Notice

PREFIX = ".tiledunmix-lock-"
BEAT_SECONDS = 2.0
# Beats that a holder on another machine may miss before it counts as dead.
MISSED_BEATS = 8


class DirectoryLock:
    def __init__(self, directory: str, listener: Listener) -> None:
        self._directory, self._listener = directory, listener
        self._holder = {"token": uuid.uuid4().hex, **_this_process()}
        self._number = 0
        self.lost = False
        self._last_beat = time.time()
        self._released = threading.Event()
        self._beating = threading.Thread(target=self._keep_beating, name="tiledunmix-lock", daemon=True)

    def __enter__(self) -> "DirectoryLock":
        earlier = self._numbers()
        if earlier:
            self._refuse_if_held(earlier[-1])
            self._number = earlier[-1] + 1
        try:
            storage.create_exclusively(self._path(self._number), self._content())
        except FileExistsError:
            raise self._busy(self._read(self._number)) from None
        for number in earlier:
            storage.remove(self._path(number))
        self._beating.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._beating.join()
        with suppress(OSError):
            if self._is_ours():
                storage.remove(self._path(self._number))

    def check(self) -> None:
        """Stop a run that stalled for so long that another took its directory."""
        if time.time() - self._last_beat > MISSED_BEATS * BEAT_SECONDS / 2:
            self._beat()
        if self.lost:
            raise RunError(
                f"This run lost its lock on {storage.redact(self._directory)}: another run took it over, "
                "or it was deleted. When no other run uses it, run the same command again."
            )

    def _keep_beating(self) -> None:
        while not self.lost and not self._released.wait(BEAT_SECONDS):
            self._beat()

    def _beat(self) -> None:
        # A full disk or a hiccup of the store is for the run's own writes to report.
        with suppress(Exception):
            self.lost = self.lost or not self._is_ours()
            if not self.lost:
                storage.write_bytes(self._path(self._number), self._content(), durable=False)
            self._last_beat = time.time()

    def _refuse_if_held(self, number: int) -> None:
        holder, here = self._read(number), self._holder
        if all(holder.get(key) == here[key] for key in ("host", "pid_namespace")):
            started = _start_time(holder["pid"])
            if started is None:
                return
            if started == holder["started"]:
                raise self._busy(holder)
        patience = MISSED_BEATS * BEAT_SECONDS
        self._listener(Notice(f"The directory is locked. Waiting {patience:.0f} s to see if that run lives."))
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / 4)
            if (latest := self._read(number)) and latest != holder:
                raise self._busy(latest)

    def _busy(self, holder: dict[str, Any]) -> InputError:
        who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
        return InputError(
            f"Another run{who} is writing {storage.redact(self._directory)}. "
            "Wait for it, stop it, or choose another output directory."
        )

    def _is_ours(self) -> bool:
        newest = self._numbers()[-1:] == [self._number]
        return newest and self._read(self._number).get("token") == self._holder["token"]

    def _numbers(self) -> list[int]:
        endings = (
            name[len(PREFIX) :] for name in storage.names_in(self._directory) if name.startswith(PREFIX)
        )
        return sorted(int(ending) for ending in endings if ending.isdecimal())

    def _path(self, number: int) -> str:
        return storage.join(self._directory, f"{PREFIX}{number}")

    def _content(self) -> bytes:
        return json.dumps({**self._holder, "beat": time.time()}).encode()

    def _read(self, number: int) -> dict[str, Any]:
        try:
            holder = json.loads(storage.read_bytes(self._path(number)))
            return {key: holder[key] for key in (*self._holder, "beat")}
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return {}


def _this_process() -> dict[str, Any]:
    # Containers may share a host name and still not see each other's processes.
    namespace = Path("/proc/self/ns/pid")
    return {
        "host": socket.gethostname(),
        "pid_namespace": namespace.stat().st_ino if namespace.exists() else None,
        "pid": os.getpid(),
        "started": _start_time(os.getpid()),
    }


def _start_time(pid: int) -> float | None:
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time()
    except psutil.NoSuchProcess:
        return None
    except psutil.AccessDenied:
        return 0.0
