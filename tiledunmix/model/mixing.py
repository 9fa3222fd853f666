"""The laws by which materials mix, each as a change of values after which they mix linearly."""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from tiledunmix.model.arithmetic.compiled import inlined, vectorised

f32 = np.float32
# What reflectance is usually stored times.
_STORED_SCALES = (1, 100, 1000, 10_000)
# A spectrum is out of the law's range if this share of its bands are. Fewer may be bands of mere noise.
_BANDS_OUT = 0.25
# Noise takes a dark band a little below zero.
_LEAST_REFLECTANCE = -0.05


class Mixing(Protocol):
    def to_linear(self, values: np.ndarray) -> np.ndarray: ...

    def from_linear(self, values: np.ndarray) -> np.ndarray: ...

    def for_gain(self, gain: float) -> "Mixing":
        """For values that `gain` turns into those of this one."""


@dataclass(frozen=True)
class Linear:
    def to_linear(self, values: np.ndarray) -> np.ndarray:
        return values

    def from_linear(self, values: np.ndarray) -> np.ndarray:
        return values

    def for_gain(self, gain: float) -> "Linear":
        return self


def _albedo(relative: Any, both: Any, product: Any) -> Any:
    """From the share of the brightest reflectance. Below zero it goes on straight, so noise stays even."""
    share = np.minimum(np.maximum(relative, f32(0)), f32(1))
    rest, turn = f32(1) - share, both * share
    root = rest / (np.sqrt(turn * turn + (f32(1) + product * share) * rest) + turn)
    return f32(1) - root * root + np.minimum(relative, f32(0)) * (f32(1) + product + both + both)


_albedo_of_one = inlined(_albedo)


@vectorised
def _find_albedos(values: np.ndarray, factor: f32, both: f32, product: f32, albedos: np.ndarray) -> None:
    for index in range(values.size):
        albedos[index] = _albedo_of_one(values[index] * factor, both, product)


@dataclass(frozen=True)
class Hapke:
    """Grains mix their single-scattering albedos. These scatter evenly, and show no opposition surge."""

    incidence: float  # degrees
    emission: float
    gain: float = 1.0  # turns values into reflectance factors

    @property
    def _cosines(self) -> tuple[float, float]:
        """Their sum, and four times their product."""
        incident, emitted = math.cos(math.radians(self.incidence)), math.cos(math.radians(self.emission))
        return incident + emitted, 4 * incident * emitted

    @property
    def brightest(self) -> float:
        """The value of grains that absorb nothing."""
        both, product = self._cosines
        return (1 + 2 * both + product) / (4 * both) / self.gain

    def to_linear(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(_albedo(np.asarray(values, np.float64) / self.brightest, *self._cosines))

    def tile_to_linear(self, values: np.ndarray) -> np.ndarray:
        """The same in float32, in one pass."""
        with np.errstate(over="ignore"):  # Pixels that are not valid hold anything.
            values = np.require(values, f32, ["C", "W", "E"])
        albedos = np.empty_like(values)
        _find_albedos(values.ravel(), *map(f32, (1 / self.brightest, *self._cosines)), albedos.ravel())
        return albedos

    def from_linear(self, values: np.ndarray) -> np.ndarray:
        (both, product), albedo = self._cosines, np.minimum(values, 1)
        root = np.sqrt(1 - np.maximum(albedo, 0))
        return np.asarray(self.brightest * albedo / (1 + 2 * both * root + product * root**2))

    def albedo_per_value(self, albedo: np.ndarray) -> np.ndarray:
        """The slope of `to_linear`, where it gives these."""
        (both, product), albedo = self._cosines, albedo.clip(0, 1)
        root = np.sqrt(1 - albedo)
        divisor = 1 + 2 * both * root + product * root**2
        return np.asarray(
            divisor**2 * root / (divisor * root + albedo * (both + product * root)) / self.brightest
        )

    def for_gain(self, gain: float) -> "Hapke":
        return replace(self, gain=self.gain * gain)

    def too_bright(self, spectra: np.ndarray) -> np.ndarray:
        """A flag for each row."""
        return np.asarray((spectra > self.brightest).mean(axis=1) > _BANDS_OUT)

    def negative(self, spectra: np.ndarray) -> np.ndarray:
        return np.asarray((spectra * self.gain < _LEAST_REFLECTANCE).mean(axis=1) > _BANDS_OUT)

    def likely_scale(self, spectra: np.ndarray) -> int | None:
        """The least usual number that leaves most rows no brighter than grains can be, if any does."""
        level = np.quantile(np.quantile(spectra, 1 - _BANDS_OUT, axis=1), 0.9) / self.brightest
        return next((scale for scale in _STORED_SCALES if level <= scale), None)
