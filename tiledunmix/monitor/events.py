"""What a run announces. Progress displays and the dashboard page subscribe to these."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

STAGES = ("sample", "endmember chain", "project", "tiled sweeps", "write")
# Only some runs have these: before the first stage, and before the last.
COMPILE, STREAM = "compile", "stream"


@dataclass(frozen=True)
class Progress:
    """`done` of `total` steps of a stage are finished. A stage ends with `done == total`."""

    stage: str
    done: int
    total: int
    # While chains run: "noise" (a deviation), "spectra" (endmember, band), "names", "wavelength".
    detail: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Notice:
    """A line for the user, such as the dashboard link or a warning."""

    text: str
    warning: bool = False


Event = Progress | Notice
Listener = Callable[[Event], None]
