"""How this package compiles with Numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# Pixels that one pass of a vectorised loop covers. A block's working rows must fit the L1 cache.
BLOCK = 128

Compiled = Callable[..., Any]
# Untyped, since Numba's stubs leave out its `_nrt` option.
_njit: Any = numba.njit
# Not "arcp" or "afn": they turn division and square roots into estimates that differ between processors.
# With AVX2's, x / 1 is less than x, and no material ever leaves a pixel.
_FAST_MATH = {"nnan", "ninf", "nsz", "contract", "reassoc"}


def vectorised(function: Compiled) -> Compiled:
    """For float32 loops over a block. Checked division or strict IEEE rules would keep them scalar."""
    return _njit(function, nogil=True, cache=True, fastmath=_FAST_MATH, error_model="numpy")


def blockwise(function: Compiled) -> Compiled:
    """`vectorised`, for a step that allocates nothing. Counting references would cost as much as its work."""
    return _njit(function, nogil=True, cache=True, fastmath=_FAST_MATH, error_model="numpy", _nrt=False)


def inlined(function: Compiled) -> Compiled:
    """For arithmetic inside a vectorised loop, where a call would stop vectorisation."""
    return _njit(function, fastmath=_FAST_MATH, error_model="numpy", forceinline=True, _nrt=False)


def scalar(function: Compiled) -> Compiled:
    """For float64 code that keeps IEEE rules."""
    return _njit(function, nogil=True, cache=True, error_model="numpy")


@scalar
def block_rows(count: int) -> np.ndarray:
    """Zeroed float32 rows that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(count * BLOCK + 16, np.float32)
    start = -np.int64(memory.ctypes.data) % 64 // 4
    return memory[start : start + count * BLOCK].reshape(count, BLOCK)
