"""The options of a run, checked. Keywords follow the command line's options."""

import difflib
import math
import numbers
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

from dask.utils import parse_bytes

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.model.options import (
    CLASS_MODEL,
    INTIMATE,
    LINEAR,
    MOST_ENDMEMBERS,
    USUAL_ANGLES,
    ModelOptions,
)
from tiledunmix.readers import ReadOptions
from tiledunmix.readers.library.in_memory import InMemory, holds_spectra

LEAST_MEMORY_LIMIT = 400 * 10**6

_RANGES = {
    "n_endmembers": (2, MOST_ENDMEMBERS),
    "seed": (0, 2**63 - 1),
    "chains": (1, 64),
    "sample_size": (3 * MOST_ENDMEMBERS, 10**6),
    "burn_in": (0, 10**6),
    "sweeps": (2, 10**6),
    "tile_size": (4, 4096),
    "coupled_pixels": (1, 10**12),
    "workers": (1, 1024),
    "dashboard_port": (0, 65535),
}
_CHOICES = {
    "model": ("auto", "paper", "scaled", "varied"),
    "subspace": ("pca", "mnf", "hysime"),
    "start": ("auto", "nfindr", "vca"),
    "mixing": (LINEAR, INTIMATE),
}
_EMBEDDED = ("workers", "memory_limit", "dashboard_port")
_OF_ENDMEMBERS = ("model", "start", "n_endmembers", "subspace", "library_sd", "fix_endmembers", "name_from")
_OF_THE_SAMPLE = ("chains", "sample_size", "coupled_pixels")
_LEARNING = (*_OF_ENDMEMBERS, *_OF_THE_SAMPLE, "library", "classes", "select", "mixing", "angles")
# These say where and how a run is carried out. They do not change its result, so a resumed run may differ.
EXECUTION = (*_EMBEDDED, "scheduler", "scheduler_file", "checkpoint_seconds", "overwrite")


