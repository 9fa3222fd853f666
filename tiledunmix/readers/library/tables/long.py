"""A long table: a row for each band of each spectrum."""

import itertools
import re

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.records import is_statistic, is_total
from tiledunmix.readers.library.spectra import Spectra, distinct
from tiledunmix.readers.library.tables import titles
from tiledunmix.readers.library.tables.axes import titled
from tiledunmix.readers.library.tables.cells import Cells
from tiledunmix.readers.text import listed
from tiledunmix.readers.wavelengths import unit_in

# Detectors that overlap repeat a few wavelengths within one spectrum.
_DISTINCT_SHARE = 0.9
# Wider tables hold a spectrum in each column, and trying all their pairs as keys would be slow.
_MOST_COLUMNS, _LONGEST_KEY = 64, 3
# Under these headings, only numbers too large to count bands are wavelengths.
_PLAIN_AXIS = re.compile(r"(band|x)$", re.IGNORECASE)


def read_long(name: str, cells: Cells) -> list[Spectra] | None:
    """None if the table is not of this kind."""
    if cells.text.shape[1] > _MOST_COLUMNS:
        return None
    for pattern in (titles.WAVELENGTH, titles.OWN_WAVELENGTH, _PLAIN_AXIS):
        found = [at for at in titled(cells, pattern) if np.sum(cells.numbers[:, at] > 0) > 3]
        if found := [
            at for at in found if pattern is not _PLAIN_AXIS or np.nanmin(cells.numbers[:, at]) >= 300
        ]:
            break
    else:
        return None
    axis = found[0]
    cells = cells[:-1] if any(map(is_total, cells.text[-1])) else cells
    top = next(row for row, cell in enumerate(cells.text[:, axis]) if pattern.match(cell))
    headings = distinct([str(cell) for cell in cells.text[top]])
    rows = np.flatnonzero(np.isfinite(cells.numbers[:, axis]))
    body, centres = cells[rows], cells.numbers[rows, axis]
    repeats = len(np.unique(centres)) < 0.8 * len(centres)
    codes = {
        at: np.unique(body.text[:, at].astype(str), return_inverse=True)[1] for at in _labels(body, found)
    }
    key = _key(codes, centres, headings) if repeats else _named_key(codes, centres, headings)
    if key is None and repeats:
        raise InputError(
            f"{name} repeats its wavelengths, and none of its columns ({listed(headings, 12)}) says which "
            "spectrum a row belongs to. Add a column `name`, filled in every row."
        )
    if key is None:
        return None
    spectra = _rows_by_key(body, key)
    constant = [at for at in codes if all(np.ptp(codes[at][some]) == 0 for some in spectra.values())]
    values = _value_columns(body, headings, {*found, *constant})
    if len(values) != 1 and not repeats:
        return None
    if len(values) != 1:
        raise InputError(
            f"{name} has a row for each band of each spectrum, but {len(values)} columns could hold the "
            f"values ({listed([headings[at] for at in values] or headings, 12)}). Head one `reflectance`."
        )
    _check(name, cells, rows, axis, values[0], spectra)
    told_by = " and ".join(repr(headings[at]) for at in key)
    because = f"each row has a wavelength, a value in {headings[values[0]]!r} and its spectrum in {told_by}"
    faults = {
        headings[at]: f"{name}: {headings[at]!r} differs between the rows of one spectrum. Mend it."
        for at in codes
        if at not in constant and body.words[:, at].any()
    }
    groups: list[Spectra] = []
    for _, run in itertools.groupby(spectra.items(), lambda item: centres[item[1]].tobytes()):
        names, places = zip(*run, strict=True)
        group = Spectra(name, list(names), body.numbers[np.array(places), values[0]], column_faults=faults)
        group.columns = {headings[at]: [body.text[some[0], at] for some in places] for at in constant}
        group.set_wavelengths(centres[places[0]], unit_in(headings[axis]))
        groups.append(group.recognised("a long table", because))
    return groups


