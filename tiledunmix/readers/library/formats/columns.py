"""The columns of numbers that follow a known header."""

import re
from collections.abc import Sequence

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.tables.cells import Cells

Lines = list[tuple[int, str]]  # Each with its number in the file, from one.


def lines_of(text: str) -> Lines:
    """The lines that are not blank, without the quotes and padding that a spreadsheet adds."""
    lines = enumerate((line.replace('"', "").strip().rstrip(";,\t ") for line in text.split("\n")), 1)
    return [(number, line) for number, line in lines if line]


def line_matching(name: str, lines: Lines, pattern: str, what: str) -> int:
    for index, (_, line) in enumerate(lines):
        if re.match(pattern, line, re.IGNORECASE):
            return index
    raise InputError(f"{name} has no {what}, so its values cannot be found. Copy or export it again.")


def read_columns(name: str, lines: Lines, widths: Sequence[int]) -> np.ndarray:
    """(column, row). Every line must have the same one of `widths`, and begin with a number."""
    lines = [(number, line) for number, line in lines if not line.startswith("#")]
    if len(lines) < 2:
        raise InputError(f"{name} has a header but no spectrum. Copy or export it again.")
    middle = lines[len(lines) // 2][1]
    spaced = len(middle.split()) in widths and not re.search(r",\s", middle)
    delimiter = ";" if ";" in middle else "\t" if spaced else ","
    rows = [(number, line.split() if delimiter == "\t" else line.split(delimiter)) for number, line in lines]
    width = len(rows[len(rows) // 2][1])
    width = width if width in widths else widths[0]
    for (number, line), (_, row) in zip(lines, rows, strict=True):
        if len(row) != width:
            raise InputError(f"{name}, line {number}: {line[:60]!r} is not {width} numbers. Mend it.")
    cells = Cells.of(name, [(number, [cell.strip() for cell in row]) for number, row in rows], delimiter)
    faults = cells.words.copy()
    faults[:, 0] |= np.isnan(cells.numbers[:, 0]) & (width > 1)
    if faults.any():
        raise cells[faults].not_a_number(name)
    return cells.numbers.T
