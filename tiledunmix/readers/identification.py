"""Completing what a file says of its bands: their scale, their sensor, their wavelengths and their roles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.band_matching import BY_POSITION, Bands, by_names, by_wavelengths
from tiledunmix.readers.band_names import (
    MOST_BROAD_BANDS,
    PANCHROMATIC,
    THERMAL,
    are_times,
    is_band_name,
    key_of,
    keys_of,
    role_of,
)
from tiledunmix.readers.sensors import SENSORS, Band, sensor_of, widths_at
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import counted, listed
from tiledunmix.readers.wavelengths import set_wavelengths

# In nm. Beside a few bands of reflected sunlight, one beyond the second is of emitted heat.
_SUNLIGHT, _HEAT = 1000, 3000


def identify_bands(sources: Sequence[Source], wavelengths: Any) -> None:
    """`wavelengths` is the option, as `ReadOptions` holds it. A list is in the first input's order."""
    for source in sources:
        _identify(source, wavelengths, sources[0])


def _identify(source: Source, wavelengths: Any, first: Source) -> None:
    names = source.band_names or ("",) * source.band_count
    if are_times(names):
        if wavelengths is None:
            raise InputError(
                f"The third axis of {source.name} is time ({listed(names, 3)}), and only the bands of one "
                "date can be unmixed. Give those; if these layers are bands, say so with --wavelengths."
            )
        source.band_names, names = (), ("",) * source.band_count
    # A cube that is thermal throughout is meant to be unmixed.
    if set(roles := list(map(role_of, names))) != {THERMAL}:
        _set_aside(source, roles)
    if isinstance(wavelengths, str):
        _as_sensor(source, wavelengths, f"--wavelengths {wavelengths}")
    elif wavelengths is not None:
        _as_listed(source, _in_own_order(source, first) or wavelengths)
    elif source.wavelength is None and (sensor := sensor_of(files.name_of(source.name), names)):
        _as_sensor(source, sensor, f"{sensor}, which the names point to")
    if source.wavelength is not None:
        _set_heat_aside(source, source.wavelength)
        _add_widths(source, source.wavelength)


def _set_aside(source: Source, roles: list[str | None]) -> None:
    for role in filter(None, dict.fromkeys(roles)):
        source.bad_bands[role] = np.array([each == role for each in roles]) | source.bad_bands.get(
            role, False
        )


def _spectral(source: Source) -> np.ndarray:
    """The layers that may have a wavelength."""
    names = source.band_names or ("",) * source.band_count
    return np.array([not role_of(name) for name in names]) & ~np.asarray(source.bad_bands.get("alpha", False))


def _as_sensor(source: Source, name: str, origin: str) -> None:
    places = np.flatnonzero(_spectral(source))
    names = [source.band_names[place] for place in places] if source.band_names else []
    named = keys_of(names) and any(map(is_band_name, names))
    if named and _may_only_count(names, name):
        source.warnings.append(
            f"The names {names[0]} to {names[-1]} are taken to count the bands of the file."
        )
        named = False
    bands = _by_name(source, name, names) if named else _by_centre(source, name, places)
    bands = bands or _by_count(source, name, len(places))
    source.wavelength, source.fwhm = np.zeros((2, source.band_count))
    roles: list[str | None] = [None] * source.band_count
    all_names = list(source.band_names or [""] * source.band_count)
    for place, band in zip(places, bands, strict=True):
        source.wavelength[place], source.fwhm[place], roles[place] = band.centre, band.width, band.role
        all_names[place] = all_names[place] if named else band.name
    _set_aside(source, roles)
    source.sensor, source.band_names = name, tuple(all_names)
    source.notes.append(f"The wavelengths and widths are those of {origin}.")


def _may_only_count(names: list[str], sensor: str) -> bool:
    """Many programs write `B1`, `B2` and so on for any stack. These are not the names of a usual one."""
    keys, stacks = keys_of(names), SENSORS[sensor].stacks_of(len(names))
    usual = [[key_of(band.name) for band in stack] for stack in stacks]
    return keys == [f"b{number + 1}" for number in range(len(names))] and bool(usual) and keys not in usual


