"""Non-negative least squares for many points at once, by Lawson and Hanson's active sets."""

import math

import numpy as np

from tiledunmix.model.arithmetic.compiled import scalar

# As shares of the largest product: a slope that is rounding, and the pivot of two corners that are equal.
_FLAT, _LEAST_PIVOT = 1e-9, 1e-12


def cone_amounts(corners: np.ndarray, points: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """(point, corner), for two sets of rows. `start` holds the answer for the first few corners alone."""
    corners, amounts = np.asarray(corners, np.float64), np.zeros((len(points), len(corners)))
    if start is not None:
        amounts[:, : start.shape[1]] = start
    gram, products = corners @ corners.T, np.ascontiguousarray(points @ corners.T)
    # Scratch arrays are made here, since compiling their allocation takes longer than all the rest.
    solve_each(
        gram, products, amounts, np.empty(len(gram), np.int64), np.empty_like(gram), np.empty(len(gram))
    )
    return amounts


@scalar
def solve_each(
    gram: np.ndarray,
    products: np.ndarray,
    amounts: np.ndarray,
    held: np.ndarray,
    factor: np.ndarray,
    free: np.ndarray,
) -> None:
    corners = len(gram)
    for point in range(len(products)):
        amount, product, size, flat = amounts[point], products[point], 0, 0.0
        for corner in range(corners):
            flat = max(flat, _FLAT * abs(product[corner]))
            if amount[corner] > 0:
                held[size], size = corner, size + 1
        leaving = -1
        for _ in range(3 * corners):
            if leaving < 0:
                steepest, entering = flat, -1
                for corner in range(corners):
                    slope = product[corner]
                    for i in range(size):
                        slope -= gram[corner, held[i]] * amount[held[i]]
                    if slope > steepest and amount[corner] == 0:
                        steepest, entering = slope, corner
                if entering < 0:
                    break
                held[size], size = entering, size + 1
            # The unconstrained answer on the corners that are held, by Cholesky's factor.
            for i in range(size):
                free[i] = product[held[i]]
                for j in range(i + 1):
                    entry = gram[held[i], held[j]]
                    for k in range(j):
                        entry -= factor[i, k] * factor[j, k]
                    if j < i:
                        factor[i, j] = entry / factor[j, j]
                        free[i] -= factor[i, j] * free[j]
                    else:
                        factor[i, i] = math.sqrt(max(entry, _LEAST_PIVOT * gram[held[i], held[i]]))
                free[i] /= factor[i, i]
            step, leaving = 1.0, -1
            for i in range(size - 1, -1, -1):
                for k in range(i + 1, size):
                    free[i] -= factor[k, i] * free[k]
                free[i] /= factor[i, i]
                if free[i] <= 0 and amount[held[i]] <= step * (amount[held[i]] - free[i]):
                    step, leaving = amount[held[i]] / max(amount[held[i]] - free[i], 1e-300), i
            for i in range(size):
                amount[held[i]] = max(amount[held[i]] + step * (free[i] - amount[held[i]]), 0.0)
            if leaving >= 0:
                amount[held[leaving]], size = 0.0, size - 1
                held[leaving] = held[size]
