"""The first half of stage 5: every tile's maps, from the workers that hold it or by streaming it."""

from collections import Counter
from importlib import import_module

from distributed import span

from tiledunmix.cluster.dispatch import Dispatcher
from tiledunmix.monitor.events import STREAM, Listener, Progress
from tiledunmix.tiles.projection import Census, Projection
from tiledunmix.tiles.streaming import Stream
from tiledunmix.tiles.sweeps import TiledChain
from tiledunmix.workspace.checkpoints import Plan


def write_steps(plan: Plan) -> int:
    """The COGs and the report take about as long again as the coupled tiles."""
    return max(2 * len(plan.tiles), 1)


def write_maps(
    chain: TiledChain, projection: Projection, plan: Plan, dispatcher: Dispatcher, listener: Listener
) -> Census:
    """Gives what the whole scene holds."""
    census = Census(dict(zip(plan.tiles, plan.pixels, strict=True)), Counter(plan.left_out))
    stage, done, total = "write", 0, write_steps(plan)
    if plan.streamed:
        stage, total = STREAM, len(plan.tiles) + len(plan.streamed)
    # If no worker holds the coupled tiles, they are streamed too: that skips those already written.
    replayed = plan.tiles if plan.streamed and chain.resumed_at_the_end else []
    listener(Progress(stage, done, total))
    for count in () if replayed else chain.write_maps():
        listener(Progress(stage, done := done + count, total))
        if not plan.streamed:  # Otherwise later, so that the libraries' memory is not added to the tiles'.
            _import_what_is_next()
    chain.release_tiles()
    if not plan.streamed:
        return census

    stream = Stream.of(projection, chain.history, plan.burn_in)
    with span(STREAM):
        for count, _ in stream.run(dispatcher, replayed, listener):
            listener(Progress(stage, done := done + count, total))
        for count, counted in stream.run(dispatcher, plan.streamed, listener):
            census.include(counted)
            listener(Progress(stage, done := done + count, total))
            _import_what_is_next()
    listener(Progress("write", 0, write_steps(plan)))
    return census


def _import_what_is_next() -> None:
    """While the workers are busy, or they would stand idle for it. xarray itself brings dask.array."""
    for module in ("tiledunmix.results.writers.finish", "dask.array"):
        import_module(module)
