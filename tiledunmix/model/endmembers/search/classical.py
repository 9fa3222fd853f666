"""The classical extractors and inversion: starts for the sampler, and its peers in the benchmarks."""

import numpy as np

# N-FINDR settles in two or three passes; ties could make it circle.
_MOST_PASSES = 20
# The 15 dB, for each endmember, above which its authors project along rays.
_VCA_SNR = 10**1.5


def _principal_axes(values: np.ndarray, count: int) -> np.ndarray:
    return np.linalg.eigh(values @ values.T)[1][:, ::-1][:, :count]


def _centred_coordinates(values: np.ndarray, count: int) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    return _principal_axes(centred, count).T @ centred


def nfindr(values: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices of the pixels (columns) that span the largest simplex (Winter, 1999)."""
    points = _centred_coordinates(np.asarray(values, np.float64), count - 1)
    points = np.vstack([points / max(points.std(), 1e-300), np.ones(points.shape[1])])
    chosen = rng.choice(points.shape[1], count, replace=False)
    for _ in range(_MOST_PASSES):
        before = chosen.copy()
        for vertex in range(count):
            # The volume is the opposite face's times the height above it.
            normal = np.linalg.svd(points[:, np.delete(chosen, vertex)])[0][:, -1]
            chosen[vertex] = np.abs(normal @ points).argmax()
        if np.array_equal(before, chosen):
            break
    return chosen


def vca(values: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices of the pixels found by vertex component analysis (Nascimento and Bioucas-Dias, 2005)."""
    values = np.asarray(values, np.float64)
    points = _principal_axes(values, count).T @ values
    total, inside = (values**2).sum(), (points**2).sum()
    signal, noise = inside - total * count / len(values), total - inside
    if signal >= noise * _VCA_SNR * count:
        heights = points.mean(axis=1) @ points
        points = points / np.where(heights > 0, heights, np.inf)
    else:
        points = _centred_coordinates(values, count - 1)
        points = np.vstack([points, np.full(points.shape[1], np.linalg.norm(points, axis=0).max())])
    found = np.zeros((count, count))
    found[-1, 0] = 1
    chosen = np.zeros(count, int)
    for vertex in range(count):
        direction = rng.standard_normal(count)
        direction -= found @ np.linalg.pinv(found) @ direction
        chosen[vertex] = np.abs(direction @ points).argmax()
        found[:, vertex] = points[:, chosen[vertex]]
    return chosen


def fcls(spectra: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fully constrained least squares (Heinz and Chang, 2001): abundances as (endmember, pixel)."""
    from scipy.optimize import nnls

    basis, triangle = np.linalg.qr(np.asarray(spectra, np.float64).T)
    weight = 1e4 * np.abs(triangle).max()
    design = np.vstack([triangle, np.full(len(spectra), weight)])
    targets = np.vstack([basis.T @ values, np.full(values.shape[1], weight)])
    return np.array([nnls(design, target)[0] for target in targets.T]).T
