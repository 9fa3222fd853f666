"""Wavelengths and band widths, in whatever unit they are stored, as nanometres."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tiledunmix.readers.band_names import role_of
from tiledunmix.readers.source import Source

_NANOMETRES_IN = {
    r"nm|nanomet(er|re)s?": 1.0,
    r"[uµμ]m|micromet(er|re)s?|microns?": 1e3,
    r"mm|millimet(er|re)s?": 1e6,
    r"cm|centimet(er|re)s?": 1e7,
    r"m|met(er|re)s?": 1e9,
    r"å|angstroms?": 0.1,
}
_WAVENUMBER = r"wavenumbers?|cm\^?-1|1/cm"
# No imaging spectrometer ends below 100 nm or reaches 100 µm, which tells the two units apart.
_SHORTEST_NM = 100
# No band is half as wide as its wavelength, or a hundredth as wide as the step to the next.
_WIDEST_SHARE, _NARROWEST_SHARE = 0.5, 0.01
_WITH_UNIT = re.compile(
    r"(\d+\.?\d*)[\s_]*(nm|nanomet(?:er|re)s?|[uµμ]m|micromet(?:er|re)s?|microns?)\b", re.I
)
# As in `Band_450`, R's `X450.5` or `Rrs_443`, where the number must be a wavelength of sunlight.
_AFTER_A_WORD = re.compile(r"([^\W\d]+[ .]?)(\d+(?:\.\d+)?)")
_FIRST_NM, _LAST_NM, _YEARS = 300, 2600, (1970, 2050)


def nanometres_in(unit: str | None) -> float | None:
    """How many nanometres a unit is, or None if the text names no length."""
    text = (unit or "").strip().lower()
    return next((size for name, size in _NANOMETRES_IN.items() if re.fullmatch(name, text)), None)


def unit_in(label: str) -> str | None:
    """The unit in a label such as `Wavelength (µm)`."""
    words = re.findall(rf"{_WAVENUMBER}|[^\W\d_]+", label.lower())
    return next((word for word in words if nanometres_in(word) or re.fullmatch(_WAVENUMBER, word)), None)


def to_nanometres(centres: np.ndarray, widths: Any, unit: str | None) -> tuple[np.ndarray, Any, str | None]:
    """Centres and widths (or None) in nm, and a sentence on any assumption made."""
    if re.fullmatch(_WAVENUMBER, (unit or "").strip().lower()):
        return 1e7 / centres, None if widths is None else 1e7 * widths / centres**2, None
    size, note = nanometres_in(unit), None
    longest = np.nanmax(centres)
    if size is None or not _SHORTEST_NM <= longest * size < 1000 * _SHORTEST_NM * 3:
        fault = "state no unit" if size is None else f"cannot be in the stated unit, {unit}"
        size, name = (1.0, "nm") if longest >= _SHORTEST_NM else (1e3, "µm") if longest > 1e-3 else (1e9, "m")
        note = f"Wavelengths {fault}; {name} is assumed from their size."
    # Rounding keeps 0.4 µm at exactly 400 nm.
    return np.round(centres * size, 7), None if widths is None else np.round(widths * size, 7), note


def _widths_in_nanometres(
    centres: np.ndarray, stored: np.ndarray, declared: np.ndarray
) -> tuple[np.ndarray | None, str | None]:
    """The widths as declared if that is possible, else in the unit in which they are; and any assumption."""
    step = np.median(np.diff(np.sort(centres))) if len(centres) > 1 else 0
    usable = stored > 0

    def possible(widths: np.ndarray) -> bool:
        width = np.median(widths[usable])
        return bool(_NARROWEST_SHARE * step <= width < _WIDEST_SHARE * np.median(centres[usable]))

    if possible(declared):
        return declared, None
    for name, size in (("nm", 1.0), ("µm", 1e3)):
        if possible(widths := np.round(stored * size, 7)):
            return widths, f"The FWHM cannot be in the stated unit; {name} is assumed from its size."
    if np.median(declared[usable]) < step:  # Narrow bands far apart, as of a camera with filters.
        return declared, None
    return None, "The band widths (FWHM) fit no unit and are not used."


def set_wavelengths(
    source: Source, centres: Any, widths: Any = None, unit: str | None = None, width_unit: str | None = None
) -> None:
    """Give a source the wavelengths that its file declares, if they are usable."""
    if centres is None or (unit or "").strip().lower() == "index":
        return
    centres = _without_gaps(source, centres)
    if len(centres) != source.band_count or not np.isfinite(centres).all() or centres.max() <= 0:
        usable = np.count_nonzero(centres > 0)
        source.warnings.append(
            f"{usable} wavelengths are listed for {source.band_count} bands; none is used."
        )
        return
    if widths is not None:
        widths = _without_gaps(source, widths)
        if widths.shape != centres.shape or not np.isfinite(widths).all() or widths.max() <= 0:
            source.notes.append("The band widths (FWHM) are incomplete and are not used.")
            widths = None
    source.wavelength, source.fwhm, note = to_nanometres(centres, widths, unit)
    source.notes += [note] if note else []
    if source.fwhm is not None:
        declared = np.round(widths * size, 7) if (size := nanometres_in(width_unit)) else source.fwhm
        source.fwhm, note = _widths_in_nanometres(source.wavelength, widths, declared)
        source.notes += [note] if note else []


def _without_gaps(source: Source, values: Any) -> np.ndarray:
    """Quality layers and their like have no wavelength, and get zero."""
    values = np.array(values, np.float64).ravel()
    if len(values) == len(source.band_names):
        values[np.isnan(values) & [bool(role_of(name)) for name in source.band_names]] = 0
    return values


def wavelengths_in_names(names: Sequence[str]) -> tuple[np.ndarray | None, str | None]:
    """Wavelengths and their unit, from band names such as `band 3 (429.4 Nanometers)` or `Band_450`."""
    spectral = np.array([not role_of(name) for name in names], bool)
    found, unit = _numbers_in([name for name in names if not role_of(name)])
    if found is None:
        return None, None
    centres = np.zeros(len(names))
    centres[spectral] = found
    return centres, unit


def _numbers_in(names: list[str]) -> tuple[np.ndarray | None, str | None]:
    if not names:
        return None, None
    if len(found := list(filter(None, map(_WITH_UNIT.search, names)))) == len(names):
        return np.array([match[1] for match in found], float), found[0][2]
    if all(re.fullmatch(r"\d+\.\d+|\d{3,}", name) for name in names):
        return np.array(names, float), None
    found = list(filter(None, map(_AFTER_A_WORD.fullmatch, names)))
    if len(found) < len(names) or len({match[1] for match in found}) > 1:
        return None, None
    numbers = np.array([match[2] for match in found], float)
    in_nm = numbers.min() >= _FIRST_NM and numbers.max() <= _LAST_NM
    in_microns = (
        np.any(numbers % 1) and numbers.min() >= _FIRST_NM / 1000 and numbers.max() <= _LAST_NM / 1000
    )
    # Bands cut from a longer cube, and years, go up one by one. Wavelengths that do so span far more.
    counts = len(numbers) > 1 and np.all(np.diff(numbers) == 1) and numbers.max() < 2 * numbers.min()
    is_years = len(numbers) > 1 and numbers.min() >= _YEARS[0] and numbers.max() <= _YEARS[1]
    return (numbers, None) if (in_nm or in_microns) and not counts and not is_years else (None, None)
