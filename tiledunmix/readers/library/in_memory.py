"""Spectra that are given as a DataFrame or an array, and not as a file."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.band_names import is_band_name
from tiledunmix.readers.formats import Request
from tiledunmix.readers.formats.containers import memory
from tiledunmix.readers.library import tables
from tiledunmix.readers.library.records import only_spectra
from tiledunmix.readers.library.spectra import Spectra
from tiledunmix.readers.library.tables import titles
from tiledunmix.readers.library.tables.bands import CubeBands
from tiledunmix.readers.stamps import digest_of
from tiledunmix.readers.wavelengths import wavelengths_in_names

NAME = "the table in memory"
_OF_A_MAP = {"x", "y", "lat", "lon", "latitude", "longitude"}
# An index is taken for wavelengths if it has this many in order. Whole numbers below the least count rows.
_FEWEST_WAVELENGTHS, _LEAST_NM = 3, 200


@dataclass(frozen=True, eq=False)
class InMemory:
    """Stands where a library's path would."""

    table: Any

    def __str__(self) -> str:
        return NAME

    def stamp(self) -> str:
        from dask.base import tokenize

        return digest_of(tokenize(self.table))


def holds_spectra(item: Any) -> bool:
    """Whether this is a DataFrame, or an array of one or two axes that is no image."""
    is_image = _OF_A_MAP & set(getattr(item, "dims", ()))
    return isinstance(item, Spectra) or getattr(item, "ndim", None) in (1, 2) and not is_image


def unnamed(count: int) -> list[str]:
    return [f"spectrum {number}" for number in range(1, count + 1)]


def spectra_in(table: Any, cube: CubeBands | None = None) -> list[Spectra]:
    """Each row is a spectrum, unless the labels show that each column is."""
    if isinstance(table, Spectra):
        return [table]
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(table, pandas.Series):
        table = table.to_frame("spectrum 1" if table.name is None else table.name).T
    if pandas and isinstance(table, pandas.DataFrame):
        return _of_frame(table, cube)
    if table.dtype.kind not in "biuf":
        raise InputError(f"The array holds {table.dtype} values. Spectra must be real numbers.")
    if hasattr(table, "dims"):
        return [_of_labelled(table)]
    values = np.atleast_2d(memory.values_of(table, ""))
    return [_by_rows(unnamed(len(values)), values, "an array")]


def bands_in_headings(values: np.ndarray, columns: Any) -> Spectra:
    """For a frame that is known to hold a spectrum in each row, and nothing else."""
    spectra, headings = _by_rows(unnamed(len(values)), values, "a DataFrame"), _headings(columns)
    centres, unit = _wavelengths(columns)
    if centres is not None:
        spectra.set_wavelengths(centres, unit)
    elif headings != list(map(str, range(len(headings)))):
        spectra.band_names = tuple(headings)
    return spectra


def _by_rows(names: list[str], values: Any, kind: str) -> Spectra:
    if not np.size(values):
        raise InputError(f"The table is empty: it has {len(names)} spectra of {np.shape(values)[1]} bands.")
    return Spectra(NAME, names, values).recognised(f"{kind} with a spectrum in each row", "it is in memory")


def _of_labelled(array: Any) -> Spectra:
    """As a cube one pixel wide, whose reader knows which axis holds the bands, and their wavelengths."""
    array = array.expand_dims("sample") if array.ndim == 1 else array
    along = next((dim for dim in array.dims if titles.WAVELENGTH.match(dim) or titles.BAND.match(dim)), None)
    (across,) = set(array.dims) - {along or array.dims[-1]}
    cube = array.transpose(across, ...).rename({across: "y"}).drop_vars("y", errors="ignore")
    source = memory.open_array(cube.expand_dims("x", 1), Request())
    names = list(map(str, array[across].values)) if across in array.coords else unnamed(len(cube))
    spectra = _by_rows(names, cube.values * source.gain + source.offset, "an array")
    spectra.values[np.isin(cube.values, source.nodata)] = np.nan
    spectra.wavelength, spectra.fwhm, spectra.band_names = source.wavelength, source.fwhm, source.band_names
    spectra.columns = {
        str(title): list(map(str, cells.values))
        for title, cells in array.coords.items()
        if cells.dims == (across,) and title != across
    }
    return spectra


def _of_frame(frame: Any, cube: CubeBands | None) -> list[Spectra]:
    numbers_alone = all(kind.kind in "iuf" for kind in frame.dtypes) and frame.index.nlevels == 1
    if not numbers_alone or _wavelengths(frame.columns)[0] is None and _labels_say_more(frame, cube):
        has_names = any(frame.index.names) or not _is_sieved(frame)
        return list(map(only_spectra, tables.read_table(NAME, frame.to_csv(index=has_names), cube)))
    spectra = bands_in_headings(frame.to_numpy(np.float64, na_value=np.nan), frame.columns)
    spectra.names = spectra.names if _counts_rows(frame.index) else list(map(str, frame.index))
    return [spectra]


def _headings(columns: Any) -> list[str]:
    return list(map(str, columns))


def _wavelengths(columns: Any) -> tuple[np.ndarray | None, str | None]:
    if all(isinstance(title, float) for title in columns):
        return np.array(columns, float), None
    centres, unit = wavelengths_in_names(_headings(columns))
    return (centres, unit) if centres is not None and centres.all() else (None, None)


def _counts_rows(index: Any) -> bool:
    return index.name is None and np.array_equal(index, np.arange(len(index)))


def _is_sieved(frame: Any) -> bool:
    """Whether the index holds only what is left of the row numbers, as after choosing some rows."""
    return frame.index.dtype.kind in "iu" and not _runs_like_wavelengths(frame.index)


def _runs_like_wavelengths(index: Any) -> bool:
    if index.dtype.kind not in "iuf" or len(index) < _FEWEST_WAVELENGTHS:
        return False
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    return bool(in_order and (index.dtype.kind == "f" or index.min() >= _LEAST_NM))


def _labels_say_more(frame: Any, cube: CubeBands | None) -> bool:
    """Whether a frame of numbers may have its bands in rows, or other fields beside them."""
    headings = _headings(frame.columns)
    labels = [*headings, str(frame.index.name or "")]
    said = any(
        pattern.match(label)
        for label in labels
        for pattern in (titles.WAVELENGTH, titles.BAND, titles.METADATA)
    ) or any(titles.NAME.match(label) or titles.CLASS.match(label) for label in headings)
    some_are_bands = 2 * sum(_wavelengths_in(label) for label in headings) > len(headings)
    rows_are_bands = all(is_band_name(str(label)) for label in frame.index[:20]) or _runs_like_wavelengths(
        frame.index
    )
    fits_by_columns = cube is not None and cube.has(len(frame)) and not cube.has(len(headings))
    named_columns = frame.columns.dtype.kind not in "iu" and not all(map(is_band_name, headings))
    return said or fits_by_columns or named_columns and (some_are_bands or rows_are_bands)


def _wavelengths_in(label: str) -> bool:
    return wavelengths_in_names([label])[0] is not None
