"""What surrounds the stages of any run: its directory, its cluster and its listeners."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from distributed import Client, span
from threadpoolctl import threadpool_limits

from tiledunmix import storage
from tiledunmix.cluster.interrupts import Interrupts
from tiledunmix.errors import InputError, RunError
from tiledunmix.monitor import dashboard
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.monitor.journal import Journal
from tiledunmix.pipeline.inputs import Inputs, open_inputs
from tiledunmix.pipeline.stages import Stages, Workplace
from tiledunmix.pipeline.workers import callers_client, open_cluster
from tiledunmix.settings import Settings
from tiledunmix.workspace.directory import claim

NEARLY_FULL_BYTES = 2**20


def run(
    inputs: Any,
    settings: Settings,
    output: storage.Location,
    client: Client | None = None,
    listeners: Iterable[Listener] = (),
) -> str:
    """Unmix `inputs` into the directory `output`, or go on with the same run there. Gives its location."""
    opening = partial(open_inputs, inputs, settings, output)
    if settings.like is None:
        return carry_out(opening, Stages, settings, output, client, listeners)
    from tiledunmix.pipeline.like import Like, LikeStages  # Late, since it brings xarray.

    like = Like.of(settings.like)
    opening = partial(opening, wanted=like.bands.wanted, digests={"--like": like.stored.digest})
    return carry_out(opening, partial(LikeStages, like), settings, output, client, listeners, like.files)


def carry_out(
    opening: Callable[[Journal], Inputs],
    stages: Callable[[Inputs, Settings, Workplace], Stages],
    settings: Settings,
    output: storage.Location,
    client: Client | None,
    listeners: Iterable[Listener],
    also_read: Iterable[str] = (),
) -> str:
    journal = Journal(listeners)
    with (
        Interrupts() as interrupts,
        callers_client(client, settings) as client,
        explaining_full_disk(output),
        threadpool_limits(1),
    ):
        inputs = opening(journal)
        sources = [*inputs.scene.files, *inputs.libraries.files, *also_read]
        with claim(output, inputs.identity, settings.overwrite, sources, journal) as directory:
            if directory.finished:
                journal(Notice("This run has already finished. --overwrite would do it again."))
                journal.warn(*directory.result_attributes()["warnings"])
            else:
                with (
                    open_cluster(client, settings, inputs.scene, directory, journal) as (dispatcher, size),
                    dashboard.attach(dispatcher.client, dispatcher.run_id) as page,
                    span("tiledunmix"),
                ):
                    journal.listeners.append(page)
                    stages(inputs, settings, Workplace(directory, dispatcher, size, journal)).run(interrupts)
            directory.tidy()
    return directory.location


@contextmanager
def explaining_full_disk(output: storage.Location) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # GDAL reports a failed write without its cause.
        free = storage.free_bytes(output)
        nearly_full = (
            free is not None and free < NEARLY_FULL_BYTES and not isinstance(error, InputError | RunError)
        )
        if not nearly_full and not storage.is_full_disk(error):
            raise
        raise RunError(
            f"The disk filled up while {storage.redact(output)} was written ({storage.redact(str(error))}). "
            "Make room, then run the same command again to resume."
        ) from error
