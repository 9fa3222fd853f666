"""Calls on made-up pixels that compile this model's kernels, in parts that can run side by side."""

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK
from tiledunmix.model.arithmetic.nonnegative import cone_amounts
from tiledunmix.model.arithmetic.precompile import Precompilation
from tiledunmix.model.arithmetic.projecting import project_columns
from tiledunmix.model.arithmetic.streams import Key
from tiledunmix.model.endmembers.conditionals.parameters import draw_parameters
from tiledunmix.model.endmembers.kernel import least_squares, sweep
from tiledunmix.model.endmembers.kernel.moves import conjugate_axes
from tiledunmix.model.endmembers.state import Parameters, Prior, Statistics
from tiledunmix.model.subspace.axes import PixelRows
from tiledunmix.model.summaries import state_rows, summary_maps

_MATERIALS = 2


def _parameters() -> Parameters:
    return Parameters(1.0, 0.1, 1.0, np.eye(_MATERIALS), np.ones(_MATERIALS), np.ones(1 << _MATERIALS))


def _projected() -> np.ndarray:
    return np.ones((_MATERIALS + 2, 2), np.float32)


def _sweep() -> None:
    state = np.ones((1, _MATERIALS, BLOCK), np.float32)
    sweep.sweep_pixels(PixelRows.of(_projected()), state, _parameters(), sweep.Moves(True), Key(0, 0, 0))


def _draw() -> None:
    square, ones = np.eye(_MATERIALS), np.ones(_MATERIALS)
    prior = Prior(
        scaled=True,
        mean=square,
        precision=square + 1,
        free=np.arange(_MATERIALS),
        walls=square,
        clearance=ones,
        off_dimensions=0,
        noise_shape=1.0,
        noise_rate=1.0,
        least_noise=0.1,
        shape_ranges=np.array([[0.01, 0.5], [0.5, 1.0]]),
        imagined_pixels=0.0,
    )
    counts = ones, np.ones(_MATERIALS + 1), np.ones(1 << _MATERIALS)
    statistics = Statistics(4.0, 1.0, 1.0, -1.0, square, 0 * square, np.eye(_MATERIALS + 1), *counts)
    draw_parameters(_parameters(), statistics, prior, 0.0, np.random.default_rng(0))


def _start_and_summarise() -> None:
    cone_amounts(np.eye(2), np.eye(2))
    conjugate_axes(np.eye(_MATERIALS))
    project_columns(np.eye(2), np.ones(2), np.ones(2), np.eye(2))
    state = least_squares.start_state(_projected(), np.eye(_MATERIALS), 1.0, state_rows(_MATERIALS))
    summary_maps(state + 1, np.eye(_MATERIALS), 2)


PRECOMPILATIONS = (
    Precompilation(sweep.sweep_blocks, _sweep),
    Precompilation(draw_parameters, _draw),
    Precompilation(least_squares.descend, _start_and_summarise),
)
