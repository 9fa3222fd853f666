"""What the attributes and coordinates of a named array say of its bands and values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.formats.containers.variables import Variable, as_numbers, as_text, numbers_if_any
from tiledunmix.readers.source import Source
from tiledunmix.readers.values.atmosphere import is_radiance_unit, names_radiance
from tiledunmix.readers.values.quality import flags_named
from tiledunmix.readers.wavelengths import nanometres_in, set_wavelengths, wavelengths_in_names

BAND_INDEX_NAME = "index of the band in the input"
WAVELENGTH = (
    r"(eo:)?(cent(er|re|ral)_?)?(wave_?lengths?|wavelen|wl|wvl|wav|waves?|lambda)(_?(nm|um|cent(er|re)s?))?"
)
TIME = r"(valid_)?(times?|dates?|t|years?|months?|days?|doy|solar_day)"
_NODATA_KEYS = ("_FillValue", "missing_value", "nodata", "_NoDataValue", "data_ignore_value")
# Under this key, a cube that xarray has unpacked keeps the packing that its valid range is stated in.
UNDONE_PACKING = "packing undone by xarray"
# And under this one, the name of an xarray cube and of the file that it was opened from.
OWN_NAME = "name in xarray"


def matches(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, name, re.IGNORECASE))


def read_bands(
    source: Source, cube: Variable, dimension: str, neighbours: Sequence[Variable], root: Mapping[str, Any]
) -> None:
    source.band_names = band_names(cube, dimension, neighbours, source.band_count)
    along = [
        variable
        for variable in neighbours
        if variable.shape and max(variable.shape) == np.prod(variable.shape) == source.band_count
    ]

    def lookup(pattern: str) -> tuple[np.ndarray | None, str | None]:
        for variable in along:
            if matches(pattern, variable.name) and _is_numeric(variable):
                return _unpacked(variable), as_text(variable.attributes.get("units")) or None
        for attributes in (cube.attributes, root):
            for key, value in attributes.items():
                if matches(pattern, key) and len(numbers := numbers_if_any(value)):
                    return numbers, _unit_of(key, attributes)
        return None, None

    centres, unit = lookup(WAVELENGTH)
    for variable in along:
        if as_text(variable.attributes.get("long_name")) == BAND_INDEX_NAME:
            source.band_numbers = variable.load()
        elif centres is None and variable.dtype.kind in "biuf" and _holds_wavelengths(variable, dimension):
            centres, unit = _unpacked(variable), as_text(variable.attributes.get("units")) or None
    widths, width_unit = lookup(r"fwhms?(_?(nm|um))?|band_?widths?|(eo:)?full_width_half_max")
    # rioxarray gives the first band's tags to the whole array.
    if centres is None or len(centres) == 1 < source.band_count:
        named, named_unit = wavelengths_in_names(source.band_names)
        centres, unit = (centres, unit) if named is None else (named, named_unit)
    source.attributes = {
        str(key).lower(): _of_kept_bands(value, dimension, neighbours)
        if key in ("scales", "offsets")
        else value
        for key, value in cube.attributes.items()
    }
    set_wavelengths(source, centres, widths, unit, width_unit)
    for name in ("good_wavelengths", "bbl"):
        if (good := lookup(name)[0]) is not None and len(good) == source.band_count:
            source.bad_bands[f"flagged in {name}"] = good == 0


def band_names(cube: Variable, dimension: str, neighbours: Sequence[Variable], count: int) -> tuple[str, ...]:
    """From a coordinate of text, or from the descriptions that rioxarray keeps as `long_name`."""
    if matches(TIME, dimension) or any(each.name == dimension and _is_time(each) for each in neighbours):
        return tuple(f"time {number}" for number in range(1, count + 1))
    for pattern in (r"band_?(names?|labels?)", re.escape(dimension) or "band", "common_name"):
        for variable in neighbours:
            is_text = matches(pattern, variable.name) and variable.dtype.kind in "OSUT"
            if is_text and len(names := _texts(variable)) == count:
                return names
    described = _of_kept_bands(cube.attributes.get("long_name"), dimension, neighbours)
    return tuple(map(as_text, described)) if np.shape(described) == (count,) else ()


def _texts(variable: Variable) -> tuple[str, ...]:
    values = np.atleast_1d(variable.load())
    if values.dtype == "S1" and values.ndim == 2:  # Classic NetCDF has text only as rows of letters.
        return tuple(as_text(b"".join(row)) for row in values)
    return tuple(map(as_text, values.ravel().tolist()))


def _is_time(axis: Variable) -> bool:
    return axis.dtype.kind == "M" or " since " in as_text(axis.attributes.get("units"))


def _of_kept_bands(listed: Any, dimension: str, neighbours: Sequence[Variable]) -> Any:
    """rioxarray's lists stay whole when bands are selected, and its coordinate numbers those from one."""
    for axis in neighbours if np.ndim(listed) == 1 else ():
        if axis.name == dimension and axis.dtype.kind in "iu":
            numbers = np.atleast_1d(axis.load())
            if numbers.min() >= 1 and numbers.max() <= len(listed):
                return np.asarray(listed)[numbers - 1]
    return listed


def _is_numeric(variable: Variable) -> bool:
    """stackstac lists numbers as objects, with None for a layer that has none."""
    if variable.dtype.kind != "O":
        return variable.dtype.kind in "biuf"
    return all(value is None or isinstance(value, int | float) for value in variable.load().ravel())


