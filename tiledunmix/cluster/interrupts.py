"""SIGINT and SIGTERM stop a run at once, or after a last checkpoint if that is quick."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# How long a signal may wait for the current sweep and a checkpoint.
GRACE_SECONDS = 3.0
SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stopped(KeyboardInterrupt):
    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.signal_number = signal_number

    def __str__(self) -> str:
        return f"Stopped by {signal.Signals(self.signal_number).name}. Run the same command again to resume."


class Interrupts:
    """Turns both signals into `Stopped` while the context lasts. Off the main thread it does nothing."""

    def __init__(self) -> None:
        self.pending: int | None = None
        self._patient = False
        self._deadline: threading.Timer | None = None
        self._previous: dict = {}

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._handle) for number in SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """A first signal only sets `pending`; it is raised when the block ends or the grace runs out."""
        self._patient = True
        try:
            yield
        finally:
            self._patient = False
            if self._deadline:
                self._deadline.cancel()
        if self.pending:
            raise Stopped(self.pending)

    def _handle(self, number: int, _: FrameType | None) -> None:
        if not self._patient or self.pending:
            raise Stopped(number)
        self.pending = number
        self._deadline = threading.Timer(GRACE_SECONDS, _signal_again, [number])
        self._deadline.daemon = True
        self._deadline.start()


def _signal_again(number: int) -> None:
    if sys.platform == "win32":  # There, sending a signal ends the process without calling its handler.
        _thread.interrupt_main(signal.Signals(number))
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, number)
