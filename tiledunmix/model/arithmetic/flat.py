"""Named values as one float64 vector, the form in which they are stored, sent and added up."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np


def flatten(values: Iterable[Any]) -> np.ndarray:
    return np.concatenate(tuple(values), axis=None, dtype=np.float64)


def unflatten(vector: np.ndarray, shapes: Iterable[tuple[int, ...]]) -> Iterator[Any]:
    """Views along the last axis, and numbers where a shape is empty. A last shape of (-1,) takes the rest."""
    start = 0
    for shape in shapes:
        if shape == (-1,):
            yield vector[..., start:]
            return
        end = start + math.prod(shape)
        yield vector[..., start:end].reshape(vector.shape[:-1] + shape)[()]
        start = end
