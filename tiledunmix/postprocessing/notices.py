"""What a function has to say beside its answer, as Python callers get it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from tiledunmix.errors import UnmixingWarning
from tiledunmix.monitor import progress
from tiledunmix.monitor.events import Event, Listener, Notice


class Notices:
    """A listener that keeps notes and warnings, and passes the rest on."""

    def __init__(self, show: Listener) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._show = show

    def __call__(self, event: Event) -> None:
        if isinstance(event, Notice):
            (self.warnings if event.warning else self.notes).append(event.text)
        else:
            self._show(event)


@contextmanager
def as_warnings() -> Iterator[Notices]:
    """Shows progress at once, and warns at the end, from the line that called the public function."""
    with progress.display() as show:
        yield (notices := Notices(show))
    for text in notices.warnings:
        warnings.warn(text, UnmixingWarning, stacklevel=4)
