"""Bringing a library to the cube's units."""

import numpy as np

from tiledunmix.errors import InputError

# Fractions, percent and × 10,000 differ by even powers of ten, which may be off by the wider margin.
_EVEN_MARGIN, _ODD_MARGIN = 4.0, 2.0
_LARGEST_POWER = 4
_BRIGHTEST_FRACTION, _DARKEST_FRACTION = 2.0, 0.01
# The peaks that part fractions from percent, and percent from scaled integers.
SCALE_BOUNDS = (_BRIGHTEST_FRACTION, 100 * _BRIGHTEST_FRACTION)
# A spectrum darker than this share of the brightest is shade, and says nothing of the scale.
_SHADE = 0.02
_ALIKE_SHARE = 0.01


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
            change = f"multiplied by {factor:,g}" if power > 0 else f"divided by {1 / factor:,g}"
            return factor, f"The library is {change} to match the cube's scale: {scales}." if power else None
    raise InputError(
        f"{name} and the cube are on different scales: {scales}, and no usual factor (10 to 10,000) relates "
        "them. Give --scale so that the cube is in the library's units."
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
