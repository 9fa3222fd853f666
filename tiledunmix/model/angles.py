"""Comparing sets of spectra."""

from collections.abc import Callable, Iterator

import numpy as np


def unit(spectra: np.ndarray) -> np.ndarray:
    spectra = np.asarray(spectra, np.float64)
    return spectra / np.maximum(np.linalg.norm(spectra, axis=-1, keepdims=True), 1e-300)


def angles(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Degrees between spectra that lie along the last axis."""
    return np.degrees(np.arccos(np.clip((unit(first) * unit(second)).sum(axis=-1), -1, 1)))


def match(estimated: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The order of least total angle: `estimated[order]` lines up with `reference`."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(angles(reference[:, None], estimated[None]))[1]


def groups_by_direction(
    vectors: np.ndarray, cosine: float, merit: Callable[[np.ndarray], np.ndarray]
) -> Iterator[np.ndarray]:
    """Indices of rows that point the same way, the best group first, for as long as one has any merit.

    `merit` scores each row as the centre of a group, from a square of flags that say which rows are alike.
    """
    alike = unit(vectors) @ unit(vectors).T > cosine
    while (scores := merit(alike)).any():
        group = np.flatnonzero(alike[scores.argmax()])
        yield group
        alike[group] = alike[:, group] = False


def best_plane(points: np.ndarray, corners: np.ndarray, weight: float) -> dict[str, np.ndarray]:
    """Both sets of rows in the plane that shows most of them. A point counts `weight` times a corner."""
    centre = corners.mean(axis=0)
    spread = np.vstack([corners - centre, weight * (points - centre)])
    plane = np.zeros((2, len(centre)))
    plane[: len(centre)] = np.linalg.svd(spread, full_matrices=False)[2][:2]
    return {"pixels": (points - centre) @ plane.T, "endmembers": (corners - centre) @ plane.T}


def by_centroid(spectra: np.ndarray) -> np.ndarray:
    """The order from blue to infrared of the spectra's centres of mass, which no change of scale moves."""
    mass = np.abs(spectra)
    return np.argsort(mass @ np.arange(mass.shape[1]) / np.maximum(mass.sum(axis=1), 1e-300))
