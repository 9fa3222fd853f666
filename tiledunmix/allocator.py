"""Asking glibc to keep less memory that nothing uses. With any other C library, these do nothing."""

import ctypes
import sys
from contextlib import suppress

_M_ARENA_MAX = -8


def return_freed_memory() -> None:
    """Unasked, glibc keeps all that was freed below the last block still in use, however small that is."""
    _call("malloc_trim", 0)


def share_one_heap() -> None:
    """Each thread otherwise has a heap that keeps what it has freed, which nearly doubles the memory."""
    _call("mallopt", _M_ARENA_MAX, 1)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):
            getattr(ctypes.CDLL(None), name)(*arguments)
