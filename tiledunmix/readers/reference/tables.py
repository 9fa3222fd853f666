"""Plots from a table, placed by row and column, by x and y, by longitude and latitude, or by sample."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from rasterio.crs import CRS

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.readers import text
from tiledunmix.readers.library.labels import as_label, plain
from tiledunmix.readers.library.tables.cells import Rows, delimiter_of, split_rows
from tiledunmix.readers.library.tables.numbers import is_number_like
from tiledunmix.readers.reference.columns import fractions_among
from tiledunmix.readers.reference.fractions import numbers_of
from tiledunmix.readers.reference.headings import endmember_of, key_of
from tiledunmix.readers.reference.plots import Frame, Plots, looks_swapped, on_grid

_DEGREES = r"(?:deg|degrees?|dd|wgs84|e|n)*"
_METRES = r"(?:m|coord|coordinate|utm)*"
# The headings of each pair of coordinates, as `key_of` gives them. The first pair that a table has places it.
_PAIRS = {
    "pixels": (r"(?:pixel)?row(?:index)?", r"(?:pixel)?col(?:umn)?(?:index)?"),
    "map": (
        rf"(?:point|utm|map|coord)?(?:x|easting){_METRES}",
        rf"(?:point|utm|map|coord)?(?:y|northing){_METRES}",
    ),
    "degrees": (rf"(?:decimal)?(?:longitude|long?|lng){_DEGREES}", rf"(?:decimal)?lat(?:itude)?{_DEGREES}"),
}
_SAMPLE = re.compile(r"samples?(?:id|name|no|number)?")
_LINES_ABOVE = 50


@dataclass(frozen=True)
class Table:
    name: str
    titles: list[str]
    columns: list[np.ndarray]
    lines: list[str]  # where each row stands, such as "line 7"
    delimiter: str = ""

    def where(self, row: int) -> str:
        return self.lines[row]

    def only(self, pattern: str | re.Pattern[str]) -> int | None:
        """The column with such a heading."""
        found = [at for at, title in enumerate(self.titles) if re.fullmatch(pattern, key_of(title))]
        if len(found) > 1:
            raise InputError(
                f"In {self.name}, {self.titles[found[0]]!r} and {self.titles[found[1]]!r} could both place "
                "the plots. Rename or remove one of them."
            )
        return found[0] if found else None


def table_of_frame(frame: Any) -> Table:
    """Of a pandas DataFrame, whose index may name the samples."""
    lines = [f"index {label}" for label in frame.index]
    named = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    if named and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [column.astype(object).where(column.notna(), None).to_numpy() for _, column in frame.items()]
    return Table("the table", list(map(str, frame.columns)), columns, lines)


def table_in_file(location: str, frame: Frame) -> Table:
    name, content = storage.redact(location), text.read_text(location)
    # The headings are the row, by any delimiter, in which most cells name a place or an endmember.
    candidates = []
    for delimiter in dict.fromkeys([delimiter_of(content), "\t", ";", ",", "|", " "]):
        with suppress(csv.Error):
            rows = list(split_rows(content, delimiter))
            for index, (_, row) in enumerate(rows[:_LINES_ABOVE]):
                # A space after another separator would split the row too, and leave that mark on its cells.
                whole = (cell for cell in row if not cell.endswith(tuple(",;|")))
                candidates.append(
                    (sum(_is_known(name, cell, frame) for cell in whole), delimiter, rows, index)
                )
    if not candidates:
        raise InputError(f"{name} holds no table. Give a row of headings, and a row for each plot.")
    _, delimiter, rows, index = max(candidates, key=lambda candidate: candidate[0])
    titles = [re.sub(r"^#\s*", "", cell) for cell in rows[index][1]]
    body = [(line, row) for line, row in rows[index + 1 :] if row != rows[index][1] and not _is_remark(row)]
    if not body:
        raise InputError(f"{name} has headings and no plots. Add a row for each.")
    titles = _in_line(name, titles, body)
    cells = np.array([(row + [""] * len(titles))[: len(titles)] for _, row in body], object)
    return Table(name, titles, list(cells.T), [f"line {line}" for line, _ in body], delimiter)


def read_table(table: Table, frame: Frame) -> Plots:
    places, warnings = _by_sample(table, frame) or _by_coordinates(table, frame.placed())
    fractions, more = fractions_among(
        table.name, "column", table.titles, table.columns, frame.endmembers, table.where, table.delimiter
    )
    return Plots(table.name, fractions, places, warnings=warnings + more)


def _in_line(name: str, titles: list[str], body: Rows) -> list[str]:
    """A heading for each column. A row that has lost or gained a cell would misplace its values."""
    usual = Counter(len(row) for _, row in body).most_common(1)[0][0]
    # R writes no heading for the rows' names, which are words or count from one.
    named = all(
        row[0] == str(number) or not is_number_like(row[0]) for number, (_, row) in enumerate(body, 1)
    )
    if usual == len(titles) + 1 and named and all(row[-1] for _, row in body):
        titles = ["", *titles]
    headed = max(at for at, title in enumerate(titles) if title or not at) + 1
    for line, row in body:
        if len(row) < min(headed, usual) or any(row[max(headed, min(usual, len(titles))) :]):
            raise InputError(
                f"{name}, line {line} has {len(row)} cells under {headed} headings, so its values cannot be "
                "placed. Mend it; put quotes around a cell that holds the separator, and a separator after "
                "an empty one."
            )
    return titles


def is_coordinate(title: str) -> bool:
    return any(re.fullmatch(pattern, key_of(title)) for pair in _PAIRS.values() for pattern in pair)


def places_in(table: Table, grid: Grid, window: Sequence[int] | None) -> np.ndarray:
    """Rows and columns on `grid`, which may be a window of the image that the table counts its own in."""
    if window and all(table.only(pattern) is not None for pattern in _PAIRS["pixels"]):
        whole = grid.crop(Window(-window[0], -window[1], grid.height + window[0], grid.width + window[1]))
        return np.asarray(_by_coordinates(table, whole)[0] - window[:2])
    return _by_coordinates(table, grid)[0]


def _is_known(name: str, cell: str, frame: Frame) -> bool:
    is_place = is_coordinate(cell) or bool(_SAMPLE.fullmatch(key_of(cell)))
    return is_place or endmember_of(name, cell, frame.endmembers) is not None


def _is_remark(row: list[str]) -> bool:
    is_comment = re.match(r"#+(\s|$)", row[0])
    return bool(is_comment) or not any(row[1:]) or not any(re.match(r"[-+−.,]?\d", cell) for cell in row)


def _by_sample(table: Table, frame: Frame) -> tuple[np.ndarray, list[str]] | None:
    if frame.samples is None:
        return None
    loose = Counter(map(plain, frame.samples))
    rows = {plain(name): row for row, name in enumerate(frame.samples) if loose[plain(name)] == 1}
    rows |= {name: row for row, name in enumerate(frame.samples)}

    def rows_of(column: int) -> np.ndarray:
        cells = map(as_label, table.columns[column])
        forms = ((cell, cell.removeprefix("'"), plain(cell)) for cell in cells)
        return np.array([next((rows[form] for form in each if form in rows), -1) for each in forms], int)

    if (column := table.only(_SAMPLE)) is None:
        # Names may stand under any heading, but numbers could be anything.
        worded = (at for at, cells in enumerate(table.columns) if not is_number_like(as_label(cells[0])))
        if (column := next((at for at in worded if (rows_of(at) >= 0).any()), None)) is None:
            return None
    found = rows_of(column)
    unknown = text.listed([repr(as_label(cell)) for cell in table.columns[column][found < 0]], 4)
    if (found < 0).all():
        raise InputError(
            f"No sample of {table.name} is in the result. It has {unknown}, and the result "
            f"{text.listed(list(map(repr, frame.samples)), 4)}. Give both the same names."
        )
    warnings = [f"The result has no sample {unknown}, which {table.name} lists."] if unknown else []
    return np.column_stack([found, np.zeros_like(found)]), warnings


def _by_coordinates(table: Table, grid: Grid) -> tuple[np.ndarray, list[str]]:
    pairs = {kind: [table.only(pattern) for pattern in patterns] for kind, patterns in _PAIRS.items()}
    given = {kind: (first, second) for kind, (first, second) in pairs.items() if None not in (first, second)}
    if not given:
        raise InputError(
            f"{table.name} does not say where its plots lie: it has "
            f"{text.listed(list(map(repr, table.titles)), 12)}. Add the columns `row` and `column`, `x` and "
            "`y`, or `longitude` and `latitude`; or `sample`, if a table of spectra was unmixed."
        )
    (kind, pair), *others = given.items()
    named, values = _coordinates(table, pair)
    if kind == "degrees" and grid.crs is None:
        raise InputError(
            f"The result has no CRS, so {named} in {table.name} cannot be placed. Give `row` and `column`."
        )
    for row in np.flatnonzero((values % 1 > 0).any(axis=1))[: kind == "pixels"]:
        raise InputError(f"{table.name}, {table.where(row)}: {named} must be whole numbers, counted from 0.")
    places, known = _located(kind, values, grid), ~np.isnan(values).any(axis=1)
    inside = on_grid(places[known], grid)
    if looks_swapped(inside, on_grid(_located(kind, values[known, ::-1], grid), grid)):
        raise InputError(
            f"{named} in {table.name} look swapped: {np.count_nonzero(~inside):,} of {len(inside):,} plots "
            "miss the map, and would lie on it with the two exchanged. Exchange the headings."
        )
    if not inside.any():
        unit = "They are read in the result's CRS; for degrees, head" if kind == "map" else "Else head"
        raise InputError(
            f"No plot of {table.name} lies on the map by its {named}. Check that it is this scene's. {unit} "
            "the columns `longitude` and `latitude`, or give a vector file with its CRS."
        )
    for other, other_pair in others if grid.crs is not None else ():
        other_named, other_values = _coordinates(table, other_pair)
        elsewhere = _located(other, other_values, grid)
        both = on_grid(elsewhere, grid) & known
        if both.any() and np.median(np.abs(elsewhere - places)[both].max(axis=1)) > 1:
            raise InputError(
                f"In {table.name}, {named} put the plots in other pixels than {other_named} do. "
                "Remove the pair that is wrong."
            )
    warnings = []
    if not known.all():
        lines = text.listed([table.where(row) for row in np.flatnonzero(~known).tolist()], 4)
        warnings.append(f"{table.name} gives no {named} at {lines}, which therefore lies outside the map.")
    if kind == "pixels" and places[known].min() > 0 and (places == grid.shape).any():
        warnings.append(f"{named} in {table.name} look counted from 1. They are read as counted from 0.")
    return places, warnings


def _coordinates(table: Table, pair: tuple[Any, Any]) -> tuple[str, np.ndarray]:
    titles, columns = [table.titles[at] for at in pair], [table.columns[at] for at in pair]
    return "{!r} and {!r}".format(*titles), numbers_of(
        table.name, titles, columns, table.where, table.delimiter
    )[0]


def _located(kind: str, values: np.ndarray, grid: Grid) -> np.ndarray:
    """(plot, 2): row and column."""
    if kind == "pixels":
        return np.nan_to_num(values, nan=-1).clip(-1, max(grid.shape) + 1).astype(int)
    x, y = values.T
    if grid.transform is None and np.nansum(y) < 0:  # A GIS draws such an image below the x axis.
        y = -y
    crs = CRS.from_epsg(4326) if kind == "degrees" else None
    return np.column_stack(grid.locate(x, y, crs))