def _unit_of(key: str, attributes: Mapping[str, Any]) -> str | None:
    names = f"{key}_units", f"{key}_unit", "wavelength_units"
    return next(filter(None, (as_text(attributes.get(name)) for name in names)), None)


def _holds_wavelengths(variable: Variable, dimension: str) -> bool:
    """Whether CF's name says so, or this is a band coordinate and more than a count of the bands."""
    if as_text(variable.attributes.get("standard_name")).endswith("radiation_wavelength"):
        return True
    if variable.name != dimension:
        return False
    values = variable.load().astype(np.float64)
    has_unit = nanometres_in(as_text(variable.attributes.get("units"))) is not None
    return bool(has_unit or np.any(values % 1) or values.min() >= 300 and np.any(np.diff(values) != 1))


def _unpacked(variable: Variable) -> np.ndarray:
    gain, offset = _packing(variable)
    return np.asarray(variable.load().astype(np.float64).ravel() * gain + offset)


def _packing(variable: Variable) -> tuple[Any, Any]:
    gain, offset = (as_numbers(variable.attributes.get(key)) for key in ("scale_factor", "add_offset"))
    return gain if len(gain) else 1.0, offset if len(offset) else 0.0


def flag_names(
    source: Source, cube: Variable, dimension: str, neighbours: Sequence[Variable]
) -> tuple[str, ...]:
    """The names of a mask's layers: all of EMIT's, and those of any provider's flags."""
    for variable in neighbours:
        if variable.name == "mask_bands" and variable.shape == (source.band_count,):
            return tuple(as_text(label) for label in variable.load())
    names = band_names(cube, dimension or "band", neighbours, source.band_count)
    if source.band_count == 1:
        names += (cube.name, *(as_text(cube.attributes.get(key)) for key in (OWN_NAME, "long_name")))
        return tuple(flags.name for flags in filter(None, map(flags_named, names)))[:1]
    return tuple(flags.name if (flags := flags_named(name)) else "" for name in names)


def nodata_of(source: Source, cube: Variable) -> tuple[float, ...]:
    return tuple(value for key in _NODATA_KEYS for value in _as_stored(source, cube, key))


def _as_stored(source: Source, cube: Variable, key: str) -> list[float]:
    numbers = as_numbers(cube.attributes.get(key))
    if source.pixels.dtype.kind == "u" and cube.dtype.kind == "i":
        numbers = numbers % 2 ** (8 * cube.dtype.itemsize)
    return list(numbers.tolist())


def read_packing(source: Source, cube: Variable) -> None:
    source.nodata = nodata_of(source, cube)
    source.gain, source.offset = _packing(cube)
    if {np.size(source.gain), np.size(source.offset)} - {1, source.band_count}:
        raise InputError(
            f"{source.name} has a scale_factor or add_offset of the wrong length. Mend the file."
        )
    source.valid_range = _valid_range(source, cube)
    unit = as_text(cube.attributes.get("units", cube.attributes.get("Unit")))
    names = [cube.name, *(as_text(cube.attributes.get(key)) for key in ("standard_name", "long_name"))]
    if is_radiance_unit(unit):
        source.radiance = f"their unit is {unit}"
    elif names_radiance(" ".join(names)):
        source.radiance = "the variable's name says so"
    elif unit.lower() in ("%", "percent"):
        source.notes.append(
            "The values are in percent, and so are the spectra found; --scale 100 converts them."
        )


def _valid_range(source: Source, cube: Variable) -> tuple[float, float] | None:
    """In the units of the values as they are read."""
    cube = replace(cube, attributes={str(key).lower(): value for key, value in cube.attributes.items()})
    keys = [
        key
        for key in ("valid_range", "valid_min", "valid_max")
        if len(numbers_if_any(cube.attributes.get(key)))
    ]
    if not keys:
        return None
    if keys[0] == "valid_range":
        bounds = np.array(_as_stored(source, cube, "valid_range"))
    else:
        ends = (("valid_min", -np.inf), ("valid_max", np.inf))
        bounds = np.array([_as_stored(source, cube, key)[0] if key in keys else end for key, end in ends])
    if len(bounds) != 2 or not bounds[0] < bounds[1]:
        source.warnings.append("The file's valid range is not a low and a high number, and is not used.")
        return None
    undone = cube.attributes.get(UNDONE_PACKING)
    dtype, gain, offset = undone or (cube.dtype, source.gain, source.offset)
    if np.size(gain) > 1 or np.size(offset) > 1 or not np.all(gain):
        return bounds[0], bounds[1]
    gain, offset = float(np.ravel(gain)[0]), float(np.ravel(offset)[0])
    # CF wants stored units, but floats that bound packed integers are unpacked, if they can be.
    floats = np.asarray(cube.attributes[keys[0]]).dtype.kind == "f" and dtype.kind in "iu"
    widest = np.abs((bounds[np.isfinite(bounds)] - offset) / gain).max(initial=0)
    if floats and (gain, offset) != (1, 0) and widest <= 2 ** (8 * dtype.itemsize):
        bounds = np.sort((bounds - offset) / gain)
    if dtype.kind in "iu":  # Half a step more, so that no rounding shuts out the bounds themselves.
        bounds = np.round(bounds) + (-0.5, 0.5) if undone else np.round(bounds)
    low, high = np.sort(bounds * gain + offset) if undone else bounds
    return float(low), float(high)
