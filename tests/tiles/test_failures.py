"""The command and its embedded cluster, as real processes that are killed, signalled and starved of disk."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import contextmanager

import psutil
import pytest

from tests.commands import running, succeed, wait_until
from tests.runs import OPTIONS, assert_identical, command, once_at, run, scripted_kills
from tests.systems import KILLED, WINDOWS
from tiledunmix import open_result
from tiledunmix.errors import InputError, RunError
from tiledunmix.storage import names_in

pytestmark = pytest.mark.slow


def checkpointed_sweep(output):
    return json.loads((output / "work.zarr/zarr.json").read_text())["attributes"]["plan"]["sweep"]


def workers_of(pid):
    return [
        child for child in psutil.Process(pid).children() if "worker_process" in " ".join(child.cmdline())
    ]


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def sweeping(scene, output, log, **changes):
    """A run that is in its tiled stage and far from the end of it, with its workers."""
    with running(command(scene, output, workers=2, sweeps=100_000, **changes), log) as process:
        wait_until(lambda: "tiled sweeps" in log.read_text() or process.poll() is not None, "it sweeps")
        assert process.poll() is None, log.read_text()
        yield process, workers_of(process.pid)


def test_a_worker_is_killed_in_each_stage(scene, unbroken, tmp_path):
    environment = scripted_kills(
        tmp_path / "kills",
        sample="run-trial",
        chain="advance",
        project="*/projected/3/zarr.json",
        sweep="sweep-tiles 3",
        checkpoint="*/checkpoint-8/2/zarr.json",
        write="*/result.zarr/presence/0.*",
        export="*/abundance.tif",
    )
    output = tmp_path / "out"
    succeed(*command(scene, output, workers=2, checkpoint_seconds=0), env=environment)
    assert not list((tmp_path / "kills").iterdir()), "A kill did not happen"
    assert not list(output.rglob("*.partial"))
    assert_identical(output, unbroken)
    assert names_in(output) == names_in(unbroken)


def test_everything_is_killed_and_resumes_on_other_numbers_of_workers(scene, unbroken, tmp_path):
    output = tmp_path / "out"
    moments = [("*/projected/5/zarr.json", 1), ("*/checkpoint-7/5/c.*", 3), ("*/abundance.tif", 2)]
    for (moment, workers), sweep in zip(moments, (0, 6, 12), strict=True):
        killed = subprocess.run(
            command(scene, output, workers=workers, checkpoint_seconds=0),
            env=scripted_kills(tmp_path / "kills", all=moment),
            capture_output=True,  # This also waits for the workers, which hold the pipe too.
            timeout=600,
        )
        assert killed.returncode == KILLED, killed.stderr
        assert checkpointed_sweep(output) == sweep
        with pytest.raises(InputError, match="not finished"):
            open_result(output)
    assert "Resuming" in succeed(*command(scene, output, workers=1)).stderr
    assert_identical(output, unbroken)
    assert names_in(output) == names_in(unbroken)


@pytest.mark.skipif(WINDOWS, reason="Windows has no signal that another process can send and this one handle")
def test_signals_leave_a_checkpoint_and_no_process_and_a_busy_port_is_no_error(scene, tmp_path):
    output, log, reached = tmp_path / "out", tmp_path / "log", 0
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        for number in (signal.SIGINT, signal.SIGTERM):
            with sweeping(scene, output, log, dashboard_port=port) as (process, workers):
                link = re.search(r"http://127\.0\.0\.1:(\d+)", log.read_text())
                assert int(link[1]) != port and urllib.request.urlopen(f"{link[0]}/status").status == 200
                sockets = [
                    each for one in (psutil.Process(process.pid), *workers) for each in one.net_connections()
                ]
                assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
                wait_until(lambda: log.read_text().count("tiled sweeps") > 1, "some sweeps are done")
                process.send_signal(number)
                assert process.wait(60) == 1
            assert len(workers) == 2 and not any(map(is_alive, workers))
            assert log.read_text().splitlines()[-1].startswith(f"Stopped by {number.name}.")
            assert "Traceback" not in log.read_text() and "already in use" not in log.read_text()
            assert names_in(output) == ["result.zarr", "work.zarr"]
            assert checkpointed_sweep(output) > reached
            reached = checkpointed_sweep(output)


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="Needs Linux's limits on running processes")
def test_a_disk_that_fills_gives_a_clear_error_and_the_run_resumes(scene, two_workers, unfinished, unbroken):
    def fill():
        for worker in workers_of(os.getpid()):
            worker.rlimit(psutil.RLIMIT_FSIZE, (2000, 2000))

    with pytest.raises(RunError, match="disk filled up.*run the same command again"):
        run(scene, unfinished, None, once_at("tiled sweeps", fill), workers=1, checkpoint_seconds=0)
    assert checkpointed_sweep(unfinished) == 6 and not workers_of(os.getpid())
    run(scene, unfinished, two_workers)
    assert_identical(unfinished, unbroken)


def test_a_script_needs_no_main_guard_and_a_running_event_loop_is_no_obstacle(scene, unbroken, tmp_path):
    """A notebook calls `unmix` from inside its kernel's event loop, as this script does."""
    script = tmp_path / "script.py"
    script.write_text(
        "import asyncio, tiledunmix\n"
        "print('started')\n"
        "async def cell():\n"
        f"    return tiledunmix.unmix({str(scene)!r}, output='out', quiet=True, **{OPTIONS})\n"
        "print(asyncio.run(cell()).abundance.isel(endmember=0).values.shape)\n"
    )
    process = succeed(sys.executable, "-W", "ignore::UserWarning", script, cwd=tmp_path)
    assert (process.stdout.splitlines(), process.stderr) == (["started", "(60, 50)"], "")
    assert_identical(tmp_path / "out", unbroken)
