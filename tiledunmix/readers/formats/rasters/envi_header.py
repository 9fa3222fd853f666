"""The text of an ENVI header, for cubes and spectral libraries alike."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers.text import read_text

_DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_FIELD = re.compile(r"\s*([^;={}][^={}]*)=\s*(.*)")
# Free text, which may be stated twice without harm.
_REMARKS = ("description", "band names")


@dataclass(frozen=True)
class Header:
    name: str
    fields: dict[str, str]  # Keys are lower-case; values have no braces; empty values are left out.

    def fault(self, key: str, problem: str) -> InputError:
        shown = " ".join(self.fields.get(key, "").split())
        shown = shown if len(shown) < 80 else f"{shown[:60]} ..."
        return InputError(f"{self.name}: `{key} = {shown}` {problem}. Mend the header.")

    def items(self, key: str) -> list[str]:
        """A list's items, if the header has it."""
        value = self.fields.get(key, "").strip().removesuffix(",")
        return [" ".join(item.split()) for item in value.split(",")] if value else []

    def numbers(self, key: str) -> np.ndarray | None:
        if key not in self.fields:
            return None
        try:
            return np.array([float(item) for item in re.split(r"[,\s]+", self.fields[key]) if item])
        except ValueError as error:
            raise self.fault(key, f"is not a list of numbers ({error})") from None

    def per_band(self, key: str, bands: int) -> np.ndarray | None:
        values = self.numbers(key)
        if values is not None and len(values) != bands:
            raise self.fault(key, f"has {len(values)} values for {bands} bands")
        return values

    def number(self, key: str) -> float | None:
        values = self.numbers(key)
        if values is None:
            return None
        if len(np.unique(values)) != 1:
            raise self.fault(key, "is not one number")
        return float(values[0])

    def integer(self, key: str, default: int | None = None) -> int:
        value = self.number(key)
        if value is None and default is None:
            raise InputError(f"{self.name} does not state `{key}`. Add it to the header.")
        if value is None:
            return int(default or 0)
        if not value.is_integer() or value < 0:
            raise self.fault(key, "is not a whole number, zero or more")
        return int(value)

    def dtype(self) -> np.dtype:
        code, order = self.integer("data type"), self.integer("byte order", 0)
        if code not in _DATA_TYPES:
            raise self.fault("data type", f"is no real number type ({', '.join(map(str, _DATA_TYPES))})")
        if order > 1:
            raise self.fault("byte order", "is neither 0 nor 1")
        return np.dtype("<>"[order] + _DATA_TYPES[code])

    @property
    def is_library(self) -> bool:
        return "spectral library" in self.fields.get("file type", "").lower()


def _is_esri(text: str) -> bool:
    return bool(re.search(r"^\s*NROWS\s+\d", text, re.IGNORECASE | re.MULTILINE))


def read_header(location: str) -> Header:
    name, text = storage.redact(location), read_text(location)
    if _is_esri(text):
        raise InputError(
            f"{name} is an ESRI header, not an ENVI one. Name the binary file (.bil, .bip or .bsq) beside it."
        )
    header = Header(name, {})
    for key, value in _fields(name, text):
        if value and header.fields.setdefault(key, value).split() != value.split() and key not in _REMARKS:
            raise header.fault(key, "is stated again with another value")
    if not header.fields.keys() & {"samples", "lines", "bands"}:
        raise InputError(
            f"{name} is not an ENVI header: it states no samples, lines or bands. Check the path."
        )
    return header


def _fields(name: str, text: str) -> Iterator[tuple[str, str]]:
    lines = [line for line in text.split("\n") if line.strip() and not line.lstrip().startswith(";")]
    index = 0
    while index < len(lines):
        field = _FIELD.match(lines[index])
        index += 1
        if field is None:
            continue
        key, value = " ".join(field[1].lower().replace("_", " ").split()), field[2].strip()
        if not value and index < len(lines) and lines[index].lstrip().startswith("{"):
            value, index = lines[index].strip(), index + 1
        if not value.startswith("{"):
            yield key, value.partition(";")[0].strip().strip("\"'")
            continue
        pieces = [value[1:]]
        while not _closes(pieces[-1]):
            if index == len(lines):
                raise InputError(f"{name}: the braces after `{key}` are never closed. Mend the header.")
            pieces.append(lines[index])
            index += 1
        yield key, "\n".join(pieces).rpartition("}")[0].strip()


def _closes(line: str) -> bool:
    """Whether a line of a braced value ends it. Pairs of braces within the line do not."""
    return line.count("}") > line.count("{")
