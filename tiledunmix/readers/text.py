"""Text as editors and spreadsheets save it."""

import codecs
import re
from collections.abc import Sequence

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.limits import MAX_TEXT_BYTES

LEGACY_ENCODING = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(location: str) -> str:
    if (size := files.size_of(location)) > MAX_TEXT_BYTES:
        raise InputError(
            f"{files.name_of(location)} has {size:,} bytes; the limit for a text file is "
            f"{MAX_TEXT_BYTES:,}. Check that it is the right file."
        )
    return decode(storage.read_bytes(location))


def decode(content: bytes) -> str:
    """Text with plain line ends and no byte-order mark."""
    text = content.decode(encoding_of(content), errors="replace").replace("\ufeff", "")
    return (re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text).rstrip("\x1a\0")


def encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:256]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:
            return encoding
    # Legacy text is almost never valid UTF-8 by chance, so one stray byte does not outweigh the rest.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(content)
    faults = text.count("\ufffd")
    return LEGACY_ENCODING if faults and 2 * faults > len(re.findall(r"[^\0-\x7f]", text)) else "utf-8"


def listed(items: Sequence[object], most: int = 6) -> str:
    """The first few items, for a message."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
