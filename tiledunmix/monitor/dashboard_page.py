"""The scheduler's side of the live page.

Dask has no public way to add a page to a running scheduler. This leans on `http_application` and on the
navigation bar's `template_variables`; the browser test guards both.
"""

import sys
import time
from importlib.resources import files
from typing import Any

from tornado.web import Application, RequestHandler

NAME = "tiledunmix"
FORGET_AFTER = 30.0  # seconds without a snapshot: the driver was killed

Runs = dict[str, tuple[float, dict[str, Any]]]  # when each run's snapshot came, and the snapshot


def install(dask_scheduler: Any) -> None:
    """Add the page, and a handler for snapshots: `run_on_scheduler` would log a line for each."""
    application = dask_scheduler.http_application
    if NAME in application.settings:
        return
    runs: Runs = application.settings.setdefault(NAME, {})
    dask_scheduler.handlers[NAME] = lambda run_id, snapshot: _publish(runs, run_id, snapshot)
    # A leading wildcard follows the scheduler's --dashboard-prefix.
    application.add_handlers(".*", [(rf".*/{NAME}", Page), (rf".*/{NAME}\.json", Snapshots)])
    _add_to_navigation(dask_scheduler)


def defer_stock_pages(dask_scheduler: Any) -> None:
    """For a scheduler that was started without Dask's own pages: add them when one is first asked for.

    Importing Bokeh takes a second, which most runs would spend for nobody.
    """
    application = dask_scheduler.http_application

    class FirstVisit(RequestHandler):
        def get(self) -> None:
            from distributed.dashboard.scheduler import connect

            application.applications.remove(waiting)
            connect(application, dask_scheduler.http_server, dask_scheduler)
            _add_to_navigation(dask_scheduler)
            self.redirect("/" + self.request.path.lstrip("/"))

    waiting = Application([(r"/.*", FirstVisit)])
    application.add_application(waiting)


def _add_to_navigation(dask_scheduler: Any) -> None:
    if stock_pages := sys.modules.get("distributed.dashboard.scheduler"):
        stock_pages.template_variables(dask_scheduler)["pages"].append(NAME)


def _publish(runs: Runs, run_id: str, snapshot: dict[str, Any] | None) -> None:
    """None takes the run off the page."""
    if snapshot is None:
        runs.pop(run_id, None)
    else:
        runs[run_id] = (time.monotonic(), snapshot)
    _forget_silent(runs)


def _forget_silent(runs: Runs) -> None:
    for run_id, (received, _) in list(runs.items()):
        if time.monotonic() - received > FORGET_AFTER:
            del runs[run_id]


class Page(RequestHandler):
    def get(self) -> None:
        self.write(files(__package__).joinpath("dashboard_page.html").read_text(encoding="utf-8"))


class Snapshots(RequestHandler):
    def get(self) -> None:
        runs: Runs = self.settings[NAME]
        _forget_silent(runs)
        self.set_header("Cache-Control", "no-store")
        self.write({run_id: snapshot for run_id, (_, snapshot) in runs.items()})
