import json
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from tests.commands import running, wait_until
from tiledunmix.errors import InputError, RunError
from tiledunmix.workspace import lock
from tiledunmix.workspace.lock import DirectoryLock

HOLD = """
import os, sys, time
from tiledunmix.workspace.lock import DirectoryLock
with DirectoryLock(sys.argv[1], print):
    print(os.getpid(), flush=True)
    time.sleep(300)
"""


@pytest.fixture(autouse=True)
def quick_beats(monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)


def pretend_another_machine(monkeypatch):
    monkeypatch.setattr(lock.socket, "gethostname", lambda: "elsewhere")


def test_a_live_process_keeps_its_lock_and_a_killed_one_does_not(tmp_path):
    folder, log, notices = tmp_path / "out", tmp_path / "log", []
    folder.mkdir()
    with running([sys.executable, "-c", HOLD, folder], log) as started:
        # Not the process that was started, which in a virtual environment on Windows is only a launcher.
        holder = psutil.Process(int(wait_until(log.read_text, "the lock is held")))
        with pytest.raises(InputError, match=f"process {holder.pid} on"), DirectoryLock(str(folder), print):
            pass
        holder.kill()
        started.wait()
    with DirectoryLock(str(folder), notices.append):
        assert not notices, "It should not have waited"
    assert not list(folder.iterdir())


def test_a_holder_on_another_machine_is_known_by_its_beat(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "MISSED_BEATS", 400)
    with DirectoryLock(str(tmp_path), print):
        pretend_another_machine(monkeypatch)
        with pytest.raises(InputError, match="Another run"), DirectoryLock(str(tmp_path), print):
            pass


@pytest.mark.parametrize("content", ["", "{", "[1]", "silent"])
def test_one_of_many_contenders_takes_over_a_lock_that_has_gone_silent(tmp_path, content):
    holder = {"token": "t", "host": "elsewhere", "pid_namespace": 1, "pid": 1, "started": 0, "beat": 0}
    (tmp_path / f"{lock.PREFIX}3").write_text(json.dumps(holder) if content == "silent" else content)
    with ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        tries = [pool.submit(stack.enter_context, DirectoryLock(str(tmp_path), print)) for _ in range(4)]
        assert sorted(type(each.exception()).__name__ for each in tries) == [*["InputError"] * 3, "NoneType"]


def test_a_run_whose_lock_was_taken_over_stops_and_leaves_the_new_lock(tmp_path):
    with DirectoryLock(str(tmp_path), print) as held:
        held.check()
        (successor := tmp_path / f"{lock.PREFIX}1").write_text("{}")
        wait_until(lambda: held.lost, "the loss is noticed")
        with pytest.raises(RunError, match="lost its lock"):
            held.check()
    assert successor.exists()
