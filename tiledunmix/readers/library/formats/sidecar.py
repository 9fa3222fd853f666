"""The table beside an ENVI library, in which EnMAP-Box and VIPER Tools keep each spectrum's labels."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from tiledunmix.errors import InputError
from tiledunmix.readers import files, text
from tiledunmix.readers.library.spectra import distinct
from tiledunmix.readers.library.tables.cells import split_rows

# The table's columns in the library's order, the reasons why some cannot be used, and notes.
Labelling = tuple[dict[str, list[str]], dict[str, str], list[str]]
_MOST_MISSPELT = 0.1


def table_beside(binary: str) -> str | None:
    stems = files.without_extension(binary), binary
    return files.first_file(f"{stem}.{extension}" for stem in stems for extension in ("csv", "CSV"))


def columns_beside(binary: str, names: Sequence[str], forgives_spelling: bool) -> Labelling:
    if (location := table_beside(binary)) is None:
        return {}, {}, []
    try:
        with files.reading(location):
            return _matched(files.name_of(location), text.read_text(location), names, forgives_spelling)
    except InputError as error:
        return {}, {"": str(error)}, []


def _misspelt(listed: list[str], keys: list[str]) -> list[int]:
    """The few rows whose names alone keep a table from being in the library's order."""
    if len(listed) != len(keys):
        return []
    rows = [row for row, (theirs, ours) in enumerate(zip(listed, keys, strict=True)) if theirs != ours]
    # A name that the library has elsewhere shows a row that has moved.
    is_slip = len(rows) <= max(1, _MOST_MISSPELT * len(keys)) and not {listed[row] for row in rows} & set(
        keys
    )
    return rows if is_slip else []


def _matched(table: str, content: str, names: Sequence[str], forgives_spelling: bool) -> Labelling:
    keys = [_key(name) for name in names]
    titles, rows, column = _table(table, content, set(keys))
    listed = [_key(row[column]) for row in rows]
    notes = ["Library labels come from the CSV beside it, matched by name."]
    if forgives_spelling and (slips := _misspelt(listed, keys)):
        pairs = text.listed([f"{rows[row][column]!r} for {names[row]!r}" for row in slips], 3)
        notes, listed = (
            [f"Library labels come from the CSV beside it, in its order, though it has {pairs}."],
            keys,
        )
    places: dict[str, list[int]] = {}
    for index, key in enumerate(listed):
        places.setdefault(key, []).append(index)
    # Only a table that is in the library's order throughout can tell apart spectra of one name.
    in_order = listed == keys
    columns, faults = {}, {}
    for position, title in enumerate(titles):
        cells = [row[position] for row in rows]
        said = {key: {cells[index] for index in indices} for key, indices in places.items()}
        columns[title] = cells if in_order else [min(said.get(key, {""})) for key in keys]
        torn = (name for name, key in zip(names, keys, strict=True) if len(said.get(key, ())) > 1)
        if not in_order and (name := next(torn, None)) is not None:
            faults[title] = (
                f"{table} gives the name {name!r} different labels in {title!r}, and its rows are not in the "
                "library's order, so they cannot be matched. Give each spectrum a name of its own."
            )
    return columns, faults, notes


def _table(table: str, content: str, keys: set[str]) -> tuple[list[str], list[list[str]], int]:
    """The headings, the rows, and the column that holds the most of the spectra's names."""
    best, found = 0, None
    for delimiter in ",;\t|":
        try:
            rows = [row for _, row in split_rows(content, delimiter)]
        except csv.Error:
            continue
        pairs = {(place, _key(cell)) for row in rows for place, cell in enumerate(row[:32]) if len(row) > 1}
        for column, count in sorted(Counter(place for place, key in pairs if key in keys).items()):
            if count > best:
                best, found = count, (rows, column)
    if found is None:
        raise InputError(
            f"{table}, beside the library, has no column with the names of its spectra, so its labels cannot "
            "be matched to them. Add one, with the header's `spectra names`."
        )
    rows, column = found
    first = next(index for index, row in enumerate(rows) if len(row) > column and _key(row[column]) in keys)
    if not first:
        raise InputError(f"{table}, beside the library, has no row of headings. Add one.")
    headings = max(rows[:first], key=lambda row: len(row) - row.count(""))
    body = [row for row in rows[rows.index(headings) + 1 :] if row != headings]
    if longer := next((row for row in body if any(row[len(headings) :])), None):
        raise InputError(
            f"{table}, beside the library, has more cells than headings in the row of {longer[column]!r}. "
            "Put quotes around a cell that holds the separator."
        )
    titles = distinct([title or f"column {number}" for number, title in enumerate(headings, 1)])
    body = [row + [""] * (len(titles) - len(row)) for row in body]
    return titles, [row for row in body if row[column]], column


def _key(name: str) -> str:
    """An ENVI header cannot hold a comma in a name, so writers put another mark there."""
    return re.sub(r"\s*[,;-]\s*", "-", " ".join(name.split()))
