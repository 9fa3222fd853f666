"""Compiled kernels on disk, each in a file whose name is a digest of everything that it was made from.

Numba's own cache watches only a function's own file, and so serves stale code after a change to what the
function inlines. It also refuses to work without a writable folder, and fails on a truncated file.

Numba has no public way to store a kernel. So its private names are looked up only where a failure costs no
more than a compilation.
"""

import hashlib
import os
import pickle
import pkgutil
import stat
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from tiledunmix.model.arithmetic.sources import PACKAGE, digest_of

SUFFIX = ".nbc"
# Another installation may share the folder, so a kernel of other source is not removed at once.
OUTDATED_KEPT_SECONDS = 30 * 24 * 3600
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_config: Any = numba.config


class KernelCache:
    """Takes the place of a dispatcher's `idle` cache. Any fault only ever costs a compilation."""

    def __init__(self, function: Any, idle: Any) -> None:
        self._idle = idle
        self._reduce = pkgutil.resolve_name("numba.core.compiler:CompileResult._reduce")
        self._rebuild = pkgutil.resolve_name("numba.core.compiler:CompileResult._rebuild")
        self._dumps = pkgutil.resolve_name("numba.core.serialize:dumps")
        self._normalised = pkgutil.resolve_name("numba.core.sigutils:normalize_signature")
        code = function.__code__
        self._name = f"{Path(code.co_filename).stem}.{function.__name__}"
        # Read as the module is imported: by the time of compiling, its files may have been replaced.
        source = digest_of(Path(code.co_filename))
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        place = function.__module__, function.__qualname__, code.co_firstlineno
        self._origin = _short_digest(source, tools, place, _config.BOUNDSCHECK, int(_config.OPT))
        self._closure = function.__closure__ or ()

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_idle"), name)

    @property
    def cache_path(self) -> str | None:
        writable = folders()[1]
        return str(writable) if writable else None

    def holds_any(self) -> bool:
        return any(any(folder.glob(f"{self._name}-{self._origin}-*{SUFFIX}")) for folder in folders()[0])

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for folder in folders()[0]:
            with suppress(Exception):
                target_context.refresh()
                content = (folder / self._file_name(sig, target_context.codegen())).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    return self._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        folder = folders()[1]
        with suppress(Exception):
            if folder is None or cres.lifted or cres.library.has_dynamic_globals:  # These hold addresses.
                return
            payload = self._dumps(self._reduce(cres))
            scratch = folder / f"{self._name}-{uuid.uuid4().hex[:16]}.partial"
            try:
                scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
                scratch.replace(folder / self._file_name(sig, cres.codegen))
            finally:
                scratch.unlink(missing_ok=True)
            self._remove_outdated(folder)

    def _remove_outdated(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*"):
            if self._origin not in path.name and time.time() - path.stat().st_mtime > OUTDATED_KEPT_SECONDS:
                path.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        arguments = [_layout(kind) for kind in self._normalised(signature)[0]]
        variant = _short_digest(arguments, codegen.magic_tuple(), self._captured())
        return f"{self._name}-{self._origin}-{variant}{SUFFIX}"

    def _captured(self) -> list[Any]:
        """The values that a closure holds. Another kernel's pickle would differ in every process."""
        described: list[Any] = []
        for cell in self._closure:
            other = getattr(cell.cell_contents, "_cache", None)
            if not isinstance(other, KernelCache):
                described.append(self._dumps(cell.cell_contents))
            elif other is not self:
                described.append((other._origin, other._captured()))
        return described


@cache
def folders() -> tuple[list[Path], Path | None]:
    """Where kernels are looked for, and the last of these if it can be written to."""
    tried = []
    for folder in _candidates():
        tried.append(folder)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # Not `tempfile`, which on Windows retries for hours in a folder that it may not write to.
            probe = folder / f"{uuid.uuid4().hex}.partial"
            probe.touch()
            probe.unlink()
            return tried, folder
    return tried, None


def _candidates() -> Iterator[Path]:
    if _config.CACHE_DIR:
        yield Path(_config.CACHE_DIR, PACKAGE.name)
    yield PACKAGE / "__pycache__" / "kernels"
    with suppress(ImportError, AttributeError):
        places = pkgutil.resolve_name("numba.misc.appdirs:AppDirs")(PACKAGE.name, appauthor=False)
        in_home = Path(places.user_cache_dir, "kernels")
        if in_home.is_absolute():  # It starts with "~" for a user who has no home.
            yield in_home
    if private := _private_temporary_folder():
        yield private


def _private_temporary_folder() -> Path | None:
    """Kernels are run as they are found, so a folder that anyone else could have filled will not do."""
    with suppress(OSError):
        if sys.platform == "win32":  # Each user has a temporary folder of their own.
            return Path(tempfile.gettempdir(), "tiledunmix-kernels")
        folder = Path(tempfile.gettempdir(), f"tiledunmix-kernels-{os.geteuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077:
            return folder
    return None


def _layout(kind: Any) -> Any:
    """A type's name leaves out the order of a named tuple's fields, on which the code depends."""
    parts = [_layout(part) for part in getattr(kind, "types", ())]
    return str(kind), getattr(kind, "fields", None), parts


def _short_digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
