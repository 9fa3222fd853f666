"""Library spectra on a cube's bands."""

from dataclasses import dataclass, replace

import numpy as np

from tiledunmix.readers.library.pairing import ON_OWN_BANDS, pair_bands
from tiledunmix.readers.library.spectra import Spectra
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.values.counts import are_counts_of

_FWHM_PER_DEVIATION = 2.3548200450309493
_NODES = np.linspace(-3, 3, 49)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_FLAT_NODES, _FLAT_WEIGHTS = (np.arange(256) + 0.5) / 256 - 0.5, np.full(256, 1 / 256)
_WIDTHS_ADVICE = " If its bands are broad, give their widths with --wavelengths SENSOR or FILE."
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
    if paired := pair_bands(spectra, scene):
        positions, targets, method = paired
        nodes, weights = targets[:, None], np.ones(1)
        spectra, conversion = _as_reflectance(spectra, scene)
        method += conversion
    else:
        assert spectra.wavelength is not None and scene.wavelength is not None
        positions, targets = spectra.wavelength, scene.wavelength
        # Each band is a weighted mean of the straight lines between the library's values.
        offsets, weights, method = _responses(spectra, scene)
        nodes = targets[:, None] + offsets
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


def _responses(spectra: Spectra, scene: Scene) -> tuple[np.ndarray, np.ndarray, str]:
    """Where each of the cube's bands takes the library's values, from its centre, and their weights."""
    assert spectra.wavelength is not None and scene.wavelength is not None
    order = np.argsort(spectra.wavelength)
    known, at_centres = spectra.wavelength[order], (np.zeros((1, 1)), np.ones(1))
    shared = np.sum(_distance(scene.wavelength, known) <= _SAME_BAND)
    within = np.sum((known >= scene.wavelength.min()) & (known <= scene.wavelength.max()))
    if shared > 0.6 * within:
        return *at_centres, ON_OWN_BANDS
    if scene.fwhm is None or len(known) < 2:
        method = "The library is interpolated at the cube's wavelengths, since the cube states no FWHM."
        return *at_centres, method + _WIDTHS_ADVICE * scene.identities.are_broad
    widths = np.gradient(known) if spectra.fwhm is None else spectra.fwhm[order]
    extra = scene.fwhm**2 - np.interp(scene.wavelength, known, np.nan_to_num(widths)) ** 2
    widening = np.sqrt(extra.clip(0))[:, None]
    if scene.identities.are_broad:
        # Filters pass their whole band about evenly, where a Gaussian's tails would reach the red edge.
        return widening * _FLAT_NODES, _FLAT_WEIGHTS, "The library is averaged over the width of each band."
    method = "The library is resampled to the cube's wavelengths and FWHM."
    return (
        (widening / _FWHM_PER_DEVIATION * _NODES, _WEIGHTS, method)
        if extra.max() > 0
        else (*at_centres, method)
    )


def _as_reflectance(spectra: Spectra, scene: Scene) -> tuple[Spectra, str]:
    """Pixels that another program took from the cube's files are counts, with the offset still in them."""
    source = scene.parts[0].source
    if not are_counts_of(source, spectra.values):
        return spectra, ""
    converted = replace(spectra, values=spectra.values * source.gain + source.offset)
    return converted, " Its values are counts, and get the cube's scale and offset."


def spans(scene: Scene, covered: np.ndarray) -> str:
    """The range of the flagged bands within the cube's, for a message."""
    if scene.wavelength is None:
        return ""
    whole = f"{scene.wavelength.min():.0f} to {scene.wavelength.max():.0f} nm"
    part = scene.wavelength[covered]
    return f" ({part.min():.0f} to {part.max():.0f} nm, of {whole})" if len(part) else f" ({whole})"
