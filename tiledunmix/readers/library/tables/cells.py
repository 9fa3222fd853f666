"""A table's text as cells, in the dialect of whichever spreadsheet saved it."""

import csv
import itertools
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.spectra import NoSpectra
from tiledunmix.readers.library.tables import titles
from tiledunmix.readers.library.tables.numbers import is_missing, is_number_like, numbers_in

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"#+(\s|$)")  # Not `#N/A`, or a name such as `#12`.
_SNIFFED_LINES = 200
# Metadata may fill either end of a long row, so both ends are looked at.
_SNIFFED_CELLS = 20
# Rounded values repeat, so beyond this many characters their strings are shared, at a cost in time.
_HUGE_TEXT = 2**26

Rows = list[tuple[int, list[str]]]  # Each with its line in the file, from one.


@dataclass(frozen=True)
class Cells:
    text: np.ndarray  # of str objects
    numbers: np.ndarray  # NaN where the cell holds no number
    words: np.ndarray  # which cells hold something other than a number or a mark for a missing one
    lines: np.ndarray  # of each cell in the file

    @staticmethod
    def of(name: str, rows: Rows, delimiter: str) -> "Cells":
        grid = np.full((len(rows), max(len(row) for _, row in rows)), "", object)
        for cells, (_, row) in zip(grid, rows, strict=True):
            cells[: len(row)] = row
        lines = np.broadcast_to(np.array([line for line, _ in rows])[:, None], grid.shape)
        numbers = numbers_in(name, grid, lines, delimiter)
        words = np.isnan(numbers) & (grid != "")
        words[words] = [not is_missing(cell) for cell in grid[words]]
        return Cells(grid, numbers, words, lines)

    def __getitem__(self, key: object) -> "Cells":
        return Cells(*(part[key] for part in (self.text, self.numbers, self.words, self.lines)))  # type: ignore[call-overload]

    def transposed(self) -> "Cells":
        return Cells(self.text.T, self.numbers.T, self.words.T, self.lines.T)

    def without_blank_columns(self) -> "Cells":
        used = (self.text != "").any(axis=0)
        return self if used.all() else self[:, used]

    def not_a_number(self, name: str) -> InputError:
        """The error for the first of these cells."""
        return InputError(
            f"{name}, line {self.lines.flat[0]}: {self.text.flat[0][:60]!r} is not a number. Mend it; a "
            "missing value may be left empty, a wavelength not."
        )


def delimiter_of(text: str) -> str:
    declared = re.match(r'\s*"?sep=(.)', text)
    return declared[1] if declared else max(_DELIMITERS, key=lambda mark: _fit(text, mark))


