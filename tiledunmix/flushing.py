"""Making local files outlast a power cut.

A file is safe once its content has been flushed, and also the directory that names it.
"""

import errno
import os
import sys
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

# Flushes that wait together share one commit of the file system's journal, or one round trip to its server.
FLUSHES_AT_ONCE = 16
# From file systems that cannot flush, and for a directory that may be entered but not read.
_CANNOT_FLUSH = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES, errno.EROFS)
if sys.platform == "win32":
    # Windows flushes only what is open for writing. It opens no directory, and journals names itself.
    # Opened as text, a file whose last byte happens to be Ctrl-Z would lose that byte.
    _FOR_FLUSHING = os.O_RDWR | os.O_BINARY
else:
    _FOR_FLUSHING = os.O_RDONLY


def flush(path: Path) -> None:
    """Wait until a file's content, or the names in a directory, are on the disk."""
    _hand_to_drive(path)
    _empty_drive_cache(path)


def flush_trees(roots: Collection[Path]) -> None:
    """Flush files and directories with all that they hold, and their own names. Absent ones are skipped."""
    paths = {path: None for root in roots for path in (*_tree(root), root.parent)}
    with ThreadPoolExecutor(FLUSHES_AT_ONCE) as pool:
        list(pool.map(_hand_to_drive, paths))
    for parent in {root.parent for root in roots}:
        _empty_drive_cache(parent)


def start_flushing(path: Path) -> None:
    """Have the disk write a file while the program goes on, so that a later flush has little to wait for."""
    if sys.platform == "linux":
        with suppress(OSError), path.open("rb") as file:
            # This starts the writing of dirty pages, and drops only those that are clean already.
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def make_directories(path: Path) -> None:
    """Create a directory and its parents, for good."""
    missing = [folder for folder in (path, *path.parents) if not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        flush(folder.parent)


def _tree(root: Path) -> Iterable[Path]:
    yield root
    for folder, directories, files in os.walk(root):
        yield from (Path(folder, name) for name in directories + files)


def _hand_to_drive(path: Path) -> None:
    try:
        descriptor = os.open(path, _FOR_FLUSHING)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Another process may have renamed its scratch file since the listing.
        if error.errno not in (errno.ENOENT, errno.ESTALE, *_CANNOT_FLUSH):
            raise


def _empty_drive_cache(path: Path) -> None:
    """On macOS alone, fsync leaves the data in the drive's own cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            finally:
                os.close(descriptor)
