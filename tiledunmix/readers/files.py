"""Finding and opening input files, local or remote."""

import glob
import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from tiledunmix import storage
from tiledunmix.errors import InputError

# fsspec's default reads 50 MB ahead on S3, which is far more than a header or a chunk.
_REMOTE_BLOCK_BYTES = 2**18
_VERSION_KEYS = ("size", "mtime", "ETag", "etag", "generation")
_LOG_SUFFIX = "-wal"
_WILDCARD = re.compile(r"[*?[]")
# Windows takes both; elsewhere a backslash is part of a name.
_LOCAL_SEPARATORS = "/" + os.sep


def expand(pattern: storage.Location) -> list[str]:
    """The files that a path or a glob names, in sorted order."""
    location = storage.absolute(pattern)
    with reading(location):
        if storage.exists(location):
            return [location]
        folder, wild = _before_wildcards(location)
        if not _WILDCARD.search(wild):
            raise InputError(f"{storage.redact(pattern)} does not exist. Check the path.")
        if storage.is_remote(location):
            system, path = storage.filesystem(folder)
            found = system.glob(f"{glob.escape(path.rstrip('/'))}/{wild}")
            matches = [system.unstrip_protocol(match) for match in found if not storage.is_twin(match)]
        else:
            found = glob.glob(glob.escape(folder) + wild, recursive=True)  # noqa: PTH207 (it is absolute)
            matches = [storage.absolute(match) for match in found]
    if not matches:
        raise InputError(f"No file matches {storage.redact(pattern)}. Check the pattern.")
    return sorted(matches)


def _before_wildcards(location: str) -> tuple[str, str]:
    """A folder that is meant as it is written, such as a working directory with `[` in its name; the rest."""
    folder = split(location)[0]
    while _WILDCARD.search(folder) and not is_directory(folder):
        folder = split(folder[:-1])[0]
    return folder, location[len(folder) :]


def split(location: str) -> tuple[str, str]:
    """The folder, with the separator that ends it, and the name. Added up, they are the location."""
    remote = storage.is_remote(location)
    # The query of a signed address may hold slashes.
    path = location.partition("?")[0] if re.match("https?:", location) else location
    start = 1 + max(map(path.rfind, "/" if remote else _LOCAL_SEPARATORS))
    return location[:start], location[start:]


def name_of(location: str) -> str:
    return split(storage.redact(location))[1]


def beside(location: str, name: str) -> str:
    return split(location)[0] + name


def without_extension(location: str) -> str:
    folder, name = split(location)
    return folder + re.sub(r"(?<=.)\.[^.]*$", "", name)


def first_file(candidates: Iterable[str]) -> str | None:
    return next((_as_spelled(location) for location in candidates if _ask("isfile", location)), None)


def _as_spelled(location: str) -> str:
    """Windows and macOS find `a.BSQ` as `a.bsq` too, and under two names one file would count twice."""
    folder, name = split(location)
    if storage.is_remote(location) or not _ask("exists", folder + name.swapcase()):
        return location
    with suppress(OSError):
        names = _listing(folder, Path(folder).stat().st_mtime_ns)
        if name not in names:
            return folder + next((other for other in names if other.lower() == name.lower()), name)
    return location


@lru_cache(maxsize=1)
def _listing(folder: str, _changed_at: int) -> frozenset[str]:
    return frozenset(path.name for path in Path(folder).iterdir())


def is_directory(location: str) -> bool:
    return bool(_ask("isdir", location))


def size_of(location: str) -> int:
    return int(_ask("size", location))


def open_binary(location: str) -> Any:
    if not storage.is_remote(location):
        return Path(location).open("rb")
    system, path = storage.filesystem(location)
    file = system.open(path, "rb", block_size=_REMOTE_BLOCK_BYTES)
    # fsspec's `memory://` gives every reader the same object, and so the same position.
    return io.BytesIO(file.getvalue()) if isinstance(file, io.BytesIO) else file


def first_bytes(location: str, count: int = 1024) -> bytes:
    with open_binary(location) as file:
        return bytes(file.read(count))


def pending_edits(location: str) -> str | None:
    """The log in which SQLite keeps a GeoPackage's saved edits for as long as a GIS has it open."""
    if location.lower().endswith(".gpkg"):
        with suppress(FileNotFoundError):
            return location + _LOG_SUFFIX if size_of(location + _LOG_SUFFIX) else None
    return None


def version_of(location: str) -> str:
    """Text that changes when a file, or any file below a directory, does."""
    system, path = storage.filesystem(location)
    entries = system.find(path, detail=True) if system.isdir(path) else {path: system.info(path)}
    if log := pending_edits(location):
        entries[path + _LOG_SUFFIX] = _ask("info", log)
    return repr(
        [
            [name.removeprefix(path), *(entry.get(key) for key in _VERSION_KEYS)]
            for name, entry in sorted(entries.items())
        ]
    )


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Report a library's failure to read a file as a fault of that file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # Codecs and storage drivers raise their own types, with no common base.
        cause = storage.redact(str(error.__cause__ or error)).rstrip(".") or type(error).__name__
        raise InputError(
            f"Cannot read {storage.redact(name)}: {cause}. Check that it is complete and readable."
        ) from (None if storage.is_remote(name) else error)


def _ask(question: str, location: str) -> Any:
    system, path = storage.filesystem(location)
    return getattr(system, question)(path)
