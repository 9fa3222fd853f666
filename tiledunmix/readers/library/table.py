"""A library as a table, with a spectrum in each column or in each row."""

import re
from dataclasses import dataclass

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.cells import Cells, read_cells
from tiledunmix.readers.library.spectra import Spectra
from tiledunmix.readers.text import listed
from tiledunmix.readers.wavelengths import to_nanometres, unit_in

_WAVELENGTH = re.compile(
    r"(band.?)?(cent(er|re|ral).?)?(wave.?length|wave.?number|wellenl|longueur.d.onde|longitud.de.onda)"
    r"|(wl|wvl|wav|lambda|λ|nm|[uµμ]m|microns?|(nano|micro)met(er|re)s?)(\W|_|$)",
    re.IGNORECASE,
)
_BAND = re.compile(
    r"((band|channel)s?([\W_]*(number|no|nr|index|id|#)\.?)?|index|unnamed: 0)$", re.IGNORECASE
)
_FWHM = re.compile(r"(fwhm|band.?width)", re.IGNORECASE)
_GOOD = re.compile(r"(bbl|good.wavelengths)$", re.IGNORECASE)
_NAME = re.compile(r"((spectra|spectrum|sample|material|endmember).?)?names?$", re.IGNORECASE)
_CLASS = re.compile(r"(class|material|label|id|sample|spectrum|endmember)(e?s)?$", re.IGNORECASE)
# A heading such as `400 nm`, `X400` (R) or `wl_0.4`.
_LABELLED_NUMBER = re.compile(r"(?:[^\W\d]{1,10}[ _]?)?(\d+(?:[.,]\d+)?)[ _]?(nm|[uµμ]m)?", re.IGNORECASE)


@dataclass(frozen=True)
class _Axis:
    """The column that holds wavelengths, in a table turned so that spectra run down."""

    column: int
    centres: np.ndarray  # for each row; NaN in headings
    label: str
    named: bool


def read_table(name: str, text: str) -> Spectra:
    cells = read_cells(name, text)
    turned = cells.transposed()
    down, across = _wavelength_axis(cells), None if _is_own(cells) else _wavelength_axis(turned)
    if across and (not down or (across.named, len(across.centres)) > (down.named, len(down.centres))):
        return _spectra(name, turned, across, by_rows=True)
    if down or cells.words()[0].mean() >= cells.words()[:, 0].mean() or _is_own(cells):
        return _spectra(name, cells, down, by_rows=False)
    return _spectra(name, turned, None, by_rows=True)


def _is_own(cells: Cells) -> bool:
    """Whether the table begins like an endmembers.csv."""
    index = cells.numbers[1:, 0]
    return bool(cells.text[0, 0] == "band" and np.all(index % 1 == 0) and np.all(np.diff(index) > 0))


def _wavelength_axis(cells: Cells) -> _Axis | None:
    candidates = []
    for column in range(min(cells.text.shape[1], 4)):
        centres, unit = _centres(cells[:, column])
        rows = np.flatnonzero(centres > 0)
        if len(rows) < 2 or len(np.unique(centres[rows])) < 0.8 * len(rows):
            continue
        headings = [cell for cell in cells.text[: rows[0], column] if cell]
        named = any(_WAVELENGTH.match(heading) for heading in headings)
        # Only the first column can be wavelengths without saying so.
        if (named or column == 0 and _spaced_like_wavelengths(centres[rows], headings)) and not _counts(
            centres
        ):
            candidates.append(_Axis(column, centres, " ".join([*headings, unit]), named))
    return next((axis for axis in candidates if axis.named), candidates[0] if candidates else None)


def _centres(column: Cells) -> tuple[np.ndarray, str]:
    """A column's numbers; or, if it has none, those in its labels, and their unit."""
    if np.isfinite(column.numbers).sum() >= 2:
        return column.numbers, ""
    found = [_LABELLED_NUMBER.fullmatch(cell) for cell in column.text]
    centres = np.array([float(match[1].replace(",", ".")) if match else np.nan for match in found])
    unit = next((match[2] for match in found if match and match[2]), "")
    if unit or np.any(centres % 1 > 0) or np.sum(centres >= 300) > len(centres) / 2:
        return centres, unit
    return column.numbers, ""


def _counts(numbers: np.ndarray) -> bool:
    numbers = numbers[np.isfinite(numbers)]
    return bool(numbers.min() < 300 and np.all(numbers % 1 == 0) and np.median(np.diff(numbers)) == 1)


def _spaced_like_wavelengths(centres: np.ndarray, headings: list[str]) -> bool:
    steps = np.diff(np.sort(centres))
    even = np.mean(np.abs(steps - np.median(steps)) <= 0.3 * np.median(steps)) >= 0.7
    ordered = abs(np.sign(np.diff(centres)).mean()) == 1
    # Below one, an even ramp under a material's name is that material's reflectance.
    in_range = centres.min() >= 200 or centres.min() >= 0.2 and (1 < centres.max() <= 30 or not headings)
    above_names = any(_NAME.match(heading) or _CLASS.match(heading) for heading in headings)
    numbered = any(map(_BAND.match, headings)) and centres.min() < 300 and not np.any(centres % 1)
    return bool(in_range and (even or ordered and (len(centres) >= 20 or above_names)) and not numbered)


