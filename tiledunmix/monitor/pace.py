"""How fast a stage is going, and how long it has left."""

from collections import deque
from time import monotonic

from tiledunmix.monitor.events import Progress

RECENT_SECONDS = 20.0
SETTLED_STEPS = 10  # by then the first step, which loads kernels and tiles, can be left out


class Pace:
    """Follows one stage. The rate is that of recent steps: it ignores start-up and resumed work."""

    def __init__(self, first: Progress) -> None:
        self._started = monotonic()
        self._marks = deque([(self._started, first.done)])
        self._steps = 0
        self.latest = first

    def continues_with(self, event: Progress) -> bool:
        """False when `event` opens another stage, or this one afresh."""
        return event.stage == self.latest.stage and event.done >= self.latest.done

    def advance(self, event: Progress) -> None:
        now = monotonic()
        if event.done > self.latest.done:
            self._marks.append((now, event.done))
            self._steps += 1
            if self._steps == SETTLED_STEPS and len(self._marks) > self._steps:
                self._marks.popleft()
        while len(self._marks) > SETTLED_STEPS and self._marks[1][0] < now - RECENT_SECONDS:
            self._marks.popleft()
        self.latest = event

    @property
    def finished(self) -> bool:
        return self.latest.done >= self.latest.total

    @property
    def elapsed(self) -> float:
        return monotonic() - self._started

    @property
    def rate(self) -> float | None:
        """Steps a second."""
        (start, first), (end, last) = self._marks[0], self._marks[-1]
        return (last - first) / (end - start) if self._steps > 1 and end > start else None

    @property
    def remaining(self) -> float | None:
        rate = self.rate
        return (self.latest.total - self.latest.done) / rate if rate else None


def format_duration(seconds: float) -> str:
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    minutes, whole_seconds = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02d} min"
    return f"{minutes} min {whole_seconds:02d} s" if minutes else f"{whole_seconds} s"
