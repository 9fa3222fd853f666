"""What makes two runs the same run, and how to say in what they differ."""

import json
import textwrap
from contextlib import suppress
from typing import Any

from tiledunmix import storage
from tiledunmix.readers.record import REPLAY
from tiledunmix.results import stored
from tiledunmix.results.writers.names import is_finished
from tiledunmix.workspace import store
from tiledunmix.workspace.checkpoints import read_plan

_MOST_NAMED = 3
_STEPS = {"label": "the labels differ", "calibrate": "the calibration differs"}
_OTHER_CONTENT = {"--like": "--like gives another fit", **_STEPS}


def identity_of(
    fingerprint: dict[str, Any], options: dict[str, Any], libraries: dict[str, str]
) -> dict[str, Any]:
    """`options` decide the result and go by their command-line names; `libraries` holds digests of files."""
    given = {name: value for name, value in options.items() if value is not None}
    return dict(json.loads(json.dumps({"scene": fingerprint, "options": given, "libraries": libraries})))


def stored_identity(output: storage.Location, overwrite: bool) -> dict[str, Any] | None:
    """Of the run in `output` that this command might go on with."""
    with suppress(Exception):  # Whatever is wrong with the directory is explained when it is claimed.
        location = storage.absolute(output)
        if not is_finished(location):
            plan = read_plan(storage.join(location, store.NAME))
            return plan.identity if plan and (plan.overwrote or not overwrite) else None
        if not overwrite:
            attributes = storage.read_bytes(storage.join(location, stored.STORE, ".zattrs"))
            return dict(json.loads(attributes)["identity"])
    return None


def differences(earlier: dict[str, Any], later: dict[str, Any]) -> list[str]:
    changes = [
        f"{name} was {_shown(before)} and is now {_shown(after)}"
        for name, before, after in _changed(earlier["options"], later["options"])
    ]
    for name, before, after in _changed(earlier["libraries"], later["libraries"]):
        changes.append(_changed_content(name, bool(before), bool(after)))
    for part, before, after in _changed(earlier["scene"], later["scene"]):
        if part in ("inputs", "masks"):
            changes += _changed_files(part.removesuffix("s"), before, after)
        elif not changes:
            changes.append("the input is read with other bands, nodata, scale or georeferencing")
    if REPLAY in later and REPLAY not in earlier and earlier["options"] == later["options"]:
        changes.append(
            "an earlier release made it, so if your files are as they were, it is their reading that "
            "has changed"
        )
    return changes


def _changed(earlier: dict[str, Any], later: dict[str, Any]) -> list[tuple[str, Any, Any]]:
    pairs = ((name, earlier.get(name), later.get(name)) for name in sorted(earlier | later))
    return [pair for pair in pairs if pair[1] != pair[2]]


def _changed_content(name: str, before: bool, after: bool) -> str:
    if name in _STEPS and before != after:
        return f"it was {'' if before else 'not '}made by {name}"
    if before and after:
        return _OTHER_CONTENT.get(name, f"{name} holds other spectra")
    return f"{name} was {'' if before else 'not '}given"


def _changed_files(kind: str, earlier: list[str], later: list[str]) -> list[str]:
    """Each entry is a name, a space and a digest."""
    before, after = ({entry.rpartition(" ")[0]: entry for entry in entries} for entries in (earlier, later))
    changes = [
        f"the {kind} {name} " + ("has changed" if old and new else "is new" if new else "is no longer given")
        for name, old, new in _changed(before, after)
    ]
    if len(changes) > _MOST_NAMED:
        changes[_MOST_NAMED:] = [f"{len(changes) - _MOST_NAMED:,} more {kind}s differ"]
    return changes or [f"the {kind}s have changed, or come in another order"]


def _shown(value: Any) -> str:
    return "not given" if value is None else "given" if value is True else textwrap.shorten(str(value), 200)