def _spectra(name: str, cells: Cells, axis: _Axis | None, by_rows: bool) -> Spectra:
    own = not by_rows and _is_own(cells)
    if axis is not None:
        is_data = np.isfinite(axis.centres)
    else:
        is_data = np.isfinite(cells.numbers).sum(axis=1) > cells.words().sum(axis=1)
        is_data[0] &= not own
    if not is_data.any():
        raise InputError(f"{name} holds no spectra. Give a table with a spectrum in each row or column.")
    first, last = np.flatnonzero(is_data)[[0, -1]]
    headings, body = cells[:first], cells[is_data]
    _check_nothing_skipped(name, cells, is_data, axis)
    labels = _labels(headings, cells[last + 1 :], axis, by_rows)
    roles = _roles(body, labels, axis, own)
    # A column of words beside the spectra is a remark; a word among numbers is a mistake.
    numeric = np.isfinite(body.numbers).sum(axis=0) > body.words().sum(axis=0)
    columns = [column for column in np.flatnonzero(numeric).tolist() if column not in roles.values()]
    if not columns:
        raise InputError(f"{name} holds no spectra. Give a table with a spectrum in each row or column.")
    if (words := body[:, columns].words()).any():
        raise _not_a_number(name, body[:, columns][words])
    names = [labels[column] or f"spectrum {number}" for number, column in enumerate(columns, 1)]
    spectra = Spectra(
        name, [label.removeprefix("'") for label in names] if own else names, body.numbers[:, columns].T
    )
    spectra.columns = _columns([headings, cells[last + 1 :]], 0 if axis is None else axis.column, columns)
    if skipped := [label for label, used in zip(labels, numeric, strict=True) if label and not used]:
        spectra.notes.append(f"Library entries with no numbers are passed over: {listed(skipped)}.")
    if "good" in roles:
        spectra.values[:, body.numbers[:, roles["good"]] == 0] = np.nan
    if own:
        spectra.bands = body.numbers[:, 0]
    if axis is not None:
        widths = body.numbers[:, roles["fwhm"]] if "fwhm" in roles else None
        spectra.wavelength, spectra.fwhm, note = to_nanometres(
            axis.centres[is_data], widths, unit_in(axis.label)
        )
        spectra.notes += [f"Library: {note}"] if note else []
    return spectra


def _check_nothing_skipped(name: str, cells: Cells, is_data: np.ndarray, axis: _Axis | None) -> None:
    """A row of numbers with no wavelength must be a heading, or a field such as `latitude`."""
    first, last = np.flatnonzero(is_data)[[0, -1]]
    for row in np.flatnonzero(~is_data):
        numbers = cells.numbers[row][np.isfinite(cells.numbers[row])]
        if not len(numbers) or row > first and (cells.text[:first] == cells.text[row]).all(axis=1).any():
            continue
        column = int(cells.words()[row].argmax()) if axis is None else axis.column
        labelled = cells.words()[row, column] and not re.search(r"\d\d", cells.text[row, column])
        names_or_counts = row == 0 and not np.any(numbers % 1)
        if first < row < last or axis is not None and not labelled and not names_or_counts:
            raise _not_a_number(name, cells[row, column : column + 1])


def _not_a_number(name: str, cells: Cells) -> InputError:
    return InputError(
        f"{name}, line {cells.lines[0]}: {cells.text[0]!r} is not a number. Mend it; a missing value may be "
        "left empty, a wavelength not."
    )


def _labels(before: Cells, after: Cells, axis: _Axis | None, by_rows: bool) -> list[str]:
    """The row of names: one that says so, else the first of words."""
    rows = [before[row] for row in range(len(before.text))]
    rows += [after[row] for row in range(len(after.text))] if by_rows else []
    if not rows:
        return [""] * before.text.shape[1]
    column = 0 if axis is None else axis.column

    def rank(row: Cells) -> tuple[bool, bool, bool]:
        corner = row.text[column]
        return bool(_NAME.match(corner)), bool(_WAVELENGTH.match(corner)), row.words().mean() > 0.5

    return list(max(rows, key=rank).text)


def _columns(blocks: list[Cells], corner: int, spectra: list[int]) -> dict[str, list[str]]:
    rows = [row for block in blocks for row in block.text]
    return {
        row[corner]: list(row[spectra]) for row in rows if row[corner] and not _WAVELENGTH.match(row[corner])
    }


def _roles(body: Cells, labels: list[str], axis: _Axis | None, own: bool) -> dict[str, int]:
    """The columns that describe the bands, rather than hold spectra."""
    roles = {} if axis is None else {"wavelength": axis.column}
    if own:
        roles["band"] = 0
    for column, label in enumerate(labels):
        for role, pattern in (("band", _BAND), ("fwhm", _FWHM), ("good", _GOOD)):
            if pattern.match(label):
                roles.setdefault(role, column)
    first = body.numbers[:, 0]
    if len(first) > 1 and first[0] in (0, 1) and np.all(np.diff(first) == 1):
        roles["row number"] = 0
    return roles
