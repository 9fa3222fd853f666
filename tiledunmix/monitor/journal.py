"""A run's events on their way to its listeners, and the time that each stage took."""

import time
from collections.abc import Iterable

from tiledunmix.monitor.events import COMPILE, STAGES, Event, Listener, Notice, Progress


class Journal:
    def __init__(self, listeners: Iterable[Listener]) -> None:
        self.listeners = list(listeners)
        self.timings: dict[str, float] = {}  # seconds, by stage
        self.stage = STAGES[0]
        self._since: float | None = None

    def __call__(self, event: Event) -> None:
        if isinstance(event, Progress) and event.stage != COMPILE:
            now = time.monotonic()
            if self._since is not None:
                self.timings[self.stage] = self.timings.get(self.stage, 0.0) + now - self._since
            self.stage, self._since = event.stage, now
        for listener in self.listeners:
            listener(event)

    def warn(self, *texts: str) -> None:
        for text in texts:
            self(Notice(text, warning=True))

    def add_timings_to(self, timings: dict[str, float]) -> None:
        """Go on from these timings, and keep them up to date in place."""
        self.timings = timings
