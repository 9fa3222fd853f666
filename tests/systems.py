"""What differs between Linux, macOS and Windows, for tests that run on all three."""

import signal
import sys
from importlib import import_module

import pytest

WINDOWS = sys.platform == "win32"
# The status of a process that psutil has killed.
KILLED = signal.SIGTERM if WINDOWS else -signal.SIGKILL


def as_on_a_server(path):
    """The same file by a name of the form of `//server/share/name`, which needs no network."""
    return f"\\\\.\\{path}" if WINDOWS else f"/{path}"


def built_with_rust(name):
    """Imports a module that rests on a Rust extension."""
    try:
        return import_module(name)
    except ImportError as error:
        if "DLL load failed" in str(error):
            pytest.skip(f"{name} needs bcryptprimitives.dll, which Wine 8 lacks")
        raise
