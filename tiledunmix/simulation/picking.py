"""Materials for a simulated scene from a spectral library."""

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.model.angles import angles
from tiledunmix.readers.library import Library
from tiledunmix.simulation.materials import FIRST_WAVELENGTH, LAST_WAVELENGTH
from tiledunmix.simulation.recipe import DEFAULT_BANDS, Materials

LEAST_ANGLE = 8.0


def library_materials(library: Library, count: int | None, bands: int | None, seed: int = 0) -> Materials:
    """All of `library`, or `count` of its spectra drawn at random and well apart, on its own scale."""
    spectra, usable, wavelength = on_shared_bands(library, bands)
    names = library.names
    if count is None and not usable.all():
        raise InputError(f"{names[usable.argmin()]!r} in {library.name} is empty. Select another spectrum.")
    chosen = list(range(len(names))) if count is None else well_apart(spectra, usable, count, seed)
    if len(chosen) < (count or 2):
        raise InputError(
            f"Found {len(chosen)} suitable spectra in {library.name}, of {count or 2} needed. Name them with "
            f"--select; without it, only spectra at least {LEAST_ANGLE:g} degrees apart are taken."
        )
    return Materials(tuple(names[row] for row in chosen), np.maximum(spectra[chosen], 0), wavelength)


def on_shared_bands(library: Library, bands: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """All the spectra, flags for those that are not empty, and their wavelengths."""
    wavelength = _shared_wavelengths(library, bands)
    spectra = np.array(
        [
            _on_bands(values, group.wavelength, wavelength)
            for group in library.groups
            for values in group.values
        ]
    )
    return spectra, np.isfinite(spectra).all(axis=1) & (spectra > 0).any(axis=1), wavelength


def _shared_wavelengths(library: Library, bands: int | None) -> np.ndarray | None:
    """Even steps over the part of the built-in range that all the library's files cover."""
    known = [group.wavelength for group in library.groups if group.wavelength is not None]
    if not known and len(library.groups) == 1 and bands is None:
        return None
    if len(known) < len(library.groups):
        raise InputError(
            f"{library.name} has no wavelengths to resample by. Give a single file, and leave out --bands."
        )
    first = max(FIRST_WAVELENGTH, *(wavelength.min() for wavelength in known))
    last = min(LAST_WAVELENGTH, *(wavelength.max() for wavelength in known))
    if first >= last:
        raise InputError(
            f"The spectra of {library.name} share no wavelengths between {FIRST_WAVELENGTH:g} and "
            f"{LAST_WAVELENGTH:g} nm. Choose others."
        )
    return np.linspace(first, last, bands or DEFAULT_BANDS).round(3)


def _on_bands(values: np.ndarray, source: np.ndarray | None, target: np.ndarray | None) -> np.ndarray:
    """Straight lines between the values that are present."""
    if source is None or target is None:
        source = target = np.arange(len(values))
    order = np.argsort(source)
    present = order[np.isfinite(values[order])]
    return (
        np.interp(target, source[present], values[present]) if present.size else np.full(len(target), np.nan)
    )


def well_apart(spectra: np.ndarray, usable: np.ndarray, count: int, seed: int) -> list[int]:
    chosen: list[int] = []
    for row in np.random.default_rng(seed).permutation(np.flatnonzero(usable)):
        if len(chosen) < count and np.all(angles(spectra[chosen], spectra[row]) >= LEAST_ANGLE):
            chosen.append(int(row))
    return chosen
