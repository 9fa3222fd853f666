"""The output directory: what it holds, whether this run may use it, and what may be removed from it."""

import json
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.monitor.events import Listener
from tiledunmix.results import stored
from tiledunmix.results.writers.names import WRITTEN, is_finished, is_leftover
from tiledunmix.workspace import store
from tiledunmix.workspace.checkpoints import Plan, read_plan, write_plan
from tiledunmix.workspace.identity import differences
from tiledunmix.workspace.lock import DirectoryLock

MARKER = ".tiledunmix-seen-"
# Locks and markers, and their scratch copies.
HIDDEN = (".tiledunmix-", "..tiledunmix-")
# File systems and file managers leave these in folders that their owner would call empty.
UNNOTICED = (
    *(".DS_Store", ".Spotlight-V100", ".TemporaryItems", ".Trashes", ".fseventsd"),
    *("$RECYCLE.BIN", "System Volume Information", "Thumbs.db", "desktop.ini"),
    "lost+found",
)
OURS = (*WRITTEN, store.NAME)
AFRESH = "Choose another directory, or add --overwrite to replace that run."


class OutputDirectory:
    def __init__(self, location: str, lock: DirectoryLock, identity: dict[str, Any]) -> None:
        self.location, self.lock, self.identity = location, lock, identity
        self.work = storage.join(location, store.NAME)
        self.marker = storage.join(location, MARKER + uuid.uuid4().hex)
        self.finished = False  # whether it holds this very run, complete
        self.plan: Plan | None = None  # of this very run, unfinished
        self._shown = storage.redact(location)

    def clear(self) -> None:
        """Remove what tiledunmix wrote, and leave an empty work store."""
        # In this order, a run killed midway leaves a directory that is ours and not finished.
        write_plan(self.work, None)
        storage.remove(storage.join(self.location, stored.STORE, stored.SEAL))
        storage.make_names_durable(storage.join(self.location, stored.STORE))
        for name in storage.names_in(self.location):
            if name in WRITTEN or is_leftover(name):
                storage.remove(storage.join(self.location, name))
        storage.make_names_durable(self.location)
        self._empty_work_store()

    def tidy(self) -> None:
        """Once the result is complete: remove the work store, and what killed workers half wrote."""
        storage.make_names_durable(storage.join(self.location, stored.STORE))  # The seal is the last of them.
        for name in filter(is_leftover, storage.names_in(self.location)):
            storage.remove(storage.join(self.location, name))
        if not storage.is_remote(self.location):
            for path in list(Path(self.location, stored.STORE).rglob(f"*{storage.PARTIAL_SUFFIX}")):
                path.unlink(missing_ok=True)  # A twin goes with its file.
        self._empty_work_store()
        storage.remove(self.work)

    def free_bytes(self) -> int | None:
        """Room for a run that starts afresh here."""
        free = storage.free_bytes(self.location)
        ours = (storage.join(self.location, name) for name in storage.names_in(self.location) if name in OURS)
        return None if free is None else free + sum(map(storage.size_of, ours))

    def _empty_work_store(self) -> None:
        for name in storage.names_in(self.work):
            if name != store.METADATA:
                storage.remove(storage.join(self.work, name))

    def _inspect(self, overwrite: bool) -> None:
        names = [name for name in storage.names_in(self.location) if self._matters(name)]
        if not self._holds_a_run():
            self._check_other_files(names, overwrite)
        elif overwrite:
            self.plan = self._plan_of_the_same_command()
        elif is_finished(self.location):
            self._check_same(self.result_attributes().get("identity"), "a finished run")
            self.finished = True
        else:
            try:
                self.plan = read_plan(self.work)
            except store.Damaged:
                raise InputError(
                    f"{self._shown} holds an unfinished run whose {store.NAME} is damaged or missing, "
                    f"so it cannot be resumed. {AFRESH}"
                ) from None
            if self.plan:
                self._check_same(self.plan.identity, "an unfinished run")

    def _plan_of_the_same_command(self) -> Plan | None:
        """A requeued job repeats its --overwrite, and must not lose its work to it."""
        with suppress(store.Damaged, InputError):
            plan = None if is_finished(self.location) else read_plan(self.work)
            if plan and plan.overwrote and not differences(plan.identity, self.identity):
                return plan
        return None

    def _matters(self, name: str) -> bool:
        if name == store.NAME and Path(self.work).is_dir():  # A run may have died as it began the store.
            return any(not inner.endswith(storage.PARTIAL_SUFFIX) for inner in storage.names_in(self.work))
        return not (name in UNNOTICED or is_leftover(name) or name.startswith(HIDDEN))

    def _holds_a_run(self) -> bool:
        if storage.exists(storage.join(self.location, stored.STORE, stored.QUICKLOOK, ".zarray")):
            return True
        with suppress(FileNotFoundError, NotADirectoryError):
            return b'"tiledunmix_version"' in storage.read_bytes(storage.join(self.work, store.METADATA))
        return False

    def result_attributes(self) -> dict[str, Any]:
        with suppress(FileNotFoundError, ValueError):
            return dict(json.loads(storage.read_bytes(storage.join(self.location, stored.STORE, ".zattrs"))))
        return {}

    def _check_other_files(self, names: list[str], overwrite: bool) -> None:
        if in_the_way := [name for name in names if name in OURS]:
            raise InputError(
                f"{self._shown} holds {_some(in_the_way)} but no tiledunmix run, and a run would replace "
                "files of these names. Move them, or choose another directory."
            )
        if names and not overwrite:
            raise InputError(
                f"{self._shown} holds other files ({_some(names)}). Choose an empty directory, or add "
                "--overwrite to write beside them; it removes only what tiledunmix wrote."
            )

    def _check_same(self, earlier: dict[str, Any] | None, what: str) -> None:
        changes = differences(earlier, self.identity) if earlier else ["its record cannot be read"]
        if changes:
            raise InputError(
                f"{self._shown} holds {what} that differs from this: {'; '.join(changes)}. {AFRESH}"
            )


