"""Slow reading, kept off the loop that serves the pages."""

import logging
import threading
from collections.abc import Callable, Iterator
from functools import partial

from bokeh.document import Document

from tiledunmix import storage
from tiledunmix.errors import InputError, RunError

logger = logging.getLogger(__name__)

Update = Callable[[], None]


class Latest:
    """Does one job at a time for a page, and drops any that a later one has overtaken.

    A job reads in a thread, and yields the updates of the page, which are made on the page's own loop.
    """

    def __init__(self, document: Document, on_failure: Callable[[str], None]) -> None:
        self._document, self._on_failure = document, on_failure
        self._job: Iterator[Update] | None = None
        self._turn = threading.Lock()

    def start(self, job: Iterator[Update]) -> None:
        self._job = job
        threading.Thread(target=self._work, args=[job], name="tiledunmix-view", daemon=True).start()

    def _work(self, job: Iterator[Update]) -> None:
        with self._turn:
            try:
                while job is self._job and (update := next(job, None)):
                    self._hand_over(job, update)
            except Exception as error:
                logger.debug("Reading for the page failed", exc_info=True)
                plain = isinstance(error, InputError | RunError | OSError)
                message = storage.redact(str(error) if plain else f"{type(error).__name__}: {error}")
                self._hand_over(job, partial(self._on_failure, message))

    def _hand_over(self, job: Iterator[Update], update: Update) -> None:
        def unless_overtaken() -> None:
            if job is self._job:
                update()

        if self._document.session_context:  # The page may have been closed.
            self._document.add_next_tick_callback(unless_overtaken)
