"""What a worker thread does with its share of the tiles."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tiledunmix import storage
from tiledunmix.tiles.holding import DamagedProjection, Holding, MissingContext, Moment, holding_of
from tiledunmix.tiles.reduction import TreeSum
from tiledunmix.tiles.streaming import leave_receipt
from tiledunmix.workspace.store import checkpoint_group

if TYPE_CHECKING:
    from tiledunmix.results.writers.target import ResultTarget

# A lone thread reports this often, so that progress, signals and checkpoints are not kept waiting.
ALONE_SECONDS = 0.25


class Answer(NamedTuple):
    value: Any
    recovered: list[int]


def on_tiles(run_id: str, action: Callable[..., Any], *arguments: Any) -> Answer | Exception:
    """Faults that the driver can mend come back as values, which keeps them out of the cluster's logs."""
    try:
        holding = holding_of(run_id)
        value = action(holding, *arguments)
    except (MissingContext, DamagedProjection) as fault:
        return type(fault)(*fault.args)
    recovered, holding.recovered = holding.recovered, []
    return Answer(value, recovered)


def sweep_tiles(holding: Holding, places: list[int], moment: Moment, parameters: np.ndarray) -> TreeSum:
    statistics = TreeSum()
    for place in places:
        statistics.add(place, holding.sweep(place, moment, parameters))
    return statistics


def sweep_alone(
    holding: Holding, places: list[int], moment: Moment, parameters: np.ndarray, last: int
) -> list[np.ndarray]:
    """A thread that holds every tile has the whole sum, so it draws the next parameters itself."""
    context, drawn = holding.context, []
    deadline = time.monotonic() + ALONE_SECONDS
    for sweep in range(moment.sweep, last):
        statistics = sweep_tiles(holding, places, moment._replace(sweep=sweep), parameters)
        total = statistics.total(len(context.numbers))
        parameters = context.sampler.draw(parameters, total, sweep, sweep >= context.burn_in)
        drawn.append(parameters)
        if time.monotonic() > deadline:
            break
    return drawn


def save_tiles(holding: Holding, places: list[int], moment: Moment) -> None:
    store, names = holding.context.store, []
    for place in places:
        with holding.tile_at(place, moment) as tile:
            names.append(f"{checkpoint_group(moment.sweep)}/{tile.number}")
            store.write(names[-1], tile.open()[1])
    # On a cluster's file system, only the machine that wrote a page can flush it.
    storage.make_durable(*map(store.path, names))


def write_tiles(
    holding: Holding,
    places: list[int],
    moment: Moment,
    target: ResultTarget,
    mean_parameters: np.ndarray,
    receipts: bool,
) -> int:
    context = holding.context
    for place in places:
        with holding.tile_at(place, moment) as tile:
            maps = context.sampler.maps(*tile.open(), mean_parameters)
            valid = holding.read_projection("valid", tile.number)
            chunks = target.write_tile(context.tiling.window(tile.number), valid, maps)
            if receipts:  # The plan has counted what a coupled tile leaves out.
                leave_receipt(context.store, tile.number, int(valid.sum()), Counter(), chunks)
        holding.release(place)
    return len(places)
