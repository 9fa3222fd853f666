"""Which of a library's values belongs to which of the cube's bands, where it needs no resampling."""

import re

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.band_matching import Bands, by_names, by_wavelengths
from tiledunmix.readers.band_names import place_in_spectrum
from tiledunmix.readers.library.spectra import Spectra
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.text import listed

ON_OWN_BANDS = "The library is on the cube's own bands."
_BY_POSITION = (
    "Library and cube are matched by position, band by band, for want of wavelengths or shared names."
)
_REMEDY = "Give the cube's wavelengths with --wavelengths: a list, a file, or a sensor such as landsat-8."


def pair_bands(spectra: Spectra, scene: Scene) -> tuple[np.ndarray, np.ndarray, str] | None:
    """Places of the library's bands and of the cube's on one axis, and how they were found."""
    own = Bands(spectra.values.shape[1], spectra.band_names, spectra.wavelength, spectra.fwhm)
    cube = scene.identities
    if own.wavelength is not None and cube.wavelength is not None:
        found = by_wavelengths(cube, own, 0) if own.are_broad and cube.are_broad else None
        return None if found is None or found.min() < 0 else (*_placed(own, cube, found), ON_OWN_BANDS)
    if (found := by_names(cube, own)) is None:
        return _by_position(spectra, scene)
    if found.min() < 0:
        raise InputError(
            f"{spectra.file} lacks the cube's {cube.described(np.flatnonzero(found < 0))}: its bands are "
            f"{listed(own.names, 16) or own.described(np.arange(own.count))}. Drop those with --exclude, or "
            "give a library on the cube's bands."
        )
    return *_placed(own, cube, found), "Library and cube are matched by the names of their bands."


def _placed(own: Bands, cube: Bands, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """On the cube's axis, so that a missing value is bridged from its true neighbours."""
    axis = np.arange(cube.count, dtype=float) if cube.wavelength is None else cube.wavelength
    places = np.full(own.count, np.nan)
    places[found] = axis
    return places, axis


def _by_position(spectra: Spectra, scene: Scene) -> tuple[np.ndarray, np.ndarray, str]:
    count, total = spectra.values.shape[1], scene.description["bands"]["total"]
    if spectra.bands is not None and spectra.bands.max() < max(total, scene.bands.max() + 1):
        return spectra.bands, scene.bands.astype(float), _BY_POSITION
    if count in (len(scene.bands), total):
        targets = np.arange(count) if count == len(scene.bands) else scene.bands
        return _order(spectra), targets.astype(float), _BY_POSITION
    lacking, remedy = (
        ("The cube", _REMEDY) if scene.wavelength is None else ("The library", "Add wavelengths.")
    )
    raise InputError(
        f"{lacking} states no wavelengths, and {spectra.file} has {count} bands where the cube has {total} "
        f"({len(scene.bands)} kept). {remedy} Or give a library on the cube's bands. It holds "
        f"{listed(spectra.names, 4)}. {' '.join(spectra.notes)}"
    )


def _order(spectra: Spectra) -> np.ndarray:
    """Headings that were sorted as text, as `B1, B10, B2`, go by their numbers."""
    names = list(spectra.band_names)
    numbers = [place_in_spectrum(re.sub(r"^\D+", "B", name)) for name in names]
    if names and names == sorted(names) and None not in numbers and len(set(numbers)) == len(names):
        return np.argsort(np.argsort(np.array(numbers)))
    return np.arange(spectra.values.shape[1])
