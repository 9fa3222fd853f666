"""A table with one set of bands, turned so that each spectrum runs down a column."""

import re
from collections import Counter

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.spectra import NoSpectra, Spectra
from tiledunmix.readers.library.tables import titles
from tiledunmix.readers.library.tables.axes import Axis, evenly_spaced, mostly_ordered
from tiledunmix.readers.library.tables.cells import Cells
from tiledunmix.readers.library.tables.names import (
    attributes,
    first_names_among,
    names_among,
    stated_name,
    with_names_above,
)
from tiledunmix.readers.text import listed
from tiledunmix.readers.wavelengths import unit_in

# Digits, with the letters that are typed in their place and at most a unit: no name of a field.
_DAMAGED_NUMBER = re.compile(r"\W*(?=.*\d\d)[\dOolI.,\s]+\w{0,2}[\d.,]*\W*")
# With no wavelengths, a single value is a class table's code.
_FEWEST_BANDS = 2
_FEWEST_IN_ORDER = 10
# In nm: where the bands of a visible or a short-wave instrument begin, and where the last may lie.
_USUAL_FIRST, _USUAL_LAST = (200, 1100), 2600


def is_own(cells: Cells) -> bool:
    """Whether the table begins like an endmembers.csv."""
    index = cells.numbers[1:, 0]
    return bool(cells.text[0, 0] == "band" and np.all(index % 1 == 0) and np.all(np.diff(index) > 0))


def read_wide(
    name: str, cells: Cells, axis: Axis | None, by_rows: bool, bands: np.ndarray | None = None
) -> Spectra:
    """`bands` flags the rows that are known to be bands."""
    own = not by_rows and is_own(cells)
    is_data = np.isfinite(axis.centres) if axis else _rows_of_values(cells, own) if bands is None else bands
    if is_data.sum() < (1 if axis or own else _FEWEST_BANDS):
        raise NoSpectra(f"{name} holds no spectra: no wavelengths were found, and no run of values.")
    first, body = int(is_data.argmax()), cells[is_data]
    others = [cells[row] for row in np.flatnonzero(~is_data)]
    # A heading may be repeated, as on each page of a printout.
    others = list({tuple(row.text): row for row in others}.values())
    if bands is None:
        _check_nothing_skipped(name, cells, is_data, axis)
    if by_rows and axis:
        _check_ends(name, axis)
    corner = axis.column if axis else 0
    naming = [
        row for at, row in enumerate(others) if by_rows or at < first or titles.NAME.match(row.text[corner])
    ]
    labels = names_among(naming, corner, cells.text.shape[1])
    labels = labels if by_rows else with_names_above(labels, others[:first], corner)
    roles = _roles(body, labels, axis, own)
    # A column of words beside the spectra is a remark; a word among numbers is a mistake.
    numeric = np.isfinite(body.numbers).sum(axis=0) > body.words.sum(axis=0)
    columns = [column for column in np.flatnonzero(numeric).tolist() if column not in roles.values()]
    if not columns:
        raise NoSpectra(f"{name} holds no spectra, only {listed([label for label in labels if label])}.")
    if (words := body.words[:, columns]).any():
        raise body[:, columns][words].not_a_number(name)
    if (
        by_rows
        and axis
        and labels[corner]
        and (again := [at for at in columns if labels[at] == labels[corner]])
    ):
        raise InputError(
            f"{name}, line {body.lines[0, again[0]]} repeats the heading with other wavelengths. Give tables "
            "on different bands as separate files, in a folder or by a pattern."
        )
    names = _names(labels, columns, own)
    if titles.VALUE.match(names[0]):
        names[0] = stated_name(body, labels) or names[0]
    spectra = Spectra(name, names, body.numbers[:, columns].T)
    above = others if by_rows else [cells[row] for row in range(first)]
    spectra.first_names = _names(first_names_among(above, corner, len(labels)), columns, own)
    spectra.band_names = next((tuple(body.text[:, at]) for at in np.flatnonzero(body.words.all(axis=0))), ())
    spectra.columns = attributes(others, corner, columns)
    if skipped := [label for at, label in enumerate(labels) if label and not numeric[at] and at != corner]:
        spectra.notes.append(f"Library entries with no numbers are passed over: {listed(skipped)}.")
    if "good" in roles:
        spectra.values[:, body.numbers[:, roles["good"]] == 0] = np.nan
    if own:
        spectra.bands = body.numbers[:, 0]
    else:
        _check_wavelengths_are_certain(spectra, axis, "" if by_rows else labels[corner])
    if axis is not None:
        widths = body.numbers[:, roles["fwhm"]] if "fwhm" in roles else None
        spectra.set_wavelengths(axis.centres[is_data], unit_in(axis.label), widths)
    return spectra


def _names(labels: list[str], columns: list[int], own: bool) -> list[str]:
    names = [labels[column] or f"spectrum {number}" for number, column in enumerate(columns, 1)]
    return [label.removeprefix("'") for label in names] if own else names


def _rows_of_values(cells: Cells, own: bool) -> np.ndarray:
    """With no wavelengths to go by: the rows of numbers, but for those labelled unlike the bands."""
    is_data = np.isfinite(cells.numbers).sum(axis=1) > cells.words.sum(axis=1)
    is_data |= np.isfinite(cells.numbers[:, 1:]).all(axis=1) & (cells.text.shape[1] > 1)
    top = cells.numbers[0][np.isfinite(cells.numbers[0])]
    # pandas heads unnamed columns with 0, 1, 2.
    is_data[0] &= not own and not (len(top) > 1 and np.array_equal(top, np.arange(len(top))))
    forms = np.where(
        cells.words[:, 0], [re.sub(r"\d+[A-Za-z]?\b", "0", cell) for cell in cells.text[:, 0]], "0"
    )
    for form, count in Counter(forms[is_data]).most_common(1):
        if "0" in form and count > is_data.sum() / 2:
            is_data &= forms == form
    fields = cells.text[is_data & cells.words[:, 0], 0]
    if any(titles.WAVELENGTH.match(label) or titles.METADATA.match(label) for label in fields):
        is_data[:] = False
    return np.asarray(is_data)


