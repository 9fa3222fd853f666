"""Choosing the cluster that a run uses."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from distributed import Client

from tiledunmix.cluster import connection
from tiledunmix.cluster.calls import Site
from tiledunmix.cluster.connection import Size
from tiledunmix.cluster.dispatch import Dispatcher
from tiledunmix.cluster.embedded import EmbeddedCluster
from tiledunmix.errors import InputError
from tiledunmix.monitor import dashboard
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.pipeline.sizing import embedded_size, starts_in_driver
from tiledunmix.readers import Scene
from tiledunmix.settings import Settings
from tiledunmix.version import __version__
from tiledunmix.workspace.directory import OutputDirectory


@contextmanager
def callers_client(client: Client | None, settings: Settings) -> Iterator[Client | None]:
    """The given client, or the current one if the settings describe no cluster."""
    if client is None:
        yield None if settings.names_a_cluster else connection.current_client()
        return
    settings.check_fits_client()
    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise InputError("`client` must be a running distributed.Client that is not asynchronous.")
    with client.as_current():  # The cube may be a Dask array that lives on its cluster.
        yield client


@contextmanager
def open_cluster(
    client: Client | None, settings: Settings, scene: Scene, directory: OutputDirectory, listener: Listener
) -> Iterator[tuple[Dispatcher, Size]]:
    """`client` if there is one; else the scheduler that the settings name; else an embedded cluster."""
    checks: list[Callable[[], None]] = [directory.lock.check]
    embedded, first_threads = None, 1
    with ExitStack() as stack:
        if settings.scheduler_file:
            client = stack.enter_context(
                connection.connect(connection.address_in(settings.scheduler_file, listener))
            )
        elif settings.scheduler:
            client = stack.enter_context(connection.connect(settings.scheduler))
        elif client is None:
            size = embedded_size(scene, settings)
            if starts_in_driver(scene, settings):
                embedded = EmbeddedCluster(
                    *size, settings.dashboard_port, True, ["tiledunmix.pipeline.warming"]
                )
            else:
                embedded, first_threads = EmbeddedCluster(*size, settings.dashboard_port), size.workers
            client = stack.enter_context(embedded).client
            checks.append(embedded.replace_dead_workers)
        if client.dashboard_link:
            listener(Notice(f"Dashboard: {dashboard.link(client)}"))
        site = Site(__version__, directory.location, directory.marker)
        dispatcher = Dispatcher(client, site, listener, checks, first_threads, may_grow=not embedded)
        if not embedded:
            connection.check_cluster(dispatcher, None if scene.in_memory else scene.check_visible)
            size = connection.size_of(client)
        yield dispatcher, size
