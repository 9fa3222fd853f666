"""Bringing a library to the cube's units."""

import math
from collections.abc import Sequence

import numpy as np

from tiledunmix.errors import InputError

# Fractions, percent and × 10,000 differ by even powers of ten, which may be off by the wider margin.
_EVEN_MARGIN, _ODD_MARGIN = 4.0, 2.0
_LARGEST_POWER = 4
_BRIGHTEST_FRACTION, _DARKEST_FRACTION = 2.0, 0.01
# The peaks that part fractions from percent, and percent from scaled integers.
_SCALE_BOUNDS = (_BRIGHTEST_FRACTION, 100 * _BRIGHTEST_FRACTION)
# A spectrum darker than this share of the brightest is shade, and says nothing of the scale.
_SHADE = 0.02
_ALIKE_SHARE = 0.01
# What reflectance is stored times, and how unusual that is, in decades of misfit.
_STORED_SCALES = {1: 0.0, 100: 0.0, 1000: 0.4, 10_000: 0.0}
# How bright scenes are beside the members that resemble them: 0.4 to 1.4 in six scenes and four libraries.
_USUAL_LIGHT, _PLAIN_LIGHT, _POSSIBLE_LIGHT = 0.7, (0.25, 3.0), (1 / 300, 10.0)
# Peak reflectances below these are unusual, though a scene of water has one.
_DIM_LIBRARY, _DIM_SCENE = 0.3, 0.15
_COMPARED = 2000


def scale_kinds(values: np.ndarray, origins: Sequence[str]) -> np.ndarray:
    """Files may differ in scale; those of one kind are judged together, so that a dark spectrum follows."""
    _, file = np.unique(origins, return_inverse=True)
    peaks = np.zeros(file.max() + 1)
    # A few bands of noise, as water vapour leaves, do not make a file's peak.
    np.maximum.at(peaks, file, np.quantile(values, 0.98, axis=1))
    return np.digitize(peaks, _SCALE_BOUNDS)[file]


def reconcile(name: str, spectra: np.ndarray, pixels: np.ndarray) -> tuple[float, str | None]:
    """The factor for `spectra` (spectrum, band), given `pixels` (band, pixel), and a sentence on it."""
    library_peak = float(np.quantile(spectra, 0.99, axis=1).max())
    cube_peak = float(np.quantile(pixels[:, :: 1 + pixels.shape[1] // 2000], 0.99))
    if library_peak <= 1e-3 * _SHADE * min(cube_peak, 1):
        return 1.0, None
    ratio = _brightness_ratio(spectra, pixels)
    scales = f"the library's values reach {library_peak:.4g} and the cube's {cube_peak:.4g}"
    if all(_DARKEST_FRACTION < peak < _BRIGHTEST_FRACTION for peak in (cube_peak, max(library_peak, 1))):
        unlike = not 1 / _EVEN_MARGIN < ratio < _EVEN_MARGIN
        return 1.0, f"The library is used as it is, but check its scale: {scales}." if unlike else None
    for power in sorted(range(-_LARGEST_POWER, _LARGEST_POWER + 1), key=lambda power: power % 2):
        factor, margin = 10.0**power, _ODD_MARGIN if power % 2 else _EVEN_MARGIN
        if 1 / margin < ratio / factor < margin:
            return factor, _stated(factor, scales)
    raise _unrelated(name, scales)


def reconcile_members(name: str, spectra: np.ndarray, pixels: np.ndarray) -> tuple[float, str | None]:
    """As `reconcile`, for a library that holds the scene's materials among many that the scene lacks.

    Each pixel is compared with the members most like it, since most members resemble no pixel.
    """
    pixels = pixels[:, :: 1 + pixels.shape[1] // _COMPARED].astype(np.float64)
    library_peak = float(np.quantile(np.quantile(spectra, 0.8, axis=1), 0.99, method="higher"))
    cube_peak = float(np.quantile(np.quantile(pixels, 0.8, axis=0), 0.99))
    ratio = _light(spectra, pixels)
    scales = f"the library's values reach {library_peak:.4g} and the cube's {cube_peak:.4g}"
    if _PLAIN_LIGHT[0] < ratio < _PLAIN_LIGHT[1]:
        return 1.0, None
    readings = [
        (abs(math.log10(ratio * ours / theirs / _USUAL_LIGHT)) + our_cost + their_cost, theirs / ours)
        for ours, our_cost in _as_reflectance(library_peak, _DIM_LIBRARY)
        for theirs, their_cost in _as_reflectance(cube_peak, _DIM_SCENE)
        if _POSSIBLE_LIGHT[0] < ratio * ours / theirs < _POSSIBLE_LIGHT[1]
    ]
    if not readings:
        raise _unrelated(name, scales)
    _, factor = min(readings)
    if _PLAIN_LIGHT[0] < ratio / factor < _PLAIN_LIGHT[1]:
        return factor, _stated(factor, scales)
    return factor, (
        f"{_stated(factor, scales) or 'The library is used as it is.'} Check its scale: the pixels are then "
        f"{ratio / factor:.2g} times as bright as the members most like them."
    )


def _as_reflectance(peak: float, dim: float) -> list[tuple[int, float]]:
    """The scales on which this peak is a reflectance, each with how unusual that would be."""
    return [
        (scale, cost + max(0, math.log10(dim * scale / peak)))
        for scale, cost in _STORED_SCALES.items()
        if _DARKEST_FRACTION / 10 < peak / scale < _BRIGHTEST_FRACTION
    ]


def _light(spectra: np.ndarray, pixels: np.ndarray) -> float:
    """How much brighter the pixels are than the members most like them in shape; the median of these."""
    spectra = spectra[:: 1 + len(spectra) // _COMPARED]
    lengths, pixel_lengths = np.linalg.norm(spectra, axis=1), np.linalg.norm(pixels, axis=0)
    lit = lengths >= _SHADE**2 * lengths.max()
    likeness = (spectra[lit] / lengths[lit, None]) @ pixels
    alike = np.argsort(likeness, axis=0)[-max(1, round(_ALIKE_SHARE * lit.sum())) :]
    return float(np.median(pixel_lengths / np.median(lengths[lit][alike], axis=0)))


def _stated(factor: float, scales: str) -> str | None:
    change = f"multiplied by {factor:,g}" if factor > 1 else f"divided by {1 / factor:,g}"
    return f"The library is {change} to match the cube's scale: {scales}." if factor != 1 else None


def _unrelated(name: str, scales: str) -> InputError:
    return InputError(
        f"{name} and the cube are on different scales: {scales}, and no usual factor (10 to 10,000) relates "
        "them. Give --scale, and --offset if its counts have one, so that the cube is in the library's units."
    )


def _brightness_ratio(spectra: np.ndarray, pixels: np.ndarray) -> float:
    """How much brighter than each spectrum are the pixels most like it in shape; the median of these."""
    lengths = np.linalg.norm(spectra, axis=1)
    pixel_lengths = np.linalg.norm(pixels.astype(np.float64), axis=0)
    ratios = []
    for spectrum, length in zip(spectra, lengths, strict=True):
        if length >= _SHADE * lengths.max():
            likeness = (spectrum / length) @ pixels / np.maximum(pixel_lengths, np.finfo(float).tiny)
            alike = likeness >= np.quantile(likeness, 1 - _ALIKE_SHARE)
            ratios.append(np.median(pixel_lengths[alike]) / length)
    return float(np.median(ratios))
