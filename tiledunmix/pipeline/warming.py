"""A Dask preload for workers that join a small run, so that none of its few tasks waits for an import."""

from importlib import import_module
from typing import Any

from tiledunmix.model.arithmetic.streams import seed_lanes

_NEEDED = ("scipy.special", "tiledunmix.results.report.images", "tiledunmix.results.writers.cog")


def dask_setup(_worker: Any) -> None:
    for module in _NEEDED:
        import_module(module)
    seed_lanes(0, 0, 0)  # Numba sets itself up when the first kernel is called.
