"""Which worker thread sweeps which tiles. Tiles weigh as much as they have valid pixels."""

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The cost of a task's way through the driver and the scheduler; benchmarks/scheduling.py measures it.
TASK_SECONDS = 3e-3
ALWAYS_USEFUL_THREADS = 8


class Share(NamedTuple):
    """The tiles of one thread of a worker."""

    worker: str
    tiles: list[int]


def useful_threads(pixels: int, pixel_seconds: float) -> int:
    """A sweep takes work / threads + threads * TASK_SECONDS, which more threads than this would lengthen."""
    work = pixels * pixel_seconds
    return max(round(math.sqrt(work / TASK_SECONDS)), ALWAYS_USEFUL_THREADS)


def divide(pixels: Sequence[int], threads: Sequence[str]) -> list[Share]:
    """Runs of neighbouring tiles, of nearly equal weight. `threads` names the worker of each thread."""
    if len(threads) >= len(pixels):
        return [Share(threads[tile], [tile]) for tile in range(len(pixels))]
    weights = np.asarray(pixels, float)
    middles = (np.cumsum(weights) - weights / 2) / weights.sum()
    cuts = np.searchsorted(middles, np.arange(len(threads) + 1) / len(threads)).tolist()
    shares = zip(threads, cuts, cuts[1:], strict=False)
    return [Share(worker, list(range(first, end))) for worker, first, end in shares if first < end]


def adopt_orphans(shares: Sequence[Share], pixels: Sequence[int], threads: Sequence[str]) -> list[Share]:
    """Give the tiles of departed workers to the least loaded threads. No other tile moves."""
    present = set(threads)
    staying = [Share(worker, list(tiles)) for worker, tiles in shares if worker in present]
    idle = Counter(threads) - Counter(share.worker for share in staying)
    staying += [Share(worker, []) for worker in idle.elements()]
    loads = [(sum(pixels[tile] for tile in share.tiles), place) for place, share in enumerate(staying)]
    heapq.heapify(loads)
    orphans = [tile for worker, tiles in shares if worker not in present for tile in tiles]
    for tile in sorted(orphans, key=lambda tile: -pixels[tile]):
        load, place = loads[0]
        staying[place].tiles.append(tile)
        heapq.heapreplace(loads, (load + pixels[tile], place))
    return [share for share in staying if share.tiles]


def heaviest(shares: Sequence[Share], pixels: Sequence[int]) -> int:
    """The pixels of the share that every sweep waits for."""
    return max(sum(pixels[tile] for tile in share.tiles) for share in shares)
