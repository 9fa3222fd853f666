"""Sensor noise by band, and the pixels too strange to learn from."""

import numpy as np

# float32 arithmetic on the tiles cannot resolve a cleaner signal than this (80 dB).
LEAST_RELATIVE_NOISE = 1e-4
# A direction that fewer pixels than this span is a glitch, not a material.
FEWEST_PIXELS = 6
# In a small sample, a glitch must also have this many times the mean leverage.
_STRANGE_LEVERAGE = 20
# With fewer pixels for each regressor, a band's regression fits its noise too.
_PIXELS_PER_REGRESSOR = 3
# Shares of the median band's noise: below the first a band is a copy, and no real one is below the second.
_COPIED_NOISE, _LEAST_NOISE = 0.02, 0.1
# The edge is passed by chance, and the bands' noise is itself an estimate: a fixed margin, and deviations.
_EDGE_MARGIN, _EDGE_DEVIATIONS = 1.01, 2


def second_moment(values: np.ndarray) -> np.ndarray:
    return values @ values.T / values.shape[1]


def eigen(moment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues in falling order, and their vectors as columns."""
    eigenvalues, vectors = np.linalg.eigh(moment)
    return np.maximum(eigenvalues[::-1], 0), vectors[:, ::-1]


def band_noise(moment: np.ndarray, pixels: int) -> np.ndarray:
    """Each band's deviation from its regression on the other bands (Bioucas-Dias and Nascimento, 2008).

    With few pixels, a band is regressed on every n-th band only, so that the fit is not exact.
    """
    bands = len(moment)
    level = np.sqrt(np.diag(moment))
    level = np.where(level > 0, level, 1.0)
    groups = -(-bands // max(pixels // _PIXELS_PER_REGRESSOR, 2))
    noise = np.empty(bands)
    for first in range(groups):
        group = np.arange(first, bands, groups)
        correlation = moment[np.ix_(group, group)] / np.outer(level[group], level[group])
        unexplained = 1 / np.diag(np.linalg.inv(correlation + 1e-12 * np.eye(group.size)))
        noise[group] = level[group] * np.sqrt(np.abs(unexplained) * pixels / max(pixels - group.size + 1, 1))
    least = LEAST_RELATIVE_NOISE * np.median(level)
    typical = max(float(np.median(noise)), least)
    # A band that was copied or interpolated from others looks free of noise, but adds nothing.
    noise[noise < _COPIED_NOISE * typical] = typical
    return np.maximum(noise, max(_LEAST_NOISE * typical, least))


def noise_edge(bands: int, pixels: int) -> float:
    """The largest eigenvalue that whitened noise alone reaches (Marchenko and Pastur), with a margin."""
    return (1 + np.sqrt(bands / pixels)) ** 2 * (_EDGE_MARGIN + _EDGE_DEVIATIONS * np.sqrt(2 / pixels))


def leverages(coordinates: np.ndarray) -> np.ndarray:
    """Each pixel's share in the directions it lies along: about 1/n if n like pixels span one alone."""
    return (coordinates * (np.linalg.pinv(coordinates @ coordinates.T, hermitian=True) @ coordinates)).sum(
        axis=0
    )


def ordinary_pixels(values: np.ndarray, most_dimensions: int) -> np.ndarray:
    """Indices of the pixels that are left once saturated pixels and other lone outliers are set aside."""
    bands, pixels = values.shape
    kept = np.arange(pixels)
    moment = second_moment(values)
    for _ in range(FEWEST_PIXELS):
        noise = band_noise(moment, kept.size)
        eigenvalues, vectors = eigen(moment / np.outer(noise, noise))
        rank = int(np.clip((eigenvalues > noise_edge(bands, kept.size)).sum(), 1, most_dimensions))
        shares = leverages(((vectors[:, :rank].T / noise) @ values)[:, kept])
        strange = shares > max(1 / FEWEST_PIXELS, _STRANGE_LEVERAGE * rank / kept.size)
        if not strange.any():
            break
        kept = kept[~strange]
        moment = second_moment(values[:, kept])
    return kept
