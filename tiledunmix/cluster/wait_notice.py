"""Telling the user what a long wait is for."""

import time
from collections.abc import Callable, Collection

from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.monitor.pace import format_duration

LONG_WAIT_SECONDS = 60.0
_MOST_NAMED = 3


class WaitNotice:
    """Speaks once nothing has happened for a while, and again each time that the wait has doubled."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self.renew()

    def renew(self) -> None:
        self._since, self._allowed = time.monotonic(), LONG_WAIT_SECONDS

    def wait_for(self, what: Callable[[], str]) -> None:
        if (waited := time.monotonic() - self._since) >= self._allowed:
            self._allowed = 2 * waited
            self._listener(Notice(f"Still waiting, after {format_duration(waited)}, for {what()}."))


def named(workers: Collection[str]) -> str:
    more = f" and {len(workers) - _MOST_NAMED:,} more" if len(workers) > _MOST_NAMED else ""
    return f"worker{'s' * (len(workers) > 1)} {', '.join(sorted(workers)[:_MOST_NAMED])}{more}"
