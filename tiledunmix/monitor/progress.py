"""Show a run's events on standard error: bars on a terminal, plain lines elsewhere."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import rich.progress
from rich.console import Console

from tiledunmix.monitor.events import Event, Listener, Notice
from tiledunmix.monitor.pace import Pace, format_duration

FIRST_LINE_AFTER = 5.0  # seconds into a stage; the gap then doubles, which keeps a long job's log short
LONGEST_SILENCE = 60.0


@contextmanager
def display(quiet: bool = False) -> Iterator[Listener]:
    """A listener that shows progress and notices, or only warnings when `quiet`."""
    console = Console(stderr=True)
    if quiet:
        yield _show_warning
    elif console.is_interactive and not console.is_jupyter:
        bars = Bars(console)
        with bars.live:
            yield bars
    else:
        yield Lines()


def printable(text: str) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


class Lines:
    def __init__(self) -> None:
        self._pace: Pace | None = None
        self._next_line = FIRST_LINE_AFTER

    def __call__(self, event: Event) -> None:
        if isinstance(event, Notice):
            self._print(_notice_text(event))
        elif self._pace and self._pace.continues_with(event):
            if not self._pace.finished or event.done < event.total:
                self._pace.advance(event)
                self._show(self._pace, is_new=False)
        else:
            self._pace = Pace(event)
            self._show(self._pace, is_new=True)

    def _print(self, line: str) -> None:
        print(line, file=sys.stderr, flush=True)

    def _show(self, pace: Pace, is_new: bool) -> None:
        if is_new or pace.finished or pace.elapsed >= self._next_line:
            self._next_line = pace.elapsed + min(max(pace.elapsed, FIRST_LINE_AFTER), LONGEST_SILENCE)
            self._print(f"{pace.latest.stage}: {_status(pace)}")


class Bars(Lines):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self.live = rich.progress.Progress(
            rich.progress.SpinnerColumn(),
            rich.progress.TextColumn("{task.description:<15}"),
            rich.progress.BarColumn(bar_width=24),
            rich.progress.TextColumn("{task.fields[status]}"),
            console=console,
            refresh_per_second=4,
            redirect_stdout=False,
        )

    def _print(self, line: str) -> None:
        self.live.console.print(line, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def _show(self, pace: Pace, is_new: bool) -> None:
        if is_new:
            self.live.add_task(pace.latest.stage, status="")
        done, total = (1, 1) if pace.finished else (pace.latest.done, pace.latest.total)
        self.live.update(self.live.task_ids[-1], completed=done, total=total, status=_status(pace))


def _status(pace: Pace) -> str:
    if pace.finished:
        return f"done in {format_duration(pace.elapsed)}"
    count = f"{pace.latest.done:,} of {pace.latest.total:,}"
    return count if pace.remaining is None else f"{count}, {format_duration(pace.remaining)} left"


def _notice_text(notice: Notice) -> str:
    return printable(f"Warning: {notice.text}" if notice.warning else notice.text)


def _show_warning(event: Event) -> None:
    if isinstance(event, Notice) and event.warning:
        print(_notice_text(event), file=sys.stderr, flush=True)
