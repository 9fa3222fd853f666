"""Plain tables, which are taken only when their wavelengths and spectra are unmistakable."""

import re

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.spectra import NoSpectra, Spectra
from tiledunmix.readers.library.tables import titles
from tiledunmix.readers.library.tables.axes import Axis, are_counts, axis_at, find_axis, titled
from tiledunmix.readers.library.tables.bands import CubeBands, listed_bands
from tiledunmix.readers.library.tables.cells import (
    Cells,
    delimiter_of,
    misaligned,
    split_rows,
    without_remarks,
)
from tiledunmix.readers.library.tables.long import read_long
from tiledunmix.readers.library.tables.paired import further_axes, read_paired
from tiledunmix.readers.library.tables.wide import is_own, read_wide
from tiledunmix.readers.text import listed

_ECOSIS_FIELDS = ("Target Type", "Latin Genus", "Acquisition Method", "Measurement Quantity", "USDA Symbol")
# Prose has a digit in fewer of its words than this, and what it lists is never a spectrum's worth.
_PROSE_SHARE, _MOST_LISTED = 0.3, 12
_SETTING = re.compile(r"^\s*[A-Za-z][\w .()/-]*[:=]", re.MULTILINE)
_FEWEST_SETTINGS = 4
_CENTRE, _WIDTH = re.compile("cent(er|re)", re.IGNORECASE), re.compile(r"fwhm|(band.?)?width", re.IGNORECASE)


def read_table(name: str, text: str, cube: CubeBands | None = None) -> list[Spectra]:
    words = re.findall(r"[^\s,;|]+", text[: 2**16])
    is_prose = sum(bool(re.search(r"\d", word)) for word in words) < _PROSE_SHARE * len(words)
    try:
        groups = _read(name, text, cube)
        if is_prose and len(words) > 4 * _MOST_LISTED > 2 * sum(group.values.size for group in groups):
            raise NoSpectra(f"{name} holds no spectra, only text with a few numbers.")
    except InputError as error:
        if not is_prose and not isinstance(error, NoSpectra):
            raise
        start = " / ".join(re.findall(r"\S.*", text[:4096])[:2])[:100]
        raise NoSpectra(
            f"{error} It begins {start!r}, which is no known format's signature. A plain table needs a "
            "column headed `wavelength`, or wavelengths as its headings."
        ) from None
    return groups


def band_table(name: str, text: str) -> tuple[np.ndarray, np.ndarray | None, str]:
    """The centres in a list or a table of bands, any widths, and the heading of the centres."""
    text = re.sub(r"(?m)^\s*;.*", "", text)
    delimiter = delimiter_of(text)
    # One column with decimal commas is not two.
    if not re.search(r"(?m)^\s*[^\d\s].*,", text) and re.fullmatch(r"\D*(\s*\d+,\d+)+\s*", text):
        delimiter = ";"
    cells = Cells.of(name, without_remarks(name, list(split_rows(text, delimiter)), delimiter), delimiter)
    cells = cells.without_blank_columns()
    cells = cells.transposed() if np.isfinite(cells.numbers).any(axis=1).sum() == 1 else cells
    body = cells[np.isfinite(cells.numbers).any(axis=1).argmax() :]
    numeric = [
        at for at, column in enumerate(body.numbers.T) if np.isfinite(column).any() and not are_counts(column)
    ]
    named, widths = titled(cells, titles.WAVELENGTH) or titled(cells, _CENTRE), titled(cells, _WIDTH)
    if not named and not 0 < len(numeric) <= 2:
        raise InputError(f"{name} has {len(numeric)} columns of numbers. Head the centres `wavelength`.")
    columns = [named[0], *widths[:1]] if named else numeric
    if (words := np.isnan(body.numbers[:, columns])).any():
        raise body[:, columns][words].not_a_number(name)
    centres, *rest = body.numbers[:, columns].T
    return centres, rest[0] if rest else None, cells.text[0, columns[0]]


