import os
import subprocess
import sys

import pytest

from tiledunmix.monitor import pace, progress
from tiledunmix.monitor.events import Notice, Progress


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(pace, "monotonic", lambda: now[0])
    return now


def test_time_remaining_follows_recent_steps_and_ignores_resumed_ones(clock):
    stage = pace.Pace(Progress("tiled sweeps", 500, 1000))
    assert stage.remaining is None
    for done in range(501, 601):
        clock[0] += 30 if done == 501 else 0.5  # the first sweep waits for the compiler
        stage.advance(Progress("tiled sweeps", done, 1000))
    assert stage.rate == pytest.approx(2)
    assert stage.remaining == pytest.approx(200)


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.26, "0.3 s"), (9.97, "10 s"), (59.7, "1 min 00 s"), (3725, "1 h 02 min")]
)
def test_durations_read_plainly(seconds, text):
    assert pace.format_duration(seconds) == text


def test_a_log_gets_few_plain_lines_with_the_time_remaining(clock, capsys):
    with progress.display() as listener:
        for done in range(31):
            clock[0] = done
            listener(Progress("project", done, 30))
        listener(Progress("project", 30, 30))
        listener(Notice("a \x1b[2J name", warning=True))
    assert capsys.readouterr().err.splitlines() == [
        "project: 0 of 30",
        "project: 5 of 30, 25 s left",
        "project: 10 of 30, 20 s left",
        "project: 20 of 30, 10 s left",
        "project: done in 30 s",
        "Warning: a  [2J name",
    ]


def test_quiet_keeps_only_warnings(capsys):
    with progress.display(quiet=True) as listener:
        for event in (Progress("sample", 1, 1), Notice("a link"), Notice("trouble", warning=True)):
            listener(event)
    assert capsys.readouterr() == ("", "Warning: trouble\n")


def test_a_terminal_gets_bars_and_markup_stays_text():
    script = """
from tiledunmix.monitor.events import Notice, Progress
from tiledunmix.monitor.progress import display
with display() as listener:
    listener(Progress("project", 3, 10))
    listener(Notice("[/bold] :smile:"))
"""
    screen, terminal = pytest.importorskip("pty", reason="Windows has no pseudo-terminals").openpty()
    environment = {**os.environ, "TERM": "xterm", "PYTHONUTF8": "1"}
    subprocess.run([sys.executable, "-c", script], stderr=terminal, env=environment, check=True)
    shown = os.read(screen, 65536).decode()
    os.close(screen), os.close(terminal)
    assert "━" in shown
    assert "3 of 10" in shown
    assert "[/bold] :smile:" in shown
