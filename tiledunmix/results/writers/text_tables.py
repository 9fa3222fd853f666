"""CSV in which users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

# Spreadsheets run a cell that starts like this. The apostrophe is here so that the guard can be undone.
_FORMULA_STARTS = tuple("=+-@\t\r'")
# Also what another program may take for a separator or a comment.
_NEEDS_QUOTES = re.compile(r'[,"\r\n;\t#]')


def as_text(cell: str) -> str:
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def as_cell(text: str) -> str:
    """For a line that is put together by hand, which is much faster for many numbers."""
    text = as_text(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    # Excel takes a file without the mark for the local code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