def _read(name: str, text: str, cube: CubeBands | None) -> list[Spectra]:
    delimiter = delimiter_of(text)
    rows = without_remarks(name, list(split_rows(text, delimiter)), delimiter)
    cells, fault = Cells.of(name, rows, delimiter).without_blank_columns(), misaligned(name, rows, delimiter)
    preamble = "\n".join(text[: 2**16].split("\n")[: rows[0][0] - 1])
    del rows
    if cube and not fault and not is_own(cells) and (found := listed_bands(cells, cube)):
        cells, bands, by_rows = found
        kind = f"a table with a spectrum in each {'row' if by_rows else 'column'}"
        return [read_wide(name, cells, None, by_rows, bands).recognised(kind, "it lists the cube's bands")]
    axis, by_rows = _orientation(name, cells, cube)
    groups = None if by_rows and axis or is_own(cells) else read_long(name, cells)
    groups = groups or (None if axis else read_long(name, cells.transposed()))
    if fault:
        raise fault if axis or groups else NoSpectra(str(fault))
    if groups:
        return groups
    cells, line = (cells.transposed(), "row") if by_rows else (cells, "column")
    if axis and (others := [] if is_own(cells) else further_axes(cells, axis)):
        because = f"{len(others) + 1} of its {line}s hold wavelengths"
        groups = read_paired(name, cells, [axis, *others], by_rows)
        return [group.recognised("a table with wavelengths for each spectrum", because) for group in groups]
    try:
        spectra = read_wide(name, cells, axis, by_rows)
    except InputError as error:
        raise error if axis else NoSpectra(str(error)) from None
    if (
        spectra.names[:2] == ["spectrum 1", "spectrum 2"]
        and len(_SETTING.findall(preamble)) >= _FEWEST_SETTINGS
    ):
        raise InputError(
            f"{name} looks like an instrument's export, but of no known kind: below its settings, "
            f"{len(spectra.names)} columns have no heading, and some may be radiances or errors. Save the "
            "wavelengths and reflectance as a table with headings."
        )
    return [spectra.recognised(*_described(spectra, axis, line))]


def _described(spectra: Spectra, axis: Axis | None, line: str) -> tuple[str, str]:
    if spectra.bands is not None:
        return "a result's endmembers.csv", "its first column is `band`"
    if axis and (fields := [field for field in _ECOSIS_FIELDS if field in spectra.columns]):
        return "EcoSIS", f"it has wavelengths beside such fields as {fields[0]!r}"
    because = f"no {line} holds wavelengths"
    if axis:
        because = (
            f"one {line} is headed as wavelengths"
            if axis.named
            else f"its first {line} runs like wavelengths"
        )
    return f"a table with a spectrum in each {line}", because if axis else f"its names lie so, and {because}"


def _orientation(name: str, cells: Cells, cube: CubeBands | None) -> tuple[Axis | None, bool]:
    """The wavelengths, and whether the spectra lie in rows."""
    down = find_axis(cells) or _first_of_pairs(cells)
    if is_own(cells):
        return down, False
    across = find_axis(cells.transposed())
    corner = cells.text[0, 0]
    heads_names = bool(
        titles.NAME.match(corner) or titles.CLASS.match(corner) or titles.IDENTIFIER.search(corner)
    )
    if down and across:
        claims = [(axis.named, axis.spans_a_spectrum) for axis in (down, across)]
        if claims[0] != claims[1]:
            by_rows = claims[1] > claims[0]
        elif heads_names and not down.named:
            by_rows = True
        elif cube and not down.named and abs(cube.share_at(across.values) - cube.share_at(down.values)) > 0.5:
            by_rows = cube.share_at(across.values) > cube.share_at(down.values)
        elif down.named or down.centres[0] > 0 or titles.BAND.match(corner):
            by_rows = len(across.centres) > len(down.centres)
        elif across.centres[0] > 0:  # The corner is one of the wavelengths, with its unit.
            by_rows = True
        else:
            raise InputError(
                f"{name}: both its first row ({listed(across.values.tolist(), 3)}) and its first column "
                f"({listed(down.values.tolist(), 3)}) could be wavelengths. Write `name` in the corner if "
                "each row is a spectrum, or `wavelength` if each column is."
            )
        return across if by_rows else down, by_rows
    if across or down:
        return across or down, across is not None
    by_rows, numbers = _lies_in_rows(cells, heads_names), np.isfinite(cells.numbers)
    counts = [int(numbers.any(axis=axis).sum()) for axis in (1, 0)]
    # One more may be a row of numbered headings, or a column of codes.
    fits = [cube is not None and (cube.has(count) or cube.has(count - 1)) for count in counts]
    return None, by_rows if fits[by_rows] or not any(fits) else not by_rows


def _lies_in_rows(cells: Cells, heads_names: bool) -> bool:
    """With no wavelengths, by the headings alone."""
    corner = cells.text[0, 0]
    if sum(bool(re.match(r"b(and)?[ _]?\d", cell, re.I)) for cell in cells.text[:, 0]) > len(cells.text) / 2:
        return bool(cells.text.shape[1] > len(cells.text))
    numbered = sum(bool(titles.NUMBERED_BAND.match(cell)) for cell in cells.text[0]) > cells.text.shape[1] / 2
    labelled_rows = cells.words[1:, 0].sum() > len(cells.text) / 3
    if (
        heads_names
        and (labelled_rows or numbered)
        or numbered
        and labelled_rows
        and not titles.BAND.match(corner)
    ):
        return True
    return bool(cells.words[0].mean() < cells.words[:, 0].mean())


def _first_of_pairs(cells: Cells) -> Axis | None:
    """A first column such as `grass_wavelength`."""
    axis = axis_at(cells, 0)
    return axis if axis and titles.OWN_WAVELENGTH.search(axis.label) and axis.spans_a_spectrum else None