def split_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank."""
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text).replace(" \n", "\n").rstrip(" ")
    lines = (line.group() for line in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        if any(cells := list(map(str.strip, row))):
            yield reader.line_num, list(map(sys.intern, cells)) if len(text) > _HUGE_TEXT else cells


def without_remarks(name: str, rows: Rows, delimiter: str) -> Rows:
    """The table alone, without the titles and remarks above and below it."""
    numeric = [row for _, row in rows if sum(map(is_number_like, _ends(row))) >= min(2, len(row))]
    if not numeric and not any(any(map(is_number_like, row)) for _, row in rows):
        raise NoSpectra(f"{name} holds no numbers, so no spectra.")
    usual = int(np.median([_filled(row) for row in numeric or [row for _, row in rows]]))

    def is_body(row: list[str]) -> bool:
        has_number = any(map(is_number_like, row[1:] or row))
        return not _COMMENT.match(row[0]) and _filled(row) >= min(2, usual) and has_number

    def starts(row: list[str]) -> bool:
        return is_body(row) and (_filled(row) > usual / 2 or len(row) >= usual and is_number_like(row[0]))

    first = next((index for index, (_, row) in enumerate(rows) if starts(row)), 0)
    last = max(index for index, (_, row) in enumerate(rows) if is_body(row) or index == first)
    body = [(line, row) for line, row in rows[first : last + 1] if not _COMMENT.match(row[0])]
    # R writes no cell for the corner, not even among wavelengths.
    if len(body) > 1:
        (line, top), (_, second) = body[:2]
        if len(top) == len(second) - 1 and all(map(is_number_like, top)) and not is_number_like(second[0]):
            body[0] = line, ["", *top]
    width = Counter(len(row) for _, row in body[:3]).most_common(1)[0][0] if body else usual
    above = [(line, _heading(name, line, row, usual, width, delimiter)) for line, row in rows[:first]]
    below = [
        (line, row) for line, row in rows[last + 1 :] if len(row) == width and _filled(row) >= max(usual, 3)
    ]
    return [(line, row) for line, row in above if row] + body + below or rows


def misaligned(name: str, rows: Rows, delimiter: str) -> InputError | None:
    """A row that has lost or gained a cell would give its values to the wrong spectra or bands."""
    data = [
        (line, row) for line, row in rows if 2 * sum(map(is_number_like, _ends(row))) >= _filled(_ends(row))
    ]
    if not data:
        return None
    usual = Counter(len(row) for _, row in data).most_common(1)[0][0]
    headed = max((len(row) for line, row in rows if line < data[0][0]), default=0)
    # Notes such as `altitude, 170` may stand around the table.
    data = [(line, row) for line, row in data if len(row) > 2 or len(row) == usual or is_number_like(row[0])]
    widths = [0, *(len(row) for _, row in data), 0]
    for index, (line, row) in enumerate(data, 1):
        # Some writers leave out the empty cells that end a row; spaces cannot show where a cell is empty.
        suspect = len(row) not in (widths[index - 1], widths[index + 1]) or delimiter == " "
        lost = len(row) < usual and (usual - len(row) < 3 or index == len(data) or delimiter == " ")
        # A stray separator at the end is harmless, unless the last column is empty in other rows.
        beside = [other for _, other in data[max(index - 2, 0) : index + 1] if len(other) == usual]
        pushed = (
            row is not rows[0][1] and len(row) > max(usual, headed) and any(not other[-1] for other in beside)
        )
        if suspect and (lost or pushed or any(map(is_number_like, row[max(usual, headed) :]))):
            return InputError(
                f"{name}, line {line} has {len(row)} cells where most have {usual}, so its values cannot be "
                "placed. Mend it; write NaN for a missing value, and put quotes around a name that holds the "
                "separator."
            )
    return None


def _heading(name: str, line: int, row: list[str], usual: int, width: int, delimiter: str) -> list[str]:
    """The row in line with the columns; nothing if it is only a title."""
    filled = _filled(row)
    # Names may each stand above a pair of columns.
    paired = len(row) == width >= 4 and filled >= 2 and 2 * filled >= width - 1
    # A heading fills the columns, but for the corner; a title does not.
    if filled < usual - (usual > 2 or not row[0]) and not paired:
        return []
    row = [re.sub(r"^#\s*", "", row[0]), *row[1:]]  # NumPy puts `#` before its heading.
    row = row[1:] if len(row) > width and not row[0] else row
    if delimiter == " " and len(row) > width:
        row = _with_units_joined(row)
        if len(row) > width > 2 and titles.WAVELENGTH.match(row[0]):
            raise InputError(
                f"{name}, line {line} has {len(row)} words above {width} columns, so the names cannot be "
                "placed. Put quotes around each name that holds a space, or separate the columns by commas."
            )
        if len(row) > width:
            return [row[0], " ".join(row[1:])] if titles.WAVELENGTH.match(row[0]) else []
    # R writes no cell for the corner.
    return ["", *row] if len(row) == width - 1 and not titles.WAVELENGTH.match(row[0]) else row


def _with_units_joined(row: list[str]) -> list[str]:
    joined = row[:1]
    for cell in row[1:]:
        if re.fullmatch(r"\(.*\)|\[.*\]|%", cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _fit(text: str, delimiter: str) -> float:
    """The share of cells that are numbers, among rows that this delimiter splits."""
    try:
        rows = [row for _, row in itertools.islice(split_rows(text[: 2**20], delimiter), _SNIFFED_LINES)]
    except csv.Error:
        return 0
    # A space after each comma would split the row too, and leave the commas on its cells.
    shares = [
        np.mean([is_number_like(cell) and not cell.endswith(",") for cell in _ends(row) if cell] or 0)
        for row in rows
        if len(row) > 1
    ]
    # Decimal commas split into numbers too, so the marks that are never part of one go first.
    return float(np.sum(shares)) * (3 if delimiter in "\t;|" else 1)


def _ends(row: list[str]) -> list[str]:
    return row if len(row) <= 2 * _SNIFFED_CELLS else row[:_SNIFFED_CELLS] + row[-_SNIFFED_CELLS:]


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")
