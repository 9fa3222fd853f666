"""What a run has achieved so far, kept in its work store.

The root's attributes hold the plan. Arrays are written and flushed first and the plan last, in one atomic
step, so even after a power cut the plan only names what is complete. Everything it names can be computed
again if it is found damaged.
"""

import json
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.model.catalogue import restore_fit
from tiledunmix.model.interface import Fit
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.results.stored import STORE
from tiledunmix.version import __version__
from tiledunmix.workspace import store as layout
from tiledunmix.workspace.store import Damaged, WorkStore, checkpoint_group, checksum_of

FORMAT_VERSION = 3


@dataclass
class Plan:
    identity: dict[str, Any]  # the input and the settings that decide the result
    stamp: str
    fit_values: dict[str, Any]
    fit_arrays: list[str]
    refitted: bool
    overwrote: bool  # whether the command had --overwrite, so that it is still the same command with it
    tile_shape: list[int]
    notes: list[str]
    timings: dict[str, float] = field(default_factory=dict)
    # From the projection pass on:
    tiles: list[int] = field(default_factory=list)  # those that are coupled and have valid pixels
    pixels: list[int] = field(default_factory=list)  # how many each has
    left_out: dict[str, int] = field(default_factory=dict)
    burn_in: int = 0
    kept: int = 0
    sweep: int = 0  # of the last checkpoint
    drawn: bool = False  # whether the parameters of all sweeps are saved, beyond that checkpoint
    rare_tiles: list[int] = field(default_factory=list)  # those coupled for the sake of a rare material
    streamed: list[int] = field(default_factory=list)  # those that are not coupled

    @property
    def sweeps_saved(self) -> int:
        return self.burn_in + self.kept if self.drawn else self.sweep


def read_plan(location: str) -> Plan | None:
    """None for a store that has none yet. Raises `Damaged` if it cannot be trusted."""
    try:
        attributes = json.loads(storage.read_bytes(storage.join(location, layout.METADATA)))["attributes"]
        version, plan, checksum = (attributes[key] for key in ("format_version", "plan", "checksum"))
        is_later = version > FORMAT_VERSION
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError) as error:
        raise Damaged(layout.METADATA) from error
    if is_later:
        raise InputError(
            f"{storage.redact(location)} has format {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade tiledunmix to resume that run, or start afresh with --overwrite."
        )
    if checksum != checksum_of(plan):
        raise Damaged(layout.METADATA)
    return plan and Plan(**plan)


def write_plan(location: str, plan: Plan | None) -> None:
    record = plan and json.loads(json.dumps(asdict(plan), default=lambda value: value.tolist()))
    header = {"format_version": FORMAT_VERSION, "tiledunmix_version": __version__}
    WorkStore(location).write_group(attributes={**header, "plan": record, "checksum": checksum_of(record)})


class Checkpoints:
    """A plan, and the fit that it is for."""

    def __init__(self, location: str, plan: Plan, listener: Listener) -> None:
        """Raises `Damaged` if the fit is."""
        self.plan, self._listener = plan, listener
        self.store = WorkStore(location, plan.stamp)
        arrays = {name: self.store.read(f"fit/{name}") for name in plan.fit_arrays}
        self.fit = restore_fit(plan.fit_values | arrays)

    @classmethod
    def begin(cls, location: str, fit: Fit, listener: Listener, **details: Any) -> "Checkpoints":
        """Save a fit in an empty store. It is read back, so a resumed run has the very same one."""
        record, store = fit.to_record(), WorkStore(location, uuid.uuid4().hex)
        arrays = [name for name, value in record.items() if isinstance(value, np.ndarray)]
        store.write_group("fit")
        for name in arrays:
            store.write(f"fit/{name}", record.pop(name))
        storage.make_durable(store.path("fit"))
        write_plan(location, Plan(stamp=store.stamp, fit_values=record, fit_arrays=arrays, **details))
        plan = read_plan(location)
        assert plan
        return cls(location, plan, listener)

    def commit(self) -> None:
        """Save the plan, once all that the run has stored is safe: in the work store, and in the result."""
        kept = (
            self.store.path(name) for name in storage.names_in(self.store.location) if name != layout.SPILL
        )
        storage.make_durable(*kept, storage.join(storage.split(self.store.location)[0], STORE))
        write_plan(self.store.location, self.plan)

    def commit_sweeps(self, history: np.ndarray) -> None:
        """Complete a checkpoint whose tiles are all saved, and remove the one before."""
        group = checkpoint_group(len(history) - 1)
        self.store.write_group(group)
        self.store.write(f"{group}/history", history)
        storage.make_durable(self.store.path(group))
        self.plan.sweep = len(history) - 1
        write_plan(self.store.location, self.plan)
        self.remove_stale()

    def commit_history(self, history: np.ndarray) -> None:
        """After the last sweep, in place of a checkpoint: with this, any tile can be replayed on its own."""
        self.store.write(layout.HISTORY, history)
        storage.make_durable(self.store.path(layout.HISTORY))
        self.plan.drawn = True
        write_plan(self.store.location, self.plan)

    def history(self) -> np.ndarray:
        """The parameters of every sweep that is saved, and of the next one."""
        if self.plan.drawn:
            with suppress(Damaged):
                return self.store.read(layout.HISTORY)
            self.plan.drawn = False
        if self.plan.sweep:
            try:
                return self.store.read(f"{checkpoint_group(self.plan.sweep)}/history")
            except Damaged:
                text = (
                    "The checkpoint is damaged, so the tiled sweeps start again. The result is not affected."
                )
                self._listener(Notice(text, warning=True))
                self.plan.sweep = 0
        return self.fit.parameters[None]

    def remove_stale(self) -> None:
        storage.make_names_durable(
            self.store.location
        )  # A run may have been killed as it put its plan there.
        for name in storage.names_in(self.store.location):
            if name.startswith(layout.CHECKPOINT) and name != checkpoint_group(self.plan.sweep):
                storage.remove(self.store.path(name))
