"""Rows as values, against NumPy."""

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, vectorised
from tiledunmix.model.arithmetic.rows import (
    PIECE,
    maximum,
    minimum,
    numbers_at,
    pieces_at,
    rows_at,
    spread_pieces,
    sqrt,
    subtotals,
    total,
    where,
)


@vectorised
def compute(values, results, sums, table, places, spread):
    given, out = rows_at(values, 1), rows_at(results, 0)
    out[0] = (2 - given[0]) * given[1] / 3 + 1
    out[1] = where(given[0] > given[1], sqrt(given[0]), 7)
    (out + 2)[0] = minimum(given[0], 0.5) - maximum(0.5, given[1])
    pieces_at(sums, 0)[0] += subtotals(given[0])
    spread_pieces(pieces_at(table, 0), numbers_at(places, 0), rows_at(spread, 0))
    return total(given[1])


def test_rows_compute_what_numpy_does_at_any_alignment():
    rng = np.random.default_rng(0)
    values, table = rng.random(2 * BLOCK + 1, np.float32), rng.random((50, PIECE), np.float32)
    results, spread = np.zeros((3, BLOCK), np.float32), np.zeros((PIECE, BLOCK), np.float32)
    sums, places = np.ones(PIECE), rng.integers(50, size=BLOCK, dtype=np.uint32)
    second_total = compute(values, results, sums, table, places, spread)

    first, second = values[1:].reshape(2, BLOCK)
    expected = [
        (2 - first) * second / 3 + 1,
        np.where(first > second, np.sqrt(first), 7),
        np.minimum(first, 0.5) - np.maximum(0.5, second),
    ]
    np.testing.assert_allclose(results, expected, rtol=1e-6)
    np.testing.assert_allclose([sums.sum(), second_total], [PIECE + first.sum(), second.sum()], rtol=1e-6)
    np.testing.assert_array_equal(spread, table[places].T)
