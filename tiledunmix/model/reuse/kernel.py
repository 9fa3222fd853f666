"""Adding the summed draws of merged endmembers to their summaries."""

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, vectorised
from tiledunmix.model.arithmetic.rows import filled, rows_at, where
from tiledunmix.model.summaries import accumulate


def accumulate_amounts(state: np.ndarray, materials: int, scaled: bool) -> None:
    """The first rows of each block of `state` hold the draw."""
    _accumulate_blocks(state, materials, scaled, np.empty(BLOCK, np.float32))


@vectorised
def _accumulate_blocks(state: np.ndarray, materials: int, scaled: bool, scratch: np.ndarray) -> None:
    for number in range(state.shape[0]):
        held, present = rows_at(state, 0) + number * state.shape[1], filled(0)
        for material in range(materials):
            present += where(held[material] > 0, 1 << material, 0)
        rows_at(scratch, 0)[0] = present
        accumulate(held, held, rows_at(scratch, 0), materials, scaled)
