"""How this package compiles with Numba."""

import math
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from tiledunmix.model.arithmetic.cache import KernelCache

# Pixels that one pass of a vectorised loop covers. A block's working rows must fit the L1 cache.
BLOCK = 128
_CACHE_LINE = 64

Compiled = Callable[..., Any]
# Untyped, since Numba's stubs leave out its `_nrt` option.
_njit: Any = numba.njit
# Not "arcp" or "afn": they turn division and square roots into estimates that differ between processors.
# With AVX2's, x / 1 is less than x, and no material ever leaves a pixel.
_FAST_MATH = {"nnan", "ninf", "nsz", "contract", "reassoc"}


def _kernel(function: Compiled, **options: Any) -> Compiled:
    # No kernel is passed as a value, and the wrapper for that takes time to compile.
    kernel = _njit(function, no_cfunc_wrapper=True, **options)
    # It goes uncached if Numba has changed, or if no source could tell that a cached kernel is stale.
    with suppress(ImportError, AttributeError, OSError):
        kernel._cache = KernelCache(function, kernel._cache)
    return kernel


def _without_reference_counts() -> dict[str, bool]:
    """The option is private, and Numba refuses one that it does not know."""
    try:
        pkgutil.resolve_name("numba.core.cpu:CPUTargetOptions._nrt")
    except (ImportError, AttributeError):
        return {}
    return {"_nrt": False}


def awaits_caching(kernel: Any) -> bool:
    """Whether this kernel can be stored, and no process has yet compiled it from its present source."""
    cache = getattr(kernel, "_cache", None)
    return isinstance(cache, KernelCache) and cache.cache_path is not None and not cache.holds_any()


def vectorised(function: Compiled) -> Compiled:
    """For float32 loops over a block. Checked division or strict IEEE rules would keep them scalar."""
    return _kernel(function, nogil=True, fastmath=_FAST_MATH, error_model="numpy")


def inlined(function: Compiled) -> Compiled:
    """For a part of a `vectorised` function that allocates nothing, and so need not count references.

    A call inside a loop would stop vectorisation. Any call would also reach one copy of the code when freshly
    compiled and another when cached, which round differently.
    """
    options = _without_reference_counts()
    return _kernel(function, fastmath=_FAST_MATH, error_model="numpy", forceinline=True, **options)


def scalar(function: Compiled) -> Compiled:
    """For float64 code that keeps IEEE rules."""
    return _kernel(function, nogil=True, error_model="numpy")


def aligned(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros of four bytes that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory: np.ndarray = np.zeros(size + _CACHE_LINE // 4, dtype)
    start = -memory.__array_interface__["data"][0] % _CACHE_LINE // 4
    return memory[start : start + size].reshape(shape)
