"""Calls on made-up pixels that compile this model's kernels, in parts that can run side by side."""

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK
from tiledunmix.model.arithmetic.nonnegative import cone_amounts
from tiledunmix.model.arithmetic.precompile import Precompilation
from tiledunmix.model.arithmetic.projecting import project_columns
from tiledunmix.model.arithmetic.streams import Key
from tiledunmix.model.classes.conditionals import first_parameters
from tiledunmix.model.classes.kernel import sweep
from tiledunmix.model.classes.sampler import NO_LINKS, SLOTS, ClassSampler
from tiledunmix.model.classes.state import Layout, Prior
from tiledunmix.model.subspace.axes import Subspace
from tiledunmix.model.summaries import state_rows, summarise_blocks, summary_maps

_CLASSES = 2


def _sweep() -> None:
    ones, square, layout = np.ones(_CLASSES), np.eye(_CLASSES), Layout(np.arange(_CLASSES), SLOTS)
    sampler = ClassSampler(Subspace(ones, 0 * ones, square), ones, 1.0, square, NO_LINKS, layout, Prior(), 0)
    projected, parameters = sampler.whiten(square, 0), first_parameters(layout, sampler.prior)
    sampler = sampler.linked_for(parameters)
    sampler.move(projected, sampler.start(projected, parameters.flat()), parameters, Key(0, 0, 0))


def _project_and_summarise() -> None:
    cone_amounts(np.eye(2), np.eye(2))
    project_columns(np.eye(2), np.ones(2), np.ones(2), np.eye(2))
    summary_maps(np.ones((1, state_rows(_CLASSES), BLOCK), np.float32), np.eye(_CLASSES), 2)


PRECOMPILATIONS = (
    Precompilation(sweep.sweep_blocks, _sweep),
    Precompilation(summarise_blocks, _project_and_summarise),
)
