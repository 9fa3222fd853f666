"""Files by location: a local path or an fsspec URL, used alike.

Credentials and endpoints come from each process's own environment or fsspec configuration. A location is
always a name, never a pattern. Those that this module gives are split by "/" on every system.
"""

import errno
import os
import re
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec

from tiledunmix import flushing
from tiledunmix.errors import InputError

Location = str | os.PathLike[str]

PARTIAL_SUFFIX = ".partial"
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_URL_IN_TEXT = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]+://)(?P<rest>[^\s'\"<>]*)")
_SECRET_BEFORE_HOST = re.compile(r"^(?:[^/@]*|[^/@:]*:(?!\d+/)[^@]*)@")
_KEYS_IN_BUCKET_NAME = re.compile(r"(?:s3a?|gc?s)://[^/]*[:@]")
_FILE_SCHEME = re.compile(r"^file://(?:/(?=[A-Za-z]:[/\\]))?")
_PATTERN_CHARACTER = re.compile(r"[*?\[]")
_REMOVALS_AT_ONCE = 16
# Windows replaces or removes no file while a reader, such as a virus scanner, has it open. Nor does it open
# one that is being replaced.
_PAUSES = (0.01, 0.1, 0.5, 2.0) if sys.platform == "win32" else ()


def is_remote(location: Location) -> bool:
    text = os.fspath(location)
    return bool(_URL.match(text)) and not text.startswith("file://")


def absolute(location: Location) -> str:
    """The form of a location that means the same on every worker."""
    text = os.fspath(location)
    if is_remote(text):
        return text.rstrip("/")
    paths = os.path  # Not pathlib, whose only way to remove ".." also follows links.
    return paths.abspath(paths.expanduser(_FILE_SCHEME.sub("", text))).replace(paths.sep, "/")


def join(location: Location, *names: str) -> str:
    return "/".join([absolute(location).rstrip("/"), *names])


def split(location: Location) -> tuple[str, str]:
    """The directory that holds a location, and its name there."""
    folder, _, name = absolute(location).rpartition("/")
    return folder + "/" * (not folder or folder.endswith(":")), name


def redact(text: Location) -> str:
    """A location or a message, with the user, password and query taken out of every URL in it."""

    def bare(url: re.Match[str]) -> str:
        if url["scheme"] == "file://":
            return url[0]
        return url["scheme"] + _SECRET_BEFORE_HOST.sub("", url["rest"]).partition("?")[0]

    return _URL_IN_TEXT.sub(bare, os.fspath(text))


def filesystem(location: Location) -> tuple[Any, str]:
    """The fsspec file system of a location, and the path within it."""
    if not is_remote(location):
        return fsspec.filesystem("file"), absolute(location)
    if _KEYS_IN_BUCKET_NAME.match(os.fspath(location)):  # The driver's own refusal would repeat them.
        raise InputError(
            f"The address {redact(location)} holds credentials. Give them through the environment instead."
        )
    try:
        # Other processes write beside this one, so a remembered listing would be stale.
        return fsspec.core.url_to_fs(absolute(location), use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Cannot reach {redact(location)}: {redact(str(error))}. Install the fsspec driver for this "
            "kind of address; the extra `s3` of tiledunmix brings the one for S3."
        ) from None


def exists(location: Location) -> bool:
    system, path = filesystem(location)
    return bool(system.exists(path))


def is_twin(location: str) -> bool:
    """Whether macOS made this file for the attributes of another, as it does on exFAT disks and on shares."""
    return location.rpartition("/")[2].startswith("._")


def names_in(directory: Location) -> list[str]:
    """The sorted names in a directory, without twins; none if it does not exist."""
    system, path = filesystem(directory)
    try:
        entries = [entry.rstrip("/") for entry in system.ls(path, detail=False)]
    except FileNotFoundError:
        return []
    return sorted(entry.rpartition("/")[2] for entry in entries if entry != path and not is_twin(entry))


def make_directory(directory: Location) -> None:
    """Create a local directory and its parents. Object stores have no directories to create."""
    if not is_remote(directory):
        flushing.make_directories(Path(absolute(directory)))


