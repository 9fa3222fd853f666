"""The driver's side of the live page: gather a run's events, and send the scheduler a snapshot."""

import logging
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urljoin

import numpy as np
from distributed import Client

from tiledunmix.monitor import colours, dashboard_page
from tiledunmix.monitor.events import STAGES, STREAM, Event, Listener, Notice
from tiledunmix.monitor.pace import Pace, format_duration

logger = logging.getLogger(__name__)

SEND_INTERVAL = 0.5
SEND_TIMEOUT = 5.0
TRACE_POINTS = 600
SWEEP_STAGES = ("endmember chain", "tiled sweeps")


def link(client: Client) -> str:
    """The address of the live page."""
    return urljoin(client.dashboard_link, dashboard_page.NAME)


@contextmanager
def attach(client: Client, run_id: str) -> Iterator[Listener]:
    """Show a run on the scheduler's dashboard while the context lasts. Never holds up or fails the run."""
    view, closing = RunView(), threading.Event()

    def call(request: Callable[[], Awaitable]) -> None:
        try:
            client.sync(request, callback_timeout=SEND_TIMEOUT)
        except Exception:
            logger.debug("The dashboard page was not updated", exc_info=True)

    def send(snapshot: dict[str, Any] | None) -> None:
        call(lambda: getattr(client.scheduler, dashboard_page.NAME)(run_id=run_id, snapshot=snapshot))

    def keep_sending() -> None:
        call(lambda: client.run_on_scheduler(dashboard_page.install))
        send(view.snapshot())
        while not closing.wait(SEND_INTERVAL):
            send(view.snapshot())
        send(None)

    sender = threading.Thread(target=keep_sending, name="tiledunmix-dashboard", daemon=True)
    sender.start()
    try:
        yield view
    finally:
        closing.set()
        sender.join(SEND_TIMEOUT)


class RunView:
    """A listener that keeps what the page shows, in bounded memory."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._started = time.monotonic()
        self._pace: Pace | None = None
        self._detail: dict[str, Any] = {}
        self._warnings: list[str] = []
        self._trace: list[tuple[int, float]] = []
        self._trace_stage = ""
        self._trace_step = 1
        self._streams = False

    def __call__(self, event: Event) -> None:
        with self._lock:
            if isinstance(event, Notice):
                if event.warning:
                    self._warnings = [*self._warnings[-9:], event.text]
                return
            if self._pace and self._pace.continues_with(event):
                self._pace.advance(event)
            else:
                self._pace = Pace(event)
            self._streams |= event.stage == STREAM
            self._detail.update(event.detail)
            if "noise" in event.detail:
                self._extend_trace(event.stage, event.done, float(event.detail["noise"]))

    def _extend_trace(self, stage: str, sweep: int, noise: float) -> None:
        if stage != self._trace_stage or sweep < self._trace[-1][0]:
            self._trace, self._trace_stage, self._trace_step = [], stage, 1
        if not self._trace or sweep >= self._trace[-1][0] + self._trace_step:
            self._trace.append((sweep, noise))
        if len(self._trace) > TRACE_POINTS:
            self._trace = self._trace[::2]
            self._trace_step = max(self._trace[1][0] - self._trace[0][0], 1)

    def snapshot(self) -> dict[str, Any]:
        with self._lock:
            pace, detail = self._pace, self._detail
            stage = pace.latest.stage if pace else STAGES[0]
            spectra = _plain(detail.get("spectra")) or []
            names = detail.get("names", [f"endmember {number + 1}" for number in range(len(spectra))])
            names, wavelength = [str(name) for name in names], detail.get("wavelength")
            return {
                "stages": (*STAGES[:-1], STREAM, STAGES[-1]) if self._streams else STAGES,
                "stage": stage,
                "done": int(pace.latest.done) if pace else 0,
                "total": int(pace.latest.total) if pace else 1,
                "sweeps_per_second": pace.rate if pace and stage in SWEEP_STAGES else None,
                "remaining": format_duration(pace.remaining) if pace and pace.remaining else None,
                "elapsed": format_duration(time.monotonic() - self._started),
                "trace": _plain(self._trace),
                "trace_stage": self._trace_stage,
                "names": names,
                "spectra": spectra,
                "colours": colours.choose_colours(names, np.array(spectra), wavelength) if spectra else [],
                "wavelength": _plain(wavelength),
                "warnings": self._warnings,
            }


def _plain(values: Any) -> list | None:
    """Nested lists that JSON can hold."""
    return None if values is None else np.nan_to_num(np.asarray(values, float)).tolist()