def _labels(body: Cells, wavelengths: list[int]) -> list[int]:
    """The columns that repeat as labels do."""
    columns = (at for at in range(body.text.shape[1]) if at not in wavelengths)
    return [at for at in columns if 2 * len(set(body.text[:, at])) <= len(body.text) + 1]


def _rank(heading: str) -> tuple[bool, bool, bool]:
    return (
        not titles.NAME.match(heading),
        not titles.IDENTIFIER.search(heading),
        not titles.CLASS.match(heading),
    )


def _key(codes: dict[int, np.ndarray], centres: np.ndarray, headings: list[str]) -> tuple[int, ...] | None:
    """The fewest columns that tell apart the rows of one wavelength."""
    bands = np.unique(centres, return_inverse=True)[1]
    usable = [at for at in codes if codes[at].any() and not titles.VALUE.match(headings[at])]
    usable = sorted(
        (at for at in usable if not is_statistic(headings[at])), key=lambda at: _rank(headings[at])
    )

    def told_apart(key: tuple[int, ...]) -> int:
        joint = bands
        for at in key:
            joint = np.unique(joint * (codes[at].max() + 1) + codes[at], return_inverse=True)[1]
        return int(joint.max()) + 1

    if (most := told_apart(tuple(usable))) < _DISTINCT_SHARE * len(centres):
        return None
    keys = (key for size in range(1, _LONGEST_KEY + 1) for key in itertools.combinations(usable, size))
    return next((key for key in keys if told_apart(key) == most), None)


def _named_key(codes: dict[int, np.ndarray], centres: np.ndarray, headings: list[str]) -> tuple[int] | None:
    """Spectra on different bands repeat no wavelength but share a range; detectors each have their own."""
    for at in sorted(codes, key=lambda at: _rank(headings[at])):
        parts = [centres[codes[at] == code] for code in range(codes[at].max() + 1)]
        in_runs = np.count_nonzero(np.diff(codes[at])) == len(parts) - 1
        overlap = min(map(np.max, parts)) - max(map(np.min, parts)) > 0.1 * np.ptp(centres)
        names_spectra = titles.NAME.match(headings[at]) or titles.CLASS.match(headings[at])
        if len(parts) > 1 and (overlap and in_runs or names_spectra):
            return (at,)
    return None


def _rows_by_key(body: Cells, key: tuple[int, ...]) -> dict[str, list[int]]:
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, cells in enumerate(body.text[:, key].tolist()):
        rows.setdefault(tuple(cells), []).append(row)
    return dict(zip(distinct([" ".join(cells).strip() for cells in rows]), rows.values(), strict=True))


def _value_columns(body: Cells, headings: list[str], taken: set[int]) -> list[int]:
    def holds_values(at: int) -> bool:
        describes = any(pattern.match(headings[at]) for pattern in (titles.BAND, titles.FWHM, titles.GOOD))
        numbers = body.numbers[:, at]
        is_numeric = np.isfinite(numbers).sum() > body.words[:, at].sum() and np.any(np.diff(numbers) != 1)
        return bool(is_numeric and not describes and not is_statistic(headings[at]))

    columns = [at for at in range(len(headings)) if at not in taken and holds_values(at)]
    return [at for at in columns if titles.VALUE.match(headings[at])] or columns


def _check(
    name: str, cells: Cells, rows: np.ndarray, axis: int, value: int, spectra: dict[str, list[int]]
) -> None:
    if (words := cells.words[rows, value]).any():
        raise cells[rows[words], value].not_a_number(name)
    lost = np.isfinite(cells.numbers[:, value]) & np.isnan(cells.numbers[:, axis])
    if lost.any():
        raise cells[lost, axis].not_a_number(name)
    for label, some in spectra.items():
        if not label or len(some) < 2:
            raise InputError(
                f"{name}, line {cells.lines[rows[some[0]], 0]} belongs to no spectrum: its name, {label!r}, "
                "is in no other row or is empty. Mend it."
            )
