"""A table's text as cells and numbers, in the dialect of whichever spreadsheet saved it."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tiledunmix.errors import InputError

_DELIMITERS = ("\t", ";", ",", "|", " ")
_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "-",
    "–",
    "--",
    "#value!",
    "#div/0!",
    "#num!",
    "inf",
    "-inf",
}
_NUMBER_LIKE = re.compile(r"[-+−]?[.,]?\d[\d.,．'’\u00a0\u202f]*(?: \d{3}[\d.,]*)*(?:[eE][-+]?\d+)?\s?%?")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COMMENT = re.compile(r"#+(\s|$)")  # Not `#N/A`, or a name such as `#12`.
_SNIFFED_LINES = 200


@dataclass(frozen=True)
class Cells:
    text: np.ndarray  # of str objects
    numbers: np.ndarray  # NaN where the cell holds no number
    lines: np.ndarray  # of each cell in the file, from one

    def __getitem__(self, key: object) -> "Cells":
        return Cells(self.text[key], self.numbers[key], self.lines[key])  # type: ignore[call-overload]

    def transposed(self) -> "Cells":
        return Cells(self.text.T, self.numbers.T, self.lines.T)

    def words(self) -> np.ndarray:
        """Which cells hold something other than a number or a mark for a missing one."""
        flags = np.isnan(self.numbers)
        flags[flags] = [cell.lower() not in _MISSING for cell in self.text[flags]]
        return np.asarray(flags)


def read_cells(name: str, text: str) -> Cells:
    """The table, without blank rows and columns, and without the titles and remarks above and below it."""
    declared = re.match(r'\s*"?sep=(.)', text)
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda mark: _fit(text, mark))
    rows = [(line, row) for line, row in split_rows(text, delimiter) if any(row)]
    numeric = [row for _, row in rows if sum(map(_is_number_like, row[:12])) >= min(2, len(row))]
    if not numeric and not any(any(map(_is_number_like, row)) for _, row in rows):
        raise InputError(
            f"{name} holds no numbers, so no spectra. Give a table with a spectrum in each row or column."
        )
    usual = int(np.median([_filled(row) for row in numeric or [row for _, row in rows]]))
    rows = _without_remarks(rows, usual)
    grid = np.full((len(rows), max(len(row) for _, row in rows)), "", object)
    for cells, (_, row) in zip(grid, rows, strict=True):
        cells[: len(row)] = row
    grid = grid[:, (grid != "").any(axis=0)]
    lines = np.broadcast_to(np.array([line for line, _ in rows])[:, None], grid.shape)
    return Cells(grid, _numbers(name, grid, lines, delimiter), lines)


def split_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text).replace(" \n", "\n")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, [cell.strip() for cell in row]


def _fit(text: str, delimiter: str) -> float:
    """The share of cells that are numbers, among rows that this delimiter splits."""
    try:
        rows = [
            row
            for _, row in itertools.islice(split_rows(text[: 2**20], delimiter), _SNIFFED_LINES)
            if any(row)
        ]
    except csv.Error:
        return 0
    shares = [
        np.mean([_is_number_like(cell) for cell in row[:40] if cell] or 0) for row in rows if len(row) > 1
    ]
    # Decimal commas split into numbers too, so the marks that are never part of one go first.
    return float(np.sum(shares)) * (3 if delimiter in "\t;|" else 1)


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _without_remarks(rows: list[tuple[int, list[str]]], usual: int) -> list[tuple[int, list[str]]]:
    def is_body(row: list[str]) -> bool:
        return (
            not _COMMENT.match(row[0])
            and _filled(row) >= min(2, usual)
            and any(map(_is_number_like, row[1:] or row))
        )

    first = next(
        (index for index, (_, row) in enumerate(rows) if is_body(row) and _filled(row) > usual / 2), 0
    )
    last = max(index for index, (_, row) in enumerate(rows) if is_body(row) or index == first)
    # A heading fills the columns, but for the corner; a title does not. NumPy puts `#` before its heading.
    headings = [
        (line, row) for line, row in rows[:first] if _filled(row) >= usual - (usual > 2 or not row[0])
    ]
    headings = [(line, [re.sub(r"^#\s*", "", row[0]), *row[1:]]) for line, row in headings]
    width = len(rows[first][1])
    headings = [(line, row[1:] if len(row) > width and not row[0] else row) for line, row in headings]
    # R writes no cell for the corner.
    headings = [(line, ["", *row] if len(row) == width - 1 else row) for line, row in headings]
    return headings + [(line, row) for line, row in rows[first : last + 1] if not _COMMENT.match(row[0])]


def _is_number_like(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell))


def _numbers(name: str, grid: np.ndarray, lines: np.ndarray, delimiter: str) -> np.ndarray:
    # Full-width digits and no-break spaces become plain ones.
    flat = np.array([unicodedata.normalize("NFKC", cell) for cell in grid.ravel()], object)
    candidates = [index for index, cell in enumerate(flat) if _is_number_like(cell)]
    decimal = _decimal_mark(name, flat[candidates], lines.ravel()[candidates], delimiter)
    grouped = re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{',' if decimal == '.' else '.'}'’\s]\d{{3}})+([{decimal}]\d*)?"
    )
    numbers = np.full(len(flat), np.nan)
    for index in candidates:
        cell = flat[index]
        if decimal == "." and _PLAIN.fullmatch(cell):
            numbers[index] = float(cell)
            continue
        digits = cell.replace("−", "-").rstrip("% ")
        if grouped.fullmatch(digits):
            digits = re.sub(rf"[^-+\d{decimal}]", "", digits)
        if _PLAIN.fullmatch(digits := digits.replace(decimal, ".")):
            numbers[index] = float(digits) / (100 if cell.endswith("%") else 1)
    return numbers.reshape(grid.shape)


def _decimal_mark(name: str, cells: np.ndarray, lines: np.ndarray, delimiter: str) -> str:
    """A mark is the decimal one if it stands where a thousands separator cannot."""
    if not (with_comma := [index for index, cell in enumerate(cells) if "," in cell]):
        return "."

    def votes(mark: str) -> int:
        could_group = re.compile(rf"[-+−]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^\d{mark}eE].*)?")
        return sum(mark in cell and not could_group.fullmatch(cell) for cell in cells)

    commas, points = votes(","), votes(".")
    if commas or points:
        return "," if commas > points else "."
    if delimiter in ",;":
        return "." if delimiter == "," else ","
    raise InputError(
        f"{name}, line {lines[with_comma[0]]}: the comma in {cells[with_comma[0]]!r} could mark decimals or "
        "thousands. Save the table with decimal points and no thousands separator."
    )
