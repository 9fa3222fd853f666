"""Summaries of pixels under a finished fit, each of which depends on its own values alone.

In a tile, a pixel's random numbers follow from its place. Here all pixels draw the same ones.
"""

from collections.abc import Iterator

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK
from tiledunmix.model.arithmetic.streams import COMMON_STREAM
from tiledunmix.model.interface import Sampler


def maps_of_each(
    sampler: Sampler, values: np.ndarray, history: np.ndarray, burn_in: int
) -> dict[str, np.ndarray]:
    """`values` is (band, pixel), and `history` has a row of parameters for each sweep."""
    projected = np.hstack([sampler.project(block) for block in _whole_blocks(values)])
    state = sampler.start(projected, history[0])
    for sweep, parameters in enumerate(history):
        sampler.sweep(projected, state, parameters, COMMON_STREAM, sweep, sweep >= burn_in, False)
    maps = sampler.maps(projected, state, history[burn_in:].mean(axis=0))
    return {name: layer[..., : values.shape[1]] for name, layer in maps.items()}


def _whole_blocks(values: np.ndarray) -> Iterator[np.ndarray]:
    """BLAS rounds by the shape of its arrays, and a chain would magnify that."""
    for start in range(0, values.shape[1], BLOCK):
        columns = np.minimum(np.arange(start, start + BLOCK), values.shape[1] - 1)
        yield np.ascontiguousarray(values[:, columns], np.float32)
