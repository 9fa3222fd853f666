"""Calls on made-up pixels that compile this model's kernels, in parts that can run side by side."""

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK
from tiledunmix.model.arithmetic.precompile import Precompilation
from tiledunmix.model.arithmetic.streams import Key
from tiledunmix.model.classes.conditionals import first_parameters
from tiledunmix.model.classes.kernel import proposals, sweep
from tiledunmix.model.classes.sampler import SLOTS, ClassSampler
from tiledunmix.model.classes.state import Layout, Prior
from tiledunmix.model.subspace.axes import Subspace
from tiledunmix.model.summaries import state_rows, summary_maps

_CLASSES = 2


def _sweep() -> None:
    ones, square, layout = np.ones(_CLASSES), np.eye(_CLASSES), Layout(np.arange(_CLASSES), SLOTS)
    partners = np.zeros((_CLASSES, proposals.PAIRINGS), np.uint32)
    sampler = ClassSampler(Subspace(ones, 0 * ones, square), ones, 1.0, square, partners, layout, Prior(), 0)
    projected, parameters = sampler.project(square), first_parameters(layout, sampler.prior)
    sampler.move(projected, sampler.start(projected, parameters.flat()), parameters, Key(0, 0, 0))


def _pair_and_summarise() -> None:
    proposals.find_partners(np.eye(_CLASSES), np.arange(_CLASSES), np.random.default_rng(0))
    summary_maps(np.ones((1, state_rows(_CLASSES), BLOCK), np.float32), np.eye(_CLASSES), 2)


PRECOMPILATIONS = (
    Precompilation(sweep.sweep_blocks, _sweep),
    Precompilation(proposals.pair_up, _pair_and_summarise),
)