def remove(location: Location) -> None:
    """Delete a file or a whole directory, if it exists. A link goes; what it points to stays."""
    if is_remote(location):
        system, path = filesystem(location)
        if not system.exists(path):
            return
        if _PATTERN_CHARACTER.search(path):
            _remove_one_by_one(system, path)
        else:
            system.rm(path, recursive=True)
        return
    local = Path(absolute(location))
    if local.is_dir() and not local.is_symlink():
        _when_free(lambda: shutil.rmtree(local, onerror=_raise_unless_gone))
    else:
        _when_free(lambda: local.unlink(missing_ok=True))


def _raise_unless_gone(_function: Any, _path: str, fault: Any) -> None:
    """macOS removes a twin with its file, after both were listed."""
    if not isinstance(fault[1], FileNotFoundError):
        raise fault[1]


def _remove_one_by_one(system: Any, path: str) -> None:
    """fsspec's `rm`, which deletes in bulk, would take this path for a pattern and delete what matches it."""
    entries = system.find(path, withdirs=True, detail=True)
    folders = {name for name, entry in entries.items() if entry.get("type") == "directory"}
    with ThreadPoolExecutor(_REMOVALS_AT_ONCE) as pool:
        list(pool.map(system.rm_file, entries.keys() - folders))
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):  # On an object store it went with its last file.
            system.rmdir(folder)


def make_durable(*locations: Location) -> None:
    """Wait until these files, or whole directories, would outlast a power cut.

    One call for many files costs far less than a durable write of each. An object store needs none.
    """
    if local := [Path(absolute(location)) for location in locations if not is_remote(location)]:
        flushing.flush_trees(local)


def make_names_durable(directory: Location) -> None:
    """Wait until a power cut could not undo the renamings and removals in a directory."""
    if not is_remote(directory):
        flushing.flush(Path(absolute(directory)))


def start_flushing(location: Location) -> None:
    """For a large file that was just written, and that `make_durable` will later have to wait for."""
    if not is_remote(location):
        flushing.start_flushing(Path(absolute(location)))


def read_bytes(location: Location, start: int | None = None, end: int | None = None) -> bytes:
    system, path = filesystem(location)
    # By name: each fsspec driver orders its optional arguments in its own way.
    return bytes(_when_free(lambda: system.cat_file(path, start=start, end=end)))


def write_bytes(location: Location, *pieces: bytes | memoryview, durable: bool = True) -> None:
    """Write a file so that readers see all of it or none of it, even after a power cut if it is `durable`."""
    if is_remote(location):
        system, path = filesystem(location)
        system.pipe_file(path, b"".join(pieces))
        return
    with staged(location, durable) as scratch, scratch.open("wb") as file:
        file.writelines(pieces)


def create_exclusively(location: Location, content: bytes) -> None:
    """Raises FileExistsError for all but one of those who try at once."""
    if is_remote(location):
        system, path = filesystem(location)
        system.pipe_file(path, content, mode="create")
        return
    with Path(absolute(location)).open("xb") as file:
        file.write(content)


@contextmanager
def staged(location: Location, durable: bool = True) -> Iterator[Path]:
    """A local path to write to. The file appears at `location`, whole, if the block succeeds."""
    if is_remote(location):
        system, path = filesystem(location)
        with tempfile.TemporaryDirectory(prefix="tiledunmix-") as folder:
            scratch = Path(folder, path.rpartition("/")[2])
            yield scratch
            system.put_file(str(scratch), path)
        return
    final = Path(absolute(location))
    if durable:
        flushing.make_directories(final.parent)
    else:
        final.parent.mkdir(parents=True, exist_ok=True)
    scratch = final.with_name(f".{final.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        yield scratch
        if durable:
            flushing.flush(scratch)
        _when_free(lambda: scratch.replace(final))
        if durable:
            flushing.flush(final.parent)
    finally:
        scratch.unlink(missing_ok=True)


def _when_free(action: Callable[[], Any]) -> Any:
    for seconds in _PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(seconds)
    return action()


def free_bytes(directory: Location) -> int | None:
    """Room on the disk that holds, or will hold, a directory. None for object stores."""
    if is_remote(directory):
        return None
    path = Path(absolute(directory))
    return shutil.disk_usage(next(folder for folder in (path, *path.parents) if folder.exists())).free


def size_of(location: Location) -> int:
    """The bytes in a file, or in all files below a directory."""
    system, path = filesystem(location)
    return int(system.du(path))


def is_full_disk(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
