"""Choosing classes from a column of labels."""

import difflib
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.spectra import Library
from tiledunmix.readers.library.tables.titles import IDENTIFIER
from tiledunmix.readers.limits import MAX_KNOWN_SPECTRA
from tiledunmix.readers.text import listed

FEWEST_CLASSES, MOST_CLASSES = 2, MAX_KNOWN_SPECTRA
MOST_MEMBERS = 10_000
UNLABELLED, UNSELECTED = -1, -2
_NO_LABEL = {"", "na", "n/a", "#n/a", "nan", "null", "<na>"}

Columns = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Labels:
    classes: tuple[str, ...]
    codes: np.ndarray  # For each entry, an index into `classes`, UNLABELLED or UNSELECTED.
    notes: list[str]

    def check_all_have_members(self, name: str, codes: np.ndarray, cause: str) -> None:
        if empty := [repr(label) for code, label in enumerate(self.classes) if code not in codes]:
            raise InputError(
                f"{name} gives no member for {listed(empty)}: {cause}. Mend that, or choose the other "
                "classes with --select."
            )


def choose_labels(
    name: str, columns: Columns, faults: Mapping[str, str], column: str, select: Sequence[str]
) -> Labels:
    """The classes in `column`, in the order of `select` or else of their first appearance."""
    title = _find(list({*columns, *faults}), column)
    if title is None:
        raise InputError(f"{name} has no column {column!r}. {columns_that_serve(columns, faults)}")
    if title in faults:
        raise InputError(faults[title])
    cells, found = columns[title], _classes_in(columns[title])
    select = [select] if isinstance(select, str) else select
    classes = list(dict.fromkeys(_selected(name, title, found, wanted) for wanted in select)) or found
    if not FEWEST_CLASSES <= len(classes) <= MOST_CLASSES:
        count = f"{len(classes):,} class{'' if len(classes) == 1 else 'es'}"
        shown = f" ({listed(classes, 4)})" if classes else ""
        remedy = " Pick some with --select, or give another column." if len(classes) > MOST_CLASSES else ""
        raise InputError(
            f"{'--select picks' if select else f'The column {title!r} of {name} has'} {count}{shown}; there "
            f"must be {FEWEST_CLASSES} to {MOST_CLASSES}.{remedy} {columns_that_serve(columns, faults)}"
        )
    codes = dict.fromkeys(found, UNSELECTED) | {label: code for code, label in enumerate(classes)}
    notes = []
    if alike := [repr(label) for label in classes if sum(plain(label) == plain(x) for x in found) > 1]:
        notes.append(f"Labels that differ only in case or spacing are different classes: {listed(alike)}.")
    return Labels(tuple(classes), np.array([codes.get(cell, UNLABELLED) for cell in cells], int), notes)


def columns_that_serve(columns: Columns, faults: Mapping[str, str]) -> str:
    """A sentence on the columns that --classes could name."""
    found = {title: _classes_in(cells) for title, cells in columns.items() if title not in faults}
    serving = [
        f"{title!r} ({len(classes)} classes: {listed(classes, 4)})"
        for title, classes in found.items()
        if FEWEST_CLASSES <= len(classes) <= MOST_CLASSES
    ]
    if serving:
        return f"Columns that would serve for --classes: {'; '.join(serving)}."
    counts = [f"{title!r} has {len(classes):,}" for title, classes in found.items()]
    advice = next(
        iter(faults.values()), "Add one; beside an ENVI library, it goes in a CSV of the same name."
    )
    shown = f" ({listed(counts, 12)})" if counts else ""
    return f"No column has {FEWEST_CLASSES} to {MOST_CLASSES} different labels{shown}. {advice}"


def faults_of(library: Library) -> dict[str, str]:
    return {title: fault for group in library.groups for title, fault in group.column_faults.items()}


def identifiers(columns: Columns) -> Sequence[str] | None:
    """A column of names that tells every entry from the others."""
    for title, cells in columns.items():
        if IDENTIFIER.search(title) and all(cells) and len(set(cells)) > 0.9 * len(cells):
            return cells
    return None


def as_label(value: Any) -> str:
    """A field's value as text. Integer codes arrive as floats when one is missing."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value)) if float(value).is_integer() else str(value)
    return "" if value is None or isinstance(value, bytes) else str(value).strip()


def plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _classes_in(cells: Sequence[str]) -> list[str]:
    return [cell for cell in dict.fromkeys(cells) if cell.lower() not in _NO_LABEL]


def _find(choices: Sequence[str], wanted: str) -> str | None:
    if wanted in choices:
        return wanted
    found = [choice for choice in choices if plain(choice) == plain(wanted)]
    return found[0] if len(found) == 1 else None


def _selected(name: str, title: str, classes: Sequence[str], wanted: str) -> str:
    if (found := _find(classes, str(wanted))) is not None:
        return found
    near = difflib.get_close_matches(str(wanted), classes, cutoff=0.4) if len(classes) > MOST_CLASSES else []
    raise InputError(
        f"With --classes, --select picks classes, and {title!r} of {name} has no class {wanted!r}. "
        f"It has {listed(list(map(repr, dict.fromkeys([*near, *classes]))), MOST_CLASSES)}."
    )
