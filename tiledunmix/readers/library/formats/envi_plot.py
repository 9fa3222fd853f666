"""The text that ENVI saves from a plot window: a `Column N:` line for each column, then the numbers."""

import itertools
import re

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.formats.columns import lines_of, read_columns
from tiledunmix.readers.library.spectra import Spectra
from tiledunmix.readers.library.tables.axes import are_counts
from tiledunmix.readers.wavelengths import unit_in

_COLUMN = re.compile(r"column\s+(\d+)\s*:\s*(.*)", re.IGNORECASE)
_AXIS = re.compile(r"wave(length|number)|x axis", re.IGNORECASE)
# ENVI appends the curve's style and colour to its name.
_STYLE = re.compile(r"\s*~~\d+(##[\d,; ]*)?$")


def is_envi_plot(start: str) -> bool:
    return bool(
        re.search(
            r'^[\s"#]*(ENVI\s+ASCII\s+Plot\s+File|Column\s+1\s*:.*\s+"?Column\s+2\s*:)', start, re.I | re.M
        )
    )


def read_envi_plot(name: str, text: str) -> list[Spectra]:
    lines = lines_of(text)
    found = {index: match for index, (_, line) in enumerate(lines) if (match := _COLUMN.fullmatch(line))}
    headings = {int(match[1]): _STYLE.sub("", match[2]) for match in found.values()}
    if len(found) < 2 or sorted(headings) != list(range(1, len(found) + 1)):
        raise InputError(
            f"{name} is an ENVI plot file, but lacks or repeats a `Column N:` line. Save it again."
        )
    columns = read_columns(name, lines[max(found) + 1 :], [len(found)])
    names = [headings[number] or f"spectrum {number - 1}" for number in range(1, len(found) + 1)]
    starts = [0, *(at for at in range(2, len(names) - 1) if names[at] == names[0] or _AXIS.match(names[at]))]
    groups = []
    for start, stop in itertools.pairwise([*starts, len(names)]):
        centres = columns[start][present := np.isfinite(columns[start])]
        spectra = Spectra(name, names[start + 1 : stop], columns[start + 1 : stop, present])
        if not are_counts(centres):
            # The letters of `[!7l!3m]` are IDL's font codes for µm.
            spectra.set_wavelengths(centres, unit_in(names[start].replace("!7l!3m", "µm")))
        groups.append(
            spectra.recognised("an ENVI plot file", "it lists its columns as `Column 1:` and so on")
        )
    return groups
