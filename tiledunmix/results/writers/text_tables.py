"""CSV in which users' text stays text."""

import csv
import io
from collections.abc import Iterable
from typing import Any

# Spreadsheets run a cell that starts like this. The apostrophe is here so that the guard can be undone.
_FORMULA_STARTS = tuple("=+-@\t\r'")


def as_text(cell: str) -> str:
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    # Excel takes a file without the mark for the local code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
