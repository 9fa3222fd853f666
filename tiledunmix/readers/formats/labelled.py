"""Finding the cube among named arrays, with its axes, wavelengths, scale and nodata."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.formats.georeference import grid_of
from tiledunmix.readers.formats.variables import Axes, Variable, as_numbers, as_text, numbers_if_any
from tiledunmix.readers.limits import check_size
from tiledunmix.readers.source import Pixels, Source
from tiledunmix.readers.text import listed
from tiledunmix.readers.wavelengths import nanometres_in, set_wavelengths

BAND_INDEX_NAME = "index of the band in the input"
UNLABELLED_AXES = "The axes have no known names; they are taken as rows, columns, bands."

_WAVELENGTH = (
    r"(cent(er|re|ral)_?)?(wave_?lengths?|wavelen|wl|wvl|wav|waves?|lambda)(_?(nm|um|cent(er|re)s?))?"
)
_BAND = rf"(n_?|number_of_)?(bands?|channels?|spectr\w+)|{_WAVELENGTH}\w*"
_COLUMN = r"x|lon|longitude|easting|col(umn)?s?|samples?|crosstrack|width|(pixels_per_line)"
_ROW = r"y|lat|latitude|northing|rows?|(number_of_)?lines?|downtrack|height"
_NODATA_KEYS = ("_FillValue", "missing_value", "nodata", "_NoDataValue", "data_ignore_value")


@dataclass(frozen=True)
class Request:
    """What is wanted from a file."""

    variable: str | None = None
    mask: bool = False  # A mask may have two axes.


@dataclass(frozen=True)
class Container:
    name: str
    format: str
    files: tuple[str, ...]
    variables: Sequence[Variable]
    attributes: Mapping[str, Any]
    pixels_of: Callable[[Variable, Axes], Pixels]

    def find(self, path: str) -> Variable | None:
        return next((variable for variable in self.variables if variable.path == path), None)

    def require(self, path: str) -> Variable:
        if (variable := self.find(path)) is None:
            raise InputError(f"{self.name} lacks `{path}`, which its kind of product has. Download it again.")
        return variable


def not_a_cube(name: str, shape: Sequence[int]) -> InputError:
    return InputError(f"{name} has shape {tuple(shape)}, but a cube has three axes: rows, columns, bands.")


def open_labelled(container: Container, request: Request, cube: Variable | None = None) -> Source:
    cube = cube or _choose(container, request)
    # Coordinates in the cube's own group come before those elsewhere.
    others = [variable for variable in container.variables if variable is not cube]
    neighbours = sorted(others, key=lambda variable: (variable.group != cube.group, variable.path.count("/")))
    axes, note = _axes(container.name, cube, neighbours, request)
    pixels = container.pixels_of(cube, axes)
    check_size(container.name, *pixels.shape)
    grid, warnings = grid_of(cube, axes, neighbours, container.attributes)
    source = Source(
        container.name, container.format, pixels, grid, container.files, cube.path or None, warnings=warnings
    )
    if others and container.files:
        source.notes.append(f"The cube is the variable `{cube.path}`.")
    source.notes += [note] if note else []
    if request.mask:
        source.nodata = _nodata(source, cube)
        source.band_names = _flag_names(source, neighbours)
    elif axes.band is not None:
        _read_bands(source, cube, cube.dimensions[axes.band], neighbours, container.attributes)
        _read_packing(source, cube)
    return source


def _choose(container: Container, request: Request) -> Variable:
    numeric = [variable for variable in container.variables if variable.dtype.kind in "biuf"]
    cubes = [variable for variable in numeric if _could_be_cube(variable.shape)]
    if request.mask:
        cubes += [
            variable for variable in numeric if len(variable.shape) == 2 and not _is_coordinate(variable)
        ]
        cubes = [variable for variable in cubes if variable.name.lower() == "mask"] or cubes
    choices = listed([f"{variable.path} {variable.shape}" for variable in cubes], 12)
    if request.variable is not None:
        wanted = request.variable.strip("/")
        named = [variable for variable in numeric if variable.path == wanted]
        named = named or [variable for variable in numeric if variable.name == wanted]
        if len(named) == 1:
            return named[0]
        problem = "several variables" if named else "no variable"
        raise InputError(
            f"{container.name} has {problem} named {wanted!r}. Give --variable one of: {choices or 'none'}."
        )
    if len(cubes) > 1:
        remedy = "Name one of them `mask`" if request.mask else "Choose one with --variable"
        raise InputError(f"{container.name} has several arrays that could be meant: {choices}. {remedy}.")
    if not cubes:
        found = listed([f"{variable.path} {variable.shape}" for variable in numeric])
        raise InputError(
            f"{container.name} holds no array of rows, columns and bands. It has: {found or 'none'}."
        )
    return cubes[0]


def _could_be_cube(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 3 and sum(size > 1 for size in shape) <= 3


def _is_coordinate(variable: Variable) -> bool:
    return _matches(rf"{_ROW}|{_COLUMN}|[xy]c", variable.name)


def _matches(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, name, re.IGNORECASE))


def _axes(
    name: str, cube: Variable, neighbours: Sequence[Variable], request: Request
) -> tuple[Axes, str | None]:
    def named(pattern: str, among: Sequence[int]) -> list[int]:
        return [axis for axis in among if _matches(pattern, cube.dimensions[axis])]

    axes = list(range(len(cube.shape)))
    known = named(f"{_BAND}|{_ROW}|{_COLUMN}", axes)
    for axis in [axis for axis in axes if cube.shape[axis] == 1 and axis not in known][
        : max(0, len(axes) - 3)
    ]:
        axes.remove(axis)
    if len(axes) != 3 and not (request.mask and len(axes) == 2):
        raise not_a_cube(name, cube.shape)
    band, note = None, None
    if len(axes) == 3:
        spatial = named(f"{_ROW}|{_COLUMN}", axes)
        candidates = (
            named(_BAND, axes),
            [axis for axis in axes if axis not in spatial],
            _spectral_axes(cube, axes, neighbours),
        )
        band = next((found[0] for found in candidates if len(found) == 1), None)
        if band is None:
            band, note = axes[-1], UNLABELLED_AXES
        axes.remove(band)
    if named(_COLUMN, axes[:1]) or named(_ROW, axes[1:]):
        axes.reverse()
    return Axes(band, *axes), note


def _spectral_axes(cube: Variable, axes: Sequence[int], neighbours: Sequence[Variable]) -> list[int]:
    """The axes that are as long as a list of wavelengths."""
    lengths = [int(np.prod(each.shape)) for each in neighbours if _matches(_WAVELENGTH, each.name)]
    lengths += [np.size(value) for key, value in cube.attributes.items() if _matches(_WAVELENGTH, key)]
    return [axis for axis in axes if cube.shape[axis] in lengths]


def _read_bands(
    source: Source, cube: Variable, dimension: str, neighbours: Sequence[Variable], root: Mapping[str, Any]
) -> None:
    along = [
        variable
        for variable in neighbours
        if variable.dtype.kind in "biuf"
        and variable.shape
        and max(variable.shape) == np.prod(variable.shape) == source.band_count
    ]

    def lookup(pattern: str) -> tuple[np.ndarray | None, str | None]:
        for variable in along:
            if _matches(pattern, variable.name):
                return _unpacked(variable), as_text(variable.attributes.get("units")) or None
        for attributes in (cube.attributes, root):
            for key, value in attributes.items():
                if _matches(pattern, key) and len(numbers := numbers_if_any(value)):
                    return numbers, as_text(attributes.get("wavelength_units")) or None
        return None, None

    centres, unit = lookup(_WAVELENGTH)
    for variable in along:
        if as_text(variable.attributes.get("long_name")) == BAND_INDEX_NAME:
            source.band_numbers = variable.load()
        elif centres is None and variable.name == dimension and _holds_wavelengths(variable):
            centres, unit = _unpacked(variable), as_text(variable.attributes.get("units")) or None
    widths, width_unit = lookup("fwhm")
    if widths is not None and (size := nanometres_in(unit)) and (width_size := nanometres_in(width_unit)):
        widths = widths * width_size / size
    set_wavelengths(source, centres, widths, unit)
    for name in ("good_wavelengths", "bbl"):
        if (good := lookup(name)[0]) is not None and len(good) == source.band_count:
            source.bad_bands[f"flagged in {name}"] = good == 0


def _holds_wavelengths(variable: Variable) -> bool:
    """Whether a band coordinate is more than a count of the bands."""
    values = variable.load().astype(np.float64)
    has_unit = nanometres_in(as_text(variable.attributes.get("units"))) is not None
    return bool(has_unit or np.any(values % 1) or values.min() >= 300 and np.any(np.diff(values) != 1))


def _unpacked(variable: Variable) -> np.ndarray:
    gain, offset = _packing(variable)
    return np.asarray(variable.load().astype(np.float64).ravel() * gain + offset)


def _packing(variable: Variable) -> tuple[Any, Any]:
    gain, offset = (as_numbers(variable.attributes.get(key)) for key in ("scale_factor", "add_offset"))
    return gain if len(gain) else 1.0, offset if len(offset) else 0.0


def _flag_names(source: Source, neighbours: Sequence[Variable]) -> tuple[str, ...]:
    """The names of a mask's layers, as EMIT gives them."""
    for variable in neighbours:
        if variable.name == "mask_bands" and variable.shape == (source.band_count,):
            return tuple(as_text(label) for label in variable.load())
    return ()


def _nodata(source: Source, cube: Variable) -> tuple[float, ...]:
    nodata = np.concatenate([as_numbers(cube.attributes.get(key)) for key in _NODATA_KEYS])
    if source.pixels.dtype.kind == "u" and cube.dtype.kind == "i":
        nodata %= 2 ** (8 * cube.dtype.itemsize)
    return tuple(nodata.tolist())


def _read_packing(source: Source, cube: Variable) -> None:
    source.nodata = _nodata(source, cube)
    source.gain, source.offset = _packing(cube)
    if {np.size(source.gain), np.size(source.offset)} - {1, source.band_count}:
        raise InputError(
            f"{source.name} has a scale_factor or add_offset of the wrong length. Mend the file."
        )
