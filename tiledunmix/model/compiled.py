"""How this package compiles with Numba."""

from collections.abc import Callable
from typing import Any

import numba

# Pixels that one pass of a vectorised loop covers. A block's working rows must fit the L1 cache.
BLOCK = 128

Compiled = Callable[..., Any]


def vectorised(function: Compiled) -> Compiled:
    """For float32 loops over a block. Checked division or strict IEEE rules would keep them scalar."""
    return numba.njit(function, nogil=True, cache=True, fastmath=True, error_model="numpy")


def inlined(function: Compiled) -> Compiled:
    """For arithmetic inside a vectorised loop, where a call would stop vectorisation."""
    return numba.njit(function, fastmath=True, error_model="numpy", forceinline=True)


def scalar(function: Compiled) -> Compiled:
    """For float64 code that keeps IEEE rules."""
    return numba.njit(function, nogil=True, cache=True, error_model="numpy")
