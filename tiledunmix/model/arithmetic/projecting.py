"""Projecting spectra onto a few axes, which NumPy does in five passes and three times as long."""

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, vectorised
from tiledunmix.model.arithmetic.rows import filled, prefetch, rows_at

# A band's row lies far from the last, so the processor does not foresee it. This many ahead are asked for.
_BANDS_AHEAD = 4


def project_columns(
    values: np.ndarray, scale: np.ndarray, centre: np.ndarray, basis: np.ndarray, spare_rows: int = 0
) -> np.ndarray:
    """For each column of values / scale - centre: its coordinates, then the square of what they leave of it.

    `basis` is (band, axis) and orthonormal. The result is float32, and its `spare_rows` are not set.
    """
    count = values.shape[1]
    with np.errstate(over="ignore"):  # Fill values may overflow; the caller drops those pixels.
        values = np.require(values, np.float32, ["C", "W", "E"])
    if count < BLOCK:
        values = np.hstack([values, np.zeros((len(values), BLOCK - count), np.float32)])
    terms = np.array(np.column_stack([basis, 1 / scale, centre]), np.float32, order="C")
    projected = np.empty((basis.shape[1] + 1 + spare_rows, values.shape[1]), np.float32)
    _project(values, terms, np.empty((basis.shape[1], BLOCK), np.float32), projected)
    return np.ascontiguousarray(projected[:, :count])


@vectorised
def _project(values: np.ndarray, terms: np.ndarray, scratch: np.ndarray, projected: np.ndarray) -> None:
    (bands, count), axes, inside = values.shape, len(scratch), rows_at(scratch, 0)
    for first in range(0, count, BLOCK):
        start = first if first + BLOCK < count else count - BLOCK  # The last block overlaps the one before.
        for k in range(axes):
            inside[k] = filled(0)
        for band in range(bands):
            prefetch(rows_at(values, (band + _BANDS_AHEAD) * count + start))
            value = rows_at(values, band * count + start)[0] * terms[band, axes] - terms[band, axes + 1]
            for k in range(axes):
                inside[k] += terms[band, k] * value
        # |y|^2 - |z|^2 would cancel to nothing in float32.
        squares = filled(0)
        for band in range(bands):
            rest = rows_at(values, band * count + start)[0] * terms[band, axes] - terms[band, axes + 1]
            for k in range(axes):
                rest -= terms[band, k] * inside[k]
            squares += rest * rest
        for k in range(axes):
            rows_at(projected, k * count + start)[0] = inside[k]
        rows_at(projected, axes * count + start)[0] = squares