def _check_nothing_skipped(name: str, cells: Cells, is_data: np.ndarray, axis: Axis | None) -> None:
    """A row of numbers with no wavelength must be a heading, or a field such as `latitude`."""
    first, last = np.flatnonzero(is_data)[[0, -1]]
    for row in np.flatnonzero(~is_data):
        numbers = cells.numbers[row][np.isfinite(cells.numbers[row])]
        if not len(numbers) or row > first and (cells.text[:first] == cells.text[row]).all(axis=1).any():
            continue
        column = int(cells.words[row].argmax()) if axis is None else axis.column
        labelled = cells.words[row, column] and not _DAMAGED_NUMBER.fullmatch(cells.text[row, column])
        if axis and row in (first - 1, last + 1):
            labelled = labelled and not _continues(
                cells.text[row, column], axis.values[:: 1 if row < first else -1]
            )
        names_or_counts = row == 0 and not np.any(numbers % 1) and not cells.words[row, column]
        if first < row < last or not labelled and not names_or_counts and (axis or cells.words[row, column]):
            raise cells[row, column : column + 1].not_a_number(name)


def _check_ends(name: str, axis: Axis) -> None:
    """A field that is headed by a year may stand beside the wavelengths."""
    for centres in (axis.values, axis.values[::-1]):
        steps = np.sign(np.diff(centres))
        if len(steps) > _FEWEST_IN_ORDER and np.all(steps[1:] == -steps[0]) and centres[0] % 1 == 0:
            raise InputError(
                f"{name}: the heading {centres[0]:g} is out of the wavelengths' order. Give it a name if "
                "it is no wavelength, or else move it to its place."
            )


def _continues(label: str, centres: np.ndarray) -> bool:
    """Whether a label such as `about 400` holds the wavelength that would come before these."""
    numbers = re.findall(r"(?<![\w.])\d+\.?\d*", label)
    step = centres[1] - centres[0]
    return any(abs(float(number) + step - centres[0]) < abs(step) / 4 for number in numbers)


def _roles(body: Cells, labels: list[str], axis: Axis | None, own: bool) -> dict[str, int]:
    """The columns that describe the bands or the sample, rather than hold spectra."""
    roles = {} if axis is None else {"wavelength": axis.column}
    if own:
        roles["band"] = 0
    for column, label in enumerate(labels):
        for role, pattern in (("band", titles.BAND), ("fwhm", titles.FWHM), ("good", titles.GOOD)):
            if pattern.match(label):
                roles.setdefault(role, column)
        if titles.MAYBE_GOOD.match(label) and np.isin(body.numbers[:, column], (0, 1)).all():
            roles.setdefault("good", column)
        is_code = titles.CLASS.match(label) and np.ptp(body.numbers[:, column]) == 0
        if not own and (titles.METADATA.match(label) or is_code):
            roles[f"metadata {column}"] = column
        # Tables that were joined end to end repeat their heading.
        if (
            axis
            and column != axis.column
            and np.array_equal(body.numbers[:, column], body.numbers[:, axis.column])
        ):
            roles[f"heading {column}"] = column
    first = body.numbers[:, 0]
    counts = len(first) > 1 and first[0] in (0, 1) and np.all(np.diff(first) == 1)
    heads_names = titles.NAME.match(labels[0]) and not np.any(first % 1) and np.all(np.diff(first) > 0)
    if counts or heads_names:
        roles["row number"] = 0
    return roles


def _check_wavelengths_are_certain(spectra: Spectra, axis: Axis | None, title: str) -> None:
    """Wavelengths must not pass for a spectrum, nor a spectrum for wavelengths."""
    peaks = np.fmax.reduce(spectra.values, axis=1)
    for row in np.argsort(np.nan_to_num(peaks))[-1:]:
        values = spectra.values[row][np.isfinite(spectra.values[row])]
        others = np.fmax.reduce(np.delete(peaks, row), initial=0)
        if axis or len(values) < 5 or not others or not (mostly_ordered(values) or evenly_spaced(values)):
            continue
        if (
            values.min() >= 200 > others
            or 0.3 <= values.min() <= 0.5
            and others < 1.5
            and 2 < values.max() < 3
        ):
            raise InputError(
                f"{spectra.file}: {spectra.names[row]!r} runs from {values[0]:g} to {values[-1]:g} like "
                "wavelengths, but does not say so. Head it `wavelength`, or remove it."
            )
    known = any(
        pattern.match(title) for pattern in (titles.BAND, titles.NAME, titles.CLASS, titles.WAVELENGTH)
    )
    if axis is None or axis.named or known or len(title) < 2:
        return
    low, high = axis.values.min(), axis.values.max()
    usual = any(
        _USUAL_FIRST[0] <= low * unit <= _USUAL_FIRST[1] and high * unit <= _USUAL_LAST for unit in (1, 1000)
    )
    if not usual and 0.2 < np.fmax.reduce(peaks) / high < 5:
        raise InputError(
            f"{spectra.file}: the first column, {title!r}, runs from {low:g} to {high:g}, and could be "
            "wavelengths or a spectrum. Head it `wavelength`, or put a column of wavelengths before it."
        )
