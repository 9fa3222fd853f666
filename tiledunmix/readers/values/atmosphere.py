"""What the atmosphere leaves in a cube: bands with no signal, and the absorptions that betray radiance."""

import re

import numpy as np

# Where water vapour may leave no signal, in nm.
WATER_WINDOWS = ((1340, 1445), (1790, 1955))
_SWIR_START = 1000
_FEWEST_PIXELS, _FEWEST_BANDS = 32, 4
_MOST_COMPONENTS = 12
# A band is noise if the other bands explain less than half of its variance, and either what is left is
# this many times the usual, or the band is this much darker than those on both sides of its window.
_NOISE_RATIO, _DARKNESS_RATIO = 5, 10

# Oxygen and water vapour: the absorption and its two shoulders in nm, and the largest share of the shoulders'
# level that radiance keeps there. No surface comes near two of these; leaves keep about 0.85 at 1,130 nm.
_ABSORPTIONS = (
    ((757, 768), (738, 753), (774, 792), 0.8),
    ((925, 960), (845, 890), (990, 1060), 0.65),
    ((1110, 1155), (1020, 1075), (1220, 1270), 0.6),
)
_RADIANCE_UNIT = re.compile(r"(?<![a-z])(sr|ster(adian)?s?)(?![a-z])|flicks?\b", re.IGNORECASE)
_RADIANCE_WORD = re.compile(r"(?<![a-z])(radiances?|rdn)(?![a-z])", re.IGNORECASE)
_REFLECTANCE_WORD = re.compile(
    r"refl|rfl|(?<![a-z])(corr|sr|ref|l2a?)(?![a-z])|atm|atcor|flaash|quac|emissiv", re.IGNORECASE
)


def names_radiance(text: str) -> bool:
    """A name or description that speaks of reflectance too is of something made from radiance."""
    return bool(_RADIANCE_WORD.search(text)) and not _REFLECTANCE_WORD.search(text)


def is_radiance_unit(unit: str) -> bool:
    """Reflectance of water comes in 1/sr, with no watts."""
    return bool(_RADIANCE_UNIT.search(unit) and re.search("w|flick", unit, re.IGNORECASE))


def absorptions_in(spectra: np.ndarray, wavelength: np.ndarray) -> list[float]:
    """Where (band, pixel) spectra dip as sunlight does, in nm, if they do in more than one place."""
    spectrum = np.ma.median(np.ma.masked_invalid(spectra), axis=1).filled(np.nan)
    found = []
    for *ranges, share in _ABSORPTIONS:
        inside, before, after = (
            np.flatnonzero(_within(wavelength, bounds) & np.isfinite(spectrum)) for bounds in ranges
        )
        if not (len(inside) and len(before) and len(after)):
            continue
        lowest = inside[spectrum[inside].argmin()]
        places, levels = (
            [np.median(each[side]) for side in (before, after)] for each in (wavelength, spectrum)
        )
        if min(levels) <= 0:
            continue
        # The dip must lie below both shoulders, as a mere edge between them does not.
        expected = np.exp(np.interp(wavelength[lowest], places, np.log(levels)))
        if spectrum[lowest] < min(share * expected, *levels):
            found.append(float(wavelength[lowest]))
    return found if len(found) > 1 else []


def water_noise(
    spectra: np.ndarray, wavelength: np.ndarray, kept: np.ndarray, patchy: np.ndarray
) -> np.ndarray:
    """Flags for the bands in the water-vapour windows that hold only noise.

    `spectra` has the kept bands. The `patchy` ones were dropped for their gaps, and count as noise.
    """
    noise = np.zeros(len(kept), bool)
    bands = np.flatnonzero(kept)
    windows = [_within(wavelength, bounds) for bounds in WATER_WINDOWS]
    outside = ~np.any(windows, axis=0)[kept]
    spectra = spectra[:, np.isfinite(spectra).all(axis=0)]
    if outside.all() or spectra.shape[1] < _FEWEST_PIXELS or outside.sum() < _FEWEST_BANDS:
        return noise
    variance, unexplained = _variances(spectra, outside)
    loud = unexplained > _NOISE_RATIO**2 * np.median(unexplained[outside])
    level = np.median(spectra, axis=1)
    infrared = np.unique(wavelength[wavelength > _SWIR_START])
    step = np.median(np.diff(infrared)) if len(infrared) > 1 else np.inf
    for window, bounds in zip(windows, WATER_WINDOWS, strict=True):
        if not (inside := window[kept]).any():
            continue
        lost = (window & patchy).sum()
        # Whoever has removed or flagged most of a window has judged the rest too.
        if 2 * (inside.sum() + lost) * step <= bounds[1] - bounds[0]:
            continue
        shoulders = [np.abs(wavelength[kept][outside] - end).argmin() for end in bounds]
        dark = _DARKNESS_RATIO * np.abs(level) < level[outside][shoulders].min()
        noisy = inside & (2 * unexplained > variance) & (loud | dark)
        noise[bands[inside if 2 * noisy.sum() + lost >= inside.sum() else noisy]] = True
    return noise


def _variances(spectra: np.ndarray, outside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band's variance, and what is left of it beyond the main components of the bands outside."""
    count = spectra.shape[1]
    centred = spectra - spectra.mean(axis=1, keepdims=True, dtype=np.float64)
    components = min(_MOST_COMPONENTS, count // 8, int(outside.sum()) // 2)
    axes = np.linalg.eigh(centred[outside] @ centred[outside].T)[1][:, -components:]
    basis = np.linalg.qr(centred[outside].T @ axes)[0]
    residual = centred - centred @ basis @ basis.T
    return (centred**2).sum(axis=1) / (count - 1), (residual**2).sum(axis=1) / (count - 1 - components)


def _within(wavelength: np.ndarray, bounds: tuple[int, int]) -> np.ndarray:
    return (wavelength >= bounds[0]) & (wavelength <= bounds[1])