@dataclass(frozen=True)
class Settings:
    """None leaves the choice to the run."""

    n_endmembers: int | None = None
    model: str = "auto"
    subspace: str | None = None
    start: str = "auto"
    mixing: str | None = None
    angles: tuple[float, float] | None = None
    library: str | InMemory | None = None
    classes: str | None = None
    select: tuple[str, ...] = ()
    library_sd: float | None = None
    fix_endmembers: bool = False
    name_from: str | InMemory | None = None
    like: Any = None  # a result's directory, or its dataset
    seed: int = 0
    chains: int = 4
    sample_size: int | None = None
    burn_in: int | None = None
    sweeps: int | None = None
    tile_size: int = 256
    coupled_pixels: int | str | None = None  # or "all"
    workers: int | None = None
    memory_limit: int | None = None  # bytes, of each worker
    dashboard_port: int | None = None
    scheduler: str | None = None
    scheduler_file: str | None = None
    checkpoint_seconds: float | None = None
    overwrite: bool = False
    reading: ReadOptions = field(default_factory=ReadOptions)

    @classmethod
    def from_options(cls, **options: Any) -> "Settings":
        """From flat keywords, those for reading included. None means the default."""
        read_names = [each.name for each in fields(ReadOptions)]
        own_names = [each.name for each in fields(cls) if each.name != "reading"]
        for name in options.keys() - {*own_names, *read_names}:
            close = difflib.get_close_matches(name, own_names + read_names, n=1)
            advice = (
                f"Did you mean {close[0]}?" if close else f"There are {', '.join(own_names + read_names)}."
            )
            raise InputError(f"There is no option {name}. {advice}")
        reading = ReadOptions(**{name: options.pop(name) for name in read_names if name in options})
        parsed = {name: _parse(name, value) for name, value in options.items() if value is not None}
        settings = cls(**parsed, reading=reading)
        settings._check_together()
        return settings

    def model_options(self) -> ModelOptions:
        """All but the known spectra, which have yet to be put on the scene's bands."""
        return ModelOptions(
            n_endmembers=self.n_endmembers,
            model=CLASS_MODEL if self.classes else self.model,
            subspace=self.subspace,
            start=self.start,
            seed=self.seed,
            chains=self.chains,
            sample_size=self.sample_size,
            known_confidence=self.library_sd or ModelOptions.known_confidence,
            fix_known=self.fix_endmembers,
            angles=self.angles or USUAL_ANGLES if self.mixing == INTIMATE else None,
        )

    def to_json(self) -> dict[str, Any]:
        """Flat, and free of credentials."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "reading"}
        for name in ("library", "name_from", "scheduler"):
            values[name] = values[name] and storage.redact(str(values[name]))
        if self.like is not None:
            values["like"] = storage.redact(self.like) if isinstance(self.like, str) else "dataset"
        if self.library and not (self.fix_endmembers or self.classes):
            values["library_sd"] = self.model_options().known_confidence
        angles = self.model_options().angles
        values |= {"mixing": self.mixing or LINEAR, "angles": angles and list(angles)}
        return values | {"select": list(self.select)} | self.reading.to_json()

    def deciding(self) -> dict[str, Any]:
        """The options that decide the result, by their flags. Files count by their content, elsewhere."""
        others = (*EXECUTION, "library", "name_from", "like", "mask")
        # Stored runs may be older than that option.
        values = (self.to_json() | {"mixing": self.mixing == INTIMATE and INTIMATE}).items()
        return {
            flag(name): value
            for name, value in values
            if name not in others and value is not False and value != []
        }

    def check_fits_client(self) -> None:
        """For a run on a client that the caller made."""
        if clash := self._given(*_EMBEDDED, "scheduler", "scheduler_file"):
            raise InputError(
                f"{clash[0]} does not apply to a run on your own client. Leave out one of the two."
            )

    @property
    def names_a_cluster(self) -> bool:
        return bool(self._given(*_EMBEDDED, "scheduler", "scheduler_file"))

    def _given(self, *names: str) -> list[str]:
        return [flag(name) for name in names if getattr(self, name) != getattr(Settings, name)]

    def _check_together(self) -> None:
        if self.like is not None and (clash := self._given(*_LEARNING)):
            raise InputError(
                f"{clash[0]} does not apply with --like, which takes the whole fit from that result and "
                f"learns nothing. Leave out {clash[0]}."
            )
        if not self.library and (needy := self._given("classes", "select", "library_sd", "fix_endmembers")):
            raise InputError(f"{needy[0]} applies to the spectra of a library. Give one with --library.")
        if self.classes and (clash := self._given(*_OF_ENDMEMBERS)):
            raise InputError(
                f"{clash[0]} does not apply with --classes, where the classes are the endmembers. "
                f"Leave out {clash[0]}; --select picks classes."
            )
        if self.angles and self.mixing != INTIMATE:
            raise InputError("--angles applies to intimate mixing. Add --mixing intimate, or leave it out.")
        if self.fix_endmembers and self.library_sd:
            raise InputError(
                "--fix-endmembers allows no deviation from the library. Leave out it or --library-sd."
            )
        outside = self._given("scheduler", "scheduler_file")
        if len(outside) == 2:
            raise InputError("--scheduler and --scheduler-file both name a cluster. Give one of them.")
        if outside and (clash := self._given(*_EMBEDDED)):
            raise InputError(
                f"{clash[0]} sets up the embedded cluster, and {outside[0]} names another. "
                f"Leave out {clash[0]}, and set it where that cluster is started."
            )


def flag(name: str) -> str:
    return "--endmembers" if name == "n_endmembers" else "--" + name.replace("_", "-")


def _parse(name: str, value: Any) -> Any:
    def refuse(wanted: str) -> InputError:
        return InputError(f"{flag(name)} takes {wanted}, not {storage.redact(repr(value))}.")

    if name in ("n_endmembers", "subspace") and isinstance(value, str) and value == "auto":
        return None
    if name == "coupled_pixels" and isinstance(value, str) and value == "all":
        return value
    if name in _RANGES:
        low, high = _RANGES[name]
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Integral)
            or not low <= int(value) <= high
        ):
            word = {"n_endmembers": ", or auto", "coupled_pixels": ", or all"}.get(name, "")
            raise refuse(f"a whole number from {low:,} to {high:,}{word}")
        return int(value)
    if name in _CHOICES:
        if not isinstance(value, str) or value not in _CHOICES[name]:
            raise refuse(f"one of {', '.join(_CHOICES[name])}")
        return value
    if name == "library_sd":
        if not isinstance(value, numbers.Real) or not 0 < float(value) <= 10:
            raise refuse("a share of the spectrum above 0 and up to 10, such as 0.05")
        return float(value)
    if name == "angles":
        if not (angles := _angles_in(value)):
            raise refuse("the incidence and the emission in degrees from 0 to under 90, such as 30,0")
        return angles
    if name == "checkpoint_seconds":
        if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
            raise refuse("a number of seconds, 0 or more")
        return float(value)
    if name == "memory_limit":
        if (size := _bytes_in(value)) < LEAST_MEMORY_LIMIT:
            raise refuse(f"a size for each worker of at least {LEAST_MEMORY_LIMIT // 10**6}MB, such as 2GB")
        return size
    if name == "classes":
        if not isinstance(value, str) or not value.strip():
            raise refuse("the name of a column or field of the library")
        return value
    if name == "select":
        names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
        if not all(isinstance(each, str) for each in names):
            raise refuse("names of spectra")
        return tuple(map(str, names))
    if name in ("fix_endmembers", "overwrite"):
        if value not in (True, False):
            raise refuse("True or False")
        return bool(value)
    if name == "like" and hasattr(value, "data_vars"):
        return value
    if name in ("library", "name_from") and holds_spectra(value):
        return InMemory(value)
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise refuse({"scheduler": "an address", "like": "a result"}.get(name, "a file's path"))
    return os.fspath(value)


def _bytes_in(size: Any) -> int:
    try:
        return int(parse_bytes(size))
    except (ValueError, TypeError, AttributeError, OverflowError):
        return 0


def _angles_in(value: Any) -> tuple[float, float] | None:
    try:
        incidence, emission = map(float, value.split(",") if isinstance(value, str) else value)
    except (ValueError, TypeError):
        return None
    return (incidence, emission) if 0 <= incidence < 90 and 0 <= emission < 90 else None
