"""What the moves work on: one block of pixels, and the posterior that they aim at."""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, block_rows, inlined, vectorised
from tiledunmix.model.arithmetic.interval import ROWS_SIZE
from tiledunmix.model.arithmetic.streams import Key, seed_lanes
from tiledunmix.model.subspace.axes import PixelRows


class Block(NamedTuple):
    """Rows of BLOCK pixels."""

    pixels: PixelRows
    extended: np.ndarray  # the amounts and then their excess, which the next two are views of
    amounts: np.ndarray  # b, a row for each material
    excess: np.ndarray  # sum(b) - 1
    members: np.ndarray  # the set of present materials, as bits
    residuals: np.ndarray  # z - W b
    slopes: np.ndarray  # W'(z - W b) / noise^2, kept current by every move
    spread: np.ndarray  # one over the root of the weight
    movable: np.ndarray  # 1 or 0
    scratch: np.ndarray  # (2, material, BLOCK)
    rows: np.ndarray  # for the draws of `interval`
    lanes: np.ndarray  # the random streams


class Target(NamedTuple):
    """What a sweep's parameters make of every pixel's posterior."""

    gram: np.ndarray  # W W' / noise^2
    odds: (
        np.ndarray
    )  # (material, set): the prior density without it over that with it; empty if none may leave
    sparsity: float  # 1 - concentration
    tie: float  # the precision of the brightness


@vectorised
def block_pixels(dimensions: int) -> PixelRows:
    rows = block_rows(dimensions + 2)
    return PixelRows(rows[:dimensions], rows[dimensions], rows[dimensions + 1])


@vectorised
def new_block(materials: int, dimensions: int, key: Key) -> Block:
    extended = block_rows(materials + 1)
    return Block(
        pixels=block_pixels(dimensions),
        extended=extended,
        amounts=extended[:materials],
        excess=extended[materials],
        members=block_rows(1)[0].view(np.uint32),
        residuals=block_rows(dimensions),
        slopes=block_rows(materials),
        spread=block_rows(1)[0],
        movable=block_rows(1)[0],
        scratch=block_rows(2 * materials).reshape(2, materials, BLOCK),
        rows=block_rows(ROWS_SIZE // BLOCK).reshape(ROWS_SIZE),
        lanes=seed_lanes(key.seed, key.stream, key.sweep),
    )


@inlined
def _load_row(source: np.ndarray, row: np.ndarray) -> None:
    for p in range(source.size):
        row[p] = source[p]
    for p in range(source.size, BLOCK):
        row[p] = source[0]


@inlined
def load_block(pixels: PixelRows, number: int, loaded: PixelRows) -> int:
    """Copy a block's columns, padded with its first pixel. Returns how many are real."""
    start = number * BLOCK
    end = min(start + BLOCK, pixels.rho.size)
    for k in range(pixels.coordinates.shape[0]):
        _load_row(pixels.coordinates[k, start:end], loaded.coordinates[k])
    _load_row(pixels.rho[start:end], loaded.rho)
    _load_row(pixels.weights[start:end], loaded.weights)
    return end - start
