"""A run as a call from Python: it shows its progress, warns at the end, and gives its result."""

import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from tiledunmix import storage
from tiledunmix.errors import UnmixingWarning
from tiledunmix.monitor import progress
from tiledunmix.monitor.events import Event, Listener, Notice
from tiledunmix.results.stored import load_result, open_result

if TYPE_CHECKING:
    import xarray as xr


def as_dataset(
    write: Callable[[storage.Location, list[Listener]], Any], output: storage.Location | None, quiet: bool
) -> "xr.Dataset":
    """The result that `write` leaves in a directory: lazy, or in memory if there is no `output`."""
    cautions: list[str] = []
    with ExitStack() as stack:
        show = stack.enter_context(progress.display(quiet))

        def listen(event: Event) -> None:
            if isinstance(event, Notice) and event.warning:
                cautions.append(event.text)
            else:
                show(event)

        folder = (
            stack.enter_context(tempfile.TemporaryDirectory(prefix="tiledunmix-"))
            if output is None
            else output
        )
        write(folder, [listen])
        result = load_result(folder) if output is None else open_result(folder)
    # Only now, so that a filter that turns warnings into errors cannot cost the run.
    for text in cautions:
        warnings.warn(text, UnmixingWarning, stacklevel=3)
    return result
