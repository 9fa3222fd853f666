"""Library spectra on a cube's bands."""

from dataclasses import dataclass

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.spectra import Spectra
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.text import listed

_FWHM_PER_DEVIATION = 2.3548200450309493
_NODES = np.linspace(-3, 3, 49)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
# Centres this close, in nm, are the same band.
_SAME_BAND = 0.05
# A band further than this many of the library's steps from any of its values lies in a gap.
_GAP_STEPS = 3
# More spectra than this with the same gaps are resampled faster by one matrix.
_FEW_SPECTRA = 32


@dataclass(frozen=True)
class Resampled:
    values: np.ndarray  # (spectrum, band); beyond a spectrum's ends, its end values; NaN if it has none
    covered: np.ndarray  # (spectrum, band): between a spectrum's ends
    bridged: np.ndarray  # (spectrum, band): covered, but in a gap
    method: str


def resample(spectra: Spectra, scene: Scene) -> Resampled:
    if spectra.wavelength is None or scene.wavelength is None:
        positions, targets, method = _by_position(spectra, scene)
        spread = np.zeros(len(targets))
    else:
        positions, targets = spectra.wavelength, scene.wavelength
        spread, method = _spread(spectra, scene)
    # Each band is the Gaussian-weighted mean of the straight lines between the library's values.
    nodes = targets[:, None] + spread[:, None] * _NODES if spread.any() else targets[:, None]
    weights = _WEIGHTS if spread.any() else np.ones(1)
    values = np.full((len(spectra.values), len(targets)), np.nan)
    covered, bridged = np.zeros((2, *values.shape), bool)
    usable = np.isfinite(spectra.values) & np.isfinite(positions)
    alike: dict[bytes, list[int]] = {}
    for row, flags in enumerate(usable):
        alike.setdefault(flags.tobytes(), []).append(row)
    for rows in alike.values():
        present = usable[rows[0]]
        known, slot, repeats = np.unique(positions[present], return_inverse=True, return_counts=True)
        if len(known) < 2:
            continue
        if len(rows) <= _FEW_SPECTRA:
            for row in rows:
                means = np.bincount(slot, spectra.values[row, present]) / repeats
                values[row] = np.interp(nodes, known, means) @ weights
        else:
            shares = _shares(nodes, weights, known)[slot] / repeats[slot, None]
            values[rows] = spectra.values[np.ix_(rows, present)] @ shares
        steps = np.diff(known)
        covered[rows] = (targets >= known[0] - steps[0] / 2) & (targets <= known[-1] + steps[-1] / 2)
        bridged[rows] = covered[rows[0]] & _in_gap(targets, known, steps)
    return Resampled(values, covered, bridged, method)


def _shares(nodes: np.ndarray, weights: np.ndarray, known: np.ndarray) -> np.ndarray:
    """What each of the `known` positions gives to each band, as (position, band)."""
    places = np.interp(nodes, known, np.arange(len(known)))
    below = np.minimum(places.astype(int), len(known) - 2)
    shares, bands = np.zeros((len(known), len(nodes))), np.arange(len(nodes))[:, None]
    np.add.at(shares, (below, bands), weights * (below + 1 - places))
    np.add.at(shares, (below + 1, bands), weights * (places - below))
    return shares


def _in_gap(targets: np.ndarray, known: np.ndarray, steps: np.ndarray) -> np.ndarray:
    step = np.clip(np.searchsorted(known, targets) - 1, 0, len(steps) - 1)
    usual = np.maximum(steps[np.maximum(step - 1, 0)], steps[np.minimum(step + 1, len(steps) - 1)])
    return np.asarray((steps[step] > _GAP_STEPS * usual) & (_distance(targets, known) > _SAME_BAND))


def _distance(points: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """From each point to the nearest of those in rising order."""
    above = np.clip(np.searchsorted(ordered, points), 0, len(ordered) - 1)
    return np.asarray(
        np.minimum(np.abs(ordered[above] - points), np.abs(ordered[np.maximum(above - 1, 0)] - points))
    )


def _spread(spectra: Spectra, scene: Scene) -> tuple[np.ndarray, str]:
    """The deviation of the Gaussian that widens the library's bands to the cube's."""
    assert spectra.wavelength is not None and scene.wavelength is not None
    order = np.argsort(spectra.wavelength)
    known, none = spectra.wavelength[order], np.zeros(len(scene.wavelength))
    shared = np.sum(_distance(scene.wavelength, known) <= _SAME_BAND)
    within = np.sum((known >= scene.wavelength.min()) & (known <= scene.wavelength.max()))
    if shared > 0.6 * within:
        return none, "The library is on the cube's own bands."
    if scene.fwhm is None or len(known) < 2:
        return none, "The library is interpolated at the cube's wavelengths, since the cube states no FWHM."
    widths = np.gradient(known) if spectra.fwhm is None else spectra.fwhm[order]
    extra = scene.fwhm**2 - np.interp(scene.wavelength, known, np.nan_to_num(widths)) ** 2
    return np.sqrt(
        extra.clip(0)
    ) / _FWHM_PER_DEVIATION, "The library is resampled to the cube's wavelengths and FWHM."


def _by_position(spectra: Spectra, scene: Scene) -> tuple[np.ndarray, np.ndarray, str]:
    count, total = spectra.values.shape[1], scene.description["bands"]["total"]
    method = "Library and cube are matched band by band, for want of wavelengths on both."
    if spectra.bands is not None and spectra.bands.max() < max(total, scene.bands.max() + 1):
        return spectra.bands, scene.bands.astype(float), method
    if count == len(scene.bands):
        return np.arange(count), np.arange(count, dtype=float), method
    if count == total:
        return np.arange(count), scene.bands.astype(float), method
    lacking = "The cube" if scene.wavelength is None else "The library"
    raise InputError(
        f"{lacking} states no wavelengths, and {spectra.file} has {count} bands where the cube has {total} "
        f"({len(scene.bands)} kept). Add wavelengths, or give a library on the cube's bands. It holds "
        f"{listed(spectra.names, 4)}. {' '.join(spectra.notes)}"
    )


def spans(scene: Scene, covered: np.ndarray) -> str:
    """The range of the flagged bands within the cube's, for a message."""
    if scene.wavelength is None:
        return ""
    whole = f"{scene.wavelength.min():.0f} to {scene.wavelength.max():.0f} nm"
    part = scene.wavelength[covered]
    return f" ({part.min():.0f} to {part.max():.0f} nm, of {whole})" if len(part) else f" ({whole})"
