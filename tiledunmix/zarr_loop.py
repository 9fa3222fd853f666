"""Keeps the event loop on which Zarr works from sleeping for ever under Wine.

A thread wakes that loop by sending it a byte. When two threads do so at once, Wine can refuse one's byte
after the other's has been read, and asyncio takes the refusal for a wake-up that is on its way.
"""

import asyncio
import ctypes
import sys
from functools import cache

_LONGEST_SLEEP_SECONDS = 0.2


def _tick() -> None:
    asyncio.get_running_loop().call_later(_LONGEST_SLEEP_SECONDS, _tick)


async def _start_ticking() -> None:
    _tick()


@cache
def keep_zarr_awake() -> None:
    if sys.platform == "win32" and hasattr(ctypes.WinDLL("ntdll"), "wine_get_version"):
        from zarr.core.sync import sync

        sync(_start_ticking())
