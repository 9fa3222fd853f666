"""Constrained least-squares amounts, where every chain starts: a poor start would drag the endmembers."""

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined, vectorised
from tiledunmix.model.arithmetic.interval import TINY
from tiledunmix.model.arithmetic.rows import filled, maximum, minimum, numbers_at, rows_at, where
from tiledunmix.model.endmembers.kernel.block import (
    Block,
    add_up_amounts,
    block_memory,
    lay_out,
    load_row,
    subtract_mixture,
)
from tiledunmix.model.subspace.axes import PixelRows

f32 = np.float32
# Rounds of all moves. They bring a pixel near enough to its mode for the burn-in to do the rest.
_PASSES = 12
# The squared distance at which two endmembers count as equal.
_SAME_PLACE = 1e-12


@inlined
def _guess(inverse: np.ndarray, block: Block) -> None:
    """Unconstrained amounts that sum to one, moved onto the simplex. The residuals must hold the pixels."""
    whole = filled(0)
    for material in range(block.materials):
        amount = filled(inverse[material, block.dimensions])
        for k in range(block.dimensions):
            amount += inverse[material, k] * block.residuals[k]
        block.amounts[material] = maximum(amount, 0)
        whole += block.amounts[material]
    for material in range(block.materials):
        block.amounts[material] /= whole


@vectorised
def descend(
    pixels: PixelRows,
    state: np.ndarray,
    endmembers: np.ndarray,
    inverse: np.ndarray,
    gram: np.ndarray,
    units: np.ndarray,
    tie: float,
    passes: int,
    memory: np.ndarray,
) -> None:
    """Moves of one amount and of two, each taken to its mode. `units` is one over a pair's curvature."""
    (materials, dimensions), size = endmembers.shape, pixels.rho.size
    # Nothing is drawn, so any memory serves for the streams.
    block = lay_out(numbers_at(memory, 0), numbers_at(memory, 0), materials, dimensions)
    amounts, excess, slopes, pull = block.amounts, block.excess, block.scratch, block.precision
    for number in range(state.shape[0]):
        start, held = number * BLOCK, rows_at(state, 0) + number * state.shape[1]
        count = BLOCK if start + BLOCK < size else size - start
        for k in range(dimensions):
            load_row(numbers_at(pixels.coordinates, k * size + start), count, block.residuals + k)
        load_row(numbers_at(pixels.weights, start), count, pull)
        pull[0] = tie / pull[0]
        _guess(inverse, block)
        subtract_mixture(endmembers, amounts, block)
        add_up_amounts(block)
        for i in range(materials):
            slope = filled(0)
            for k in range(dimensions):
                slope += endmembers[i, k] * block.residuals[k]
            slopes[i] = slope
        for _ in range(passes):
            for i in range(materials):
                for j in range(i if tie else i + 1, materials):
                    if i == j:
                        step = maximum(
                            (slopes[i] - pull[0] * excess[0]) / (gram[i, i] + pull[0]), 0 - amounts[i]
                        )
                        excess[0] += step
                    else:
                        step = minimum(
                            maximum((slopes[i] - slopes[j]) * units[i, j], 0 - amounts[i]), amounts[j]
                        )
                        amounts[j] -= step
                    amounts[i] += step
                    for m in range(materials):
                        slopes[m] -= (gram[i, m] if i == j else gram[i, m] - gram[j, m]) * step
        # No pixel may be empty, though least squares leaves a black or negative one so.
        add_up_amounts(block)
        for i in range(materials):
            held[i] = where(block.members[0] > 0, amounts[i], TINY)


def start_state(
    projected: np.ndarray, endmembers: np.ndarray, tie: float, rows: int, passes: int = _PASSES
) -> np.ndarray:
    """A state of `rows` rows. `tie` weighs (sum - 1)^2 against the misfit; 0 makes the sum exactly one."""
    pixels, materials, count = PixelRows.for_kernels(projected), len(endmembers), projected.shape[1]
    solve = np.linalg.pinv((endmembers[:-1] - endmembers[-1]).T)
    # An affine map from a pixel to its amounts. The last column is the constant.
    inverse = np.empty((materials, solve.shape[1] + 1), f32)
    inverse[:-1, :-1], inverse[:-1, -1] = solve, -solve @ endmembers[-1]
    inverse[-1] = -inverse[:-1].sum(axis=0)
    inverse[-1, -1] += 1
    state = np.zeros((-(-count // BLOCK), rows, BLOCK), f32)
    gram = np.array(endmembers @ endmembers.T, f32, order="C")
    # Differences are taken before rounding, since two endmembers may be much alike.
    lengths = ((endmembers[:, None] - endmembers) ** 2).sum(axis=-1)
    units = np.array(1 / np.maximum(lengths, _SAME_PLACE), f32, order="C")
    memory = block_memory(materials, len(pixels.coordinates), materials)
    descend(
        pixels, state, np.array(endmembers, f32, order="C"), inverse, gram, units, float(tie), passes, memory
    )
    return state


def amounts_of(state: np.ndarray, materials: int, pixels: int) -> np.ndarray:
    """The (material, pixel) amounts that a state holds."""
    return state[:, :materials].transpose(1, 0, 2).reshape(materials, -1)[:, :pixels]