@contextmanager
def claim(
    output: storage.Location,
    identity: dict[str, Any],
    overwrite: bool,
    sources: Sequence[str],
    listener: Listener,
) -> Iterator[OutputDirectory]:
    """Lock a directory that this run may use. Nothing is removed from it before `clear` is called."""
    location = storage.absolute(output)
    _check_apart(location, sources)
    with ExitStack() as stack:
        try:
            if not storage.is_remote(location) and not storage.exists(location):
                stack.callback(_remove_if_empty, location)
            storage.make_directory(location)
            directory = OutputDirectory(
                location, stack.enter_context(DirectoryLock(location, listener)), identity
            )
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Each object store has errors of its own.
            if storage.is_full_disk(error):
                raise
            cause = "it is a file" if isinstance(error, FileExistsError) else storage.redact(str(error))
            raise InputError(
                f"Cannot write to {storage.redact(location)}: {cause}. "
                "Choose a directory that you may write to."
            ) from None
        directory._inspect(overwrite)
        _remove_scratch(location)
        stack.callback(_remove_scratch, location, directory.lock)
        storage.write_bytes(directory.marker, b"", durable=False)
        yield directory


def _remove_scratch(location: str, lock: DirectoryLock | None = None) -> None:
    """What no later run can use: markers, and the live state that workers spilled."""
    if lock and lock.lost:
        return
    with suppress(OSError):
        for name in storage.names_in(location):
            if MARKER in name[: len(MARKER) + 1]:
                storage.remove(storage.join(location, name))
        if storage.exists(storage.join(location, store.NAME, store.METADATA)):
            storage.remove(storage.join(location, store.NAME, store.SPILL))


def _remove_if_empty(location: str) -> None:
    with suppress(OSError):
        Path(location).rmdir()


def _check_apart(location: str, sources: Sequence[str]) -> None:
    for source in sources:
        if _is_among_ours(source, location):
            raise InputError(
                f"This run reads {storage.redact(source)}, which it would also replace. "
                "Choose another output directory."
            )


def _is_among_ours(source: str, location: str) -> bool:
    if storage.is_remote(source) or storage.is_remote(location):
        return f"{source}/".startswith(tuple(f"{location}/{name}/" for name in OURS))
    path, ours = Path(storage.absolute(source)).resolve(), {name.casefold() for name in OURS}
    # By the files and not their names, since Windows and macOS ignore case.
    for part in (path, *path.parents):
        with suppress(OSError):
            if part.name.casefold() in ours and part.samefile(Path(location, part.name.lower())):
                return True
    return False


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
