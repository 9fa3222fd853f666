"""Constrained least-squares amounts, where every chain starts: a poor start would drag the endmembers."""

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, vectorised
from tiledunmix.model.endmembers.kernel.block import block_pixels, load_block
from tiledunmix.model.subspace.axes import PixelRows

f32 = np.float32


@vectorised
def _descend(pixels: PixelRows, state: np.ndarray, endmembers: np.ndarray, tie: float, passes: int) -> None:
    """The sampler's own moves, each taken to its mode."""
    materials, dimensions = endmembers.shape
    gram = np.zeros((materials, materials))
    for i in range(materials):
        for j in range(materials):
            for k in range(dimensions):
                gram[i, j] += endmembers[i, k] * endmembers[j, k]
    loaded = block_pixels(dimensions)
    residuals = loaded.coordinates
    slopes = np.zeros((materials, BLOCK), np.float32)
    step, pull, excess = np.zeros(BLOCK, np.float32), np.zeros(BLOCK, np.float32), np.zeros(BLOCK, np.float32)
    for block in range(state.shape[0]):
        load_block(pixels, block, loaded)
        amounts = state[block]
        for p in range(BLOCK):
            pull[p], excess[p] = f32(tie) / loaded.weights[p], f32(-1)
        for i in range(materials):
            for p in range(BLOCK):
                slopes[i, p] = f32(0)
                excess[p] += amounts[i, p]
            for k in range(dimensions):
                for p in range(BLOCK):
                    residuals[k, p] -= f32(endmembers[i, k]) * amounts[i, p]
        for i in range(materials):
            for k in range(dimensions):
                for p in range(BLOCK):
                    slopes[i, p] += f32(endmembers[i, k]) * residuals[k, p]
        for _ in range(passes):
            for i in range(materials):
                for j in range(i if tie else i + 1, materials):
                    if i == j:
                        curvature = f32(gram[i, i])
                        for p in range(BLOCK):
                            best = (slopes[i, p] - pull[p] * excess[p]) / (curvature + pull[p])
                            step[p] = max(best, -amounts[i, p])
                            excess[p] += step[p]
                    else:
                        unit = f32(1 / max(gram[i, i] + gram[j, j] - 2 * gram[i, j], 1e-12))
                        for p in range(BLOCK):
                            step[p] = min(
                                max((slopes[i, p] - slopes[j, p]) * unit, -amounts[i, p]), amounts[j, p]
                            )
                        for p in range(BLOCK):
                            amounts[j, p] -= step[p]
                    for p in range(BLOCK):
                        amounts[i, p] += step[p]
                    for m in range(materials):
                        change = f32(gram[m, i] - (0.0 if i == j else gram[m, j]))
                        for p in range(BLOCK):
                            slopes[m, p] -= change * step[p]


def start_state(
    projected: np.ndarray, endmembers: np.ndarray, tie: float, rows: int, passes: int = 12
) -> np.ndarray:
    """A state of `rows` rows. `tie` weighs (sum - 1)^2 against the misfit; 0 makes the sum exactly one."""
    pixels, materials, count = PixelRows.for_kernels(projected), len(endmembers), projected.shape[1]
    edges = endmembers[:-1] - endmembers[-1]
    solve = np.linalg.pinv(edges.T).astype(f32)
    guess = np.full((materials, -(-count // BLOCK) * BLOCK), 1 / materials, f32)
    guess[:-1, :count] = solve @ (pixels.coordinates - endmembers[-1, :, None].astype(f32))
    guess[-1] = 1 - guess[:-1].sum(axis=0)
    np.maximum(guess, 0, out=guess)
    guess /= guess.sum(axis=0)
    state = np.zeros((guess.shape[1] // BLOCK, rows, BLOCK), f32)
    state[:, :materials] = guess.reshape(materials, -1, BLOCK).transpose(1, 0, 2)
    _descend(pixels, state, np.array(endmembers, order="C"), float(tie), passes)
    return state


def amounts_of(state: np.ndarray, materials: int, pixels: int) -> np.ndarray:
    """The (material, pixel) amounts that a state holds."""
    return state[:, :materials].transpose(1, 0, 2).reshape(materials, -1)[:, :pixels]