def _by_name(source: Source, sensor: str, names: list[str]) -> list[Band]:
    bands = SENSORS[sensor].bands
    centres = np.array([0 if band.role == PANCHROMATIC else band.centre for band in bands])
    positions = by_names(
        Bands(len(names), tuple(names)), Bands(len(bands), tuple(b.name for b in bands), centres)
    )
    if positions is None or positions.min() < 0:
        unknown = names if positions is None else np.array(names)[positions < 0].tolist()
        raise InputError(
            f"{source.name} has {listed(unknown)}, which {sensor} lacks: its bands are "
            f"{listed([band.name for band in bands], 13)}. Give --wavelengths another sensor, or the centres."
        )
    return [bands[position] for position in positions]


def _by_centre(source: Source, sensor: str, places: np.ndarray) -> list[Band]:
    """Nothing, unless the input states this sensor's wavelengths already."""
    if source.wavelength is None:
        return []
    bands = SENSORS[sensor].bands
    own = Bands(len(bands), (), *np.array([(band.centre, band.width) for band in bands]).T)
    found = by_wavelengths(Bands(len(places), (), source.wavelength[places]), own, 0)
    return [bands[position] for position in found] if found.min() >= 0 else []


def _by_count(source: Source, sensor: str, count: int) -> list[Band]:
    if not (stacks := SENSORS[sensor].stacks_of(count)):
        raise InputError(
            f"{source.name} has {counted(count, 'band')} without names, and no usual choice of the bands of "
            f"{sensor} has as many. Give --wavelengths their centres in nm, in the file's order."
        )
    said = [", ".join(band.name for band in stack) for stack in stacks]
    taken = f"The bands are taken {BY_POSITION} as {said[0]}."
    if len(stacks) > 1:
        source.warnings.append(f"{taken} If they are {said[1]}, give --wavelengths their centres.")
    else:
        source.notes.append(taken)
    return stacks[0]


def _in_own_order(source: Source, first: Source) -> list[Any] | None:
    """The first input's centres and widths, for a later one that names the same bands."""
    found = by_names(Bands(source.band_count, source.band_names), Bands(first.band_count, first.band_names))
    if source is first or found is None or first.wavelength is None:
        return None
    if (found := found[_spectral(source)]).min() < 0:
        raise InputError(
            f"--wavelengths lists the bands of {first.name}, and {source.name} has others. Unmix them apart."
        )
    pairs = first.wavelength if first.fwhm is None else np.column_stack([first.wavelength, first.fwhm])
    return list(pairs[found])


def _as_listed(source: Source, centres: Sequence[Any]) -> None:
    given, spectral = np.array(centres), _spectral(source)
    if len(given) not in (source.band_count, spectral.sum()):
        raise InputError(
            f"--wavelengths gives {counted(len(given), 'band')}, and {source.name} has {source.band_count}. "
            "Give a centre for each, in the file's order."
        )
    every = np.zeros((source.band_count, given[0].size))
    every[spectral if len(given) < source.band_count else ...] = given.reshape(len(given), -1)
    set_wavelengths(source, every[:, 0], every[:, 1] if given.ndim == 2 else source.fwhm, "nm")
    source.notes.append("The wavelengths are those of --wavelengths.")


def _set_heat_aside(source: Source, wavelength: np.ndarray) -> None:
    if source.band_count <= 2 * MOST_BROAD_BANDS and ((wavelength > 0) & (wavelength < _SUNLIGHT)).any():
        _set_aside(source, [THERMAL if centre > _HEAT else None for centre in wavelength])


def _add_widths(source: Source, wavelength: np.ndarray) -> None:
    known = wavelength > 0
    if source.fwhm is None and known.sum() <= MOST_BROAD_BANDS and (found := widths_at(wavelength[known])):
        source.fwhm = np.zeros(source.band_count)
        source.fwhm[known] = found[1]
        source.notes.append(
            f"No band widths are stated. The centres are those of {found[0]}, and so its widths are used."
        )
