"""Run real commands from tests."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from click.testing import CliRunner

from tiledunmix.cli import main

ROOT = Path(__file__).parent.parent
TILEDUNMIX = (sys.executable, "-m", "tiledunmix")


def succeed(*command, **keywords):
    """Run a command to its end, and return the finished process; its output explains a failure."""
    process = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **keywords)
    assert process.returncode == 0, f"{command}\n{process.stdout}\n{process.stderr}"
    return process


@contextmanager
def running(command, log, **keywords):
    """A background process that writes to the file `log` and is stopped on leaving."""
    with (
        log.open("w") as stream,
        subprocess.Popen(list(map(str, command)), stdout=stream, stderr=stream, **keywords) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()


def wait_until(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting until {what}"
        time.sleep(0.1)
    return value


def invoke(*words, status=0):
    """A tiledunmix command in this process, which must end with `status`."""
    outcome = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome
