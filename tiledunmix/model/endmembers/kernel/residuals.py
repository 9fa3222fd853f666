"""The likelihood of a block of pixels: what the amounts leave of them, and its slope and curvature."""

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined, scalar
from tiledunmix.model.endmembers.kernel.block import Block

f32 = np.float32


@scalar
def likelihood_gram(endmembers: np.ndarray, noise: float) -> np.ndarray:
    materials, dimensions = endmembers.shape
    gram = np.zeros((materials, materials))
    for i in range(materials):
        for j in range(materials):
            for k in range(dimensions):
                gram[i, j] += endmembers[i, k] * endmembers[j, k] / noise**2
    return gram


@inlined
def find_residuals(endmembers: np.ndarray, block: Block) -> None:
    amounts, residuals, excess = block.amounts, block.residuals, block.excess
    materials, dimensions = endmembers.shape
    for k in range(dimensions):
        for p in range(BLOCK):
            residuals[k, p] = block.pixels.coordinates[k, p]
        for material in range(materials):
            coordinate = f32(endmembers[material, k])
            for p in range(BLOCK):
                residuals[k, p] -= coordinate * amounts[material, p]
    for p in range(BLOCK):
        excess[p] = f32(-1)
    for material in range(materials):
        for p in range(BLOCK):
            excess[p] += amounts[material, p]


@inlined
def find_slopes(endmembers: np.ndarray, noise: float, block: Block) -> None:
    residuals, slopes = block.residuals, block.slopes
    precision = 1 / (noise * noise)
    for material in range(endmembers.shape[0]):
        for p in range(BLOCK):
            slopes[material, p] = f32(0)
        for k in range(endmembers.shape[1]):
            coordinate = f32(endmembers[material, k] * precision)
            for p in range(BLOCK):
                slopes[material, p] += coordinate * residuals[k, p]
