"""What a library holds."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.values.screening import CUSTOMARY_FILL, LARGEST_VALUE
from tiledunmix.readers.wavelengths import to_nanometres


class NoSpectra(InputError):
    """The file is sound, but is no library. Beside files that are, it is passed over."""


@dataclass
class Spectra:
    """Spectra on one set of bands: the content of one file, or a part of it."""

    file: str
    names: list[str]
    values: np.ndarray  # (spectrum, band), NaN where missing
    wavelength: np.ndarray | None = None  # nm
    fwhm: np.ndarray | None = None  # nm
    bands: np.ndarray | None = None  # Zero-based bands of a cube, in files that tiledunmix wrote.
    notes: list[str] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)  # What the file says of each spectrum.
    # Why a column cannot be trusted, or under "" why there are none. Only a use of them is an error.
    column_faults: dict[str, str] = field(default_factory=dict)
    # The names that a plainer reading of the headings gives, where those differ. --select takes them too.
    first_names: list[str] | None = None
    band_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        values = np.asarray(self.values, np.float64)
        # USGS marks deleted channels with -1.23e34, and does not declare it.
        present = (np.abs(values) < LARGEST_VALUE) & ~np.isin(values, (*CUSTOMARY_FILL, -999))
        self.values = np.where(present, values, np.nan)

    @property
    def origin(self) -> str:
        """Spectra of one origin are taken to share a scale."""
        return f"{self.file} {self.values.shape[1]}"

    def recognised(self, kind: str, because: str) -> "Spectra":
        self.notes.insert(0, f"Library format: {kind}, since {because}.")
        return self

    def set_wavelengths(
        self, centres: np.ndarray, unit: str | None, widths: np.ndarray | None = None
    ) -> None:
        self.wavelength, self.fwhm, note = to_nanometres(centres, widths, unit)
        self.notes += [f"Library: {note}"] if note else []

    def as_first_named(self) -> "Spectra":
        return replace(self, names=self.first_names or self.names)

    def take(self, rows: Sequence[int]) -> "Spectra":
        return replace(
            self,
            names=[self.names[row] for row in rows],
            values=self.values[list(rows)],
            first_names=self.first_names and [self.first_names[row] for row in rows],
            columns={title: [cells[row] for row in rows] for title, cells in self.columns.items()},
        )


@dataclass(frozen=True)
class Library:
    name: str
    groups: Sequence[Spectra]

    @property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group.names]

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for group in self.groups for note in group.notes))

    def columns(self) -> dict[str, list[str]]:
        """Whatever could group the spectra: the files' own columns, and names, files and folders."""
        titles = dict.fromkeys(title for group in self.groups for title in group.columns)
        columns = {
            title: [
                cell for group in self.groups for cell in group.columns.get(title, [""] * len(group.names))
            ]
            for title in titles
        }
        paths = [PurePosixPath(group.file) for group in self.groups for _ in group.names]
        implied = {"name": self.names}
        if len(set(paths)) > 1:
            implied |= {"file": [path.stem for path in paths], "folder": [path.parent.name for path in paths]}
        taken = {title.casefold() for title in columns}
        return columns | {title: cells for title, cells in implied.items() if title not in taken}

    def as_first_named(self) -> "Library":
        return Library(self.name, [group.as_first_named() for group in self.groups])

    def digest(self) -> str:
        """Changes with the content. Checkpoints hold it, so it must stay as it is."""
        digest = hashlib.sha256(json.dumps(self.names).encode())
        for group in self.groups:
            for array in (group.values, group.wavelength, group.fwhm, group.bands):
                digest.update(b"" if array is None else np.asarray(array, "<f8").tobytes())
        return digest.hexdigest()[:16]


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a number after each repeat."""
    taken, result = set(names), []
    counts: dict[str, int] = {}
    for name in names:
        label = name
        while name in counts and label in taken:
            counts[name] += 1
            label = f"{name} ({counts[name]})"
        counts.setdefault(name, 1)
        taken.add(label)
        result.append(label)
    return result
