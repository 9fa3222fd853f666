"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Collection

import numpy as np

from tiledunmix.errors import InputError

_MISSING = re.compile(
    r"|na|n/a|#n/a|-?nan(\(ind\))?|null|none|-|–|--|#value!|#div/0!|#num!|[-+]?inf(inity)?|-?1[.,]#\w+|\*{3,}",
    re.IGNORECASE,
)
_NUMBER_LIKE = re.compile(r"[-+−]?[.,]?\d[\d.,．'’\u00a0\u202f]*(?: \d{3}[\d.,]*)*(?:[eE][-+]?\d+)?\s?%?")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def is_number_like(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def numbers_in(name: str, grid: np.ndarray, lines: np.ndarray, delimiter: str) -> np.ndarray:
    """The number in each cell of text, or NaN."""
    numbers = np.fromiter(map(_quickly, grid.flat), float, grid.size).reshape(grid.shape)
    others = ~np.isfinite(numbers)
    # Full-width digits and no-break spaces become plain ones.
    unusual = {cell: unicodedata.normalize("NFKC", cell) for cell in dict.fromkeys(grid[others])}
    unusual = {cell: plain for cell, plain in unusual.items() if is_number_like(plain)}
    decimal: str | None = "."
    if with_comma := next((cell for cell, plain in unusual.items() if "," in plain), None):
        every = {cell: cell for cell in grid[~others]} | unusual
        if (decimal := _decimal_mark(every.values(), delimiter)) == ",":
            unusual, others[:] = every, True
    if decimal is None:
        raise InputError(
            f"{name}, line {lines[grid == with_comma][0]}: the comma in {with_comma!r} could mark decimals "
            "or thousands. Save the table with decimal points and no thousands separator."
        )
    groups = f"[{',' if decimal == '.' else '.'}'’\\s]"
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}({groups}\d{{3}})+([{decimal}]\d*)?")
    values = {}
    for cell, plain in unusual.items():
        digits = plain.replace("−", "-").rstrip("% ")
        if grouped.fullmatch(digits):
            digits = re.sub(groups, "", digits)
        if _PLAIN.fullmatch(digits := digits.replace(decimal, ".")):
            values[cell] = float(digits) / (100 if plain.endswith("%") else 1)
    numbers[others] = [values.get(cell, math.nan) for cell in grid[others]]
    return numbers


def _quickly(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell)
    except ValueError:
        return math.nan


def _decimal_mark(cells: Collection[str], delimiter: str) -> str | None:
    """A mark is the decimal one if it stands where a thousands separator cannot."""

    def votes(mark: str) -> int:
        could_group = re.compile(rf"[-+−]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^\d{mark}eE].*)?")
        return sum(mark in cell and not could_group.fullmatch(cell) for cell in cells)

    commas, points = votes(","), votes(".")
    if commas or points:
        return "," if commas > points else "."
    return {",": ".", ";": ","}.get(delimiter)
