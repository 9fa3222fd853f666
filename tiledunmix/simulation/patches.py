"""What changes from place to place in a simulated scene: smooth fields, varying spectra and rare spots."""

import numpy as np

WAVES = 48  # plane waves in each smooth field
MODES = 3  # independent ways in which each material varies
CURVE_TERMS = 6  # cosines across the bands in each of them, so that they are broad, as moisture and age are
SPOT_PIXELS = 20  # a rare material lies in spots of about this size, as roofs and targets do
RIM_WIDTH = 1.0  # pixels over which a spot fades out


class Fields:
    """Independent smooth fields of unit variance."""

    def __init__(
        self, count: int, height: int, width: int, random: np.random.Generator, longest: float | None = None
    ) -> None:
        shape = (count, WAVES)
        # Patches shrink with a small scene, so that it still holds every material.
        longest = longest or np.clip(np.sqrt(height * width) / 2, 8, 250)
        frequency = 2 * np.pi / (longest * 0.2 ** (random.random(shape) ** 2))
        direction = random.uniform(0, 2 * np.pi, shape)
        self._down = frequency * np.sin(direction)
        across = (frequency * np.cos(direction))[..., None] * np.arange(width)
        self._across = np.exp(1j * (across + random.uniform(0, 2 * np.pi, (*shape, 1))))

    def row(self, row: int) -> np.ndarray:
        """As (field, x)."""
        return (np.exp(1j * row * self._down)[:, None] @ self._across)[:, 0].real * np.sqrt(2 / WAVES)


def variation_modes(spectra: np.ndarray, degrees: float, random: np.random.Generator) -> np.ndarray:
    """(material, mode, band): added with unit variance, they turn each spectrum by `degrees` (rms).

    Each is the spectrum times a smooth curve, so dark bands change little. None changes the brightness.
    """
    count, bands = spectra.shape
    cosines = np.cos(np.pi * np.arange(1, CURVE_TERMS + 1)[:, None] * np.linspace(0, 1, bands))
    modes = random.standard_normal((count, MODES, CURVE_TERMS)) @ cosines * spectra[:, None]
    lengths = np.linalg.norm(spectra, axis=1)[:, None, None]
    directions = spectra[:, None] / lengths
    modes -= (modes * directions).sum(axis=2, keepdims=True) * directions
    return modes * np.tan(np.radians(degrees)) * lengths / np.linalg.norm(modes, axis=(1, 2), keepdims=True)


class Spots:
    """Discs that are pure inside and mixed at the rim, and together touch `share` of the pixels."""

    def __init__(self, share: float, height: int, width: int, random: np.random.Generator) -> None:
        pixels = max(share * height * width, 1)
        count = max(round(pixels / SPOT_PIXELS), 1)
        self._radius, self._width = np.sqrt(pixels / count / np.pi), width
        size = np.array([height, width]) - 1
        inset = np.minimum(self._radius, size / 2)
        centres = random.uniform(inset, size - inset, (count, 2)).round()
        self._centres = centres[np.argsort(centres[:, 0])]

    def row(self, row: int) -> np.ndarray:
        """The share of each pixel that a spot covers."""
        first, last = np.searchsorted(self._centres[:, 0], [row - self._radius, row + self._radius])
        cover = np.zeros(self._width)
        for down, across in self._centres[first:last]:
            depth = self._radius - np.hypot(row - down, np.arange(self._width) - across)
            cover = np.maximum(cover, np.minimum(depth / min(RIM_WIDTH, self._radius), 1))
        return cover
