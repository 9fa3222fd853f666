"""A correction of fractions, and of their intervals, that reference data have shown to be needed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

# The half-width of a 90% interval, in deviations.
Z90 = 1.6448536269514722
_TINY = 1e-30
_CENTRING_STEPS = 20
_PURE_SCATTER = 0.5


@dataclass(frozen=True)
class Calibration:
    """Fractions become proportional to `weights * fractions ** power`. Endmembers go by position.

    An endmember's `scatter` is the deviation of the error that remains beyond the posterior's own, where
    its fraction is a half.
    """

    weights: tuple[float, ...]
    power: float
    scatter: tuple[float, ...]

    def fractions(self, fractions: np.ndarray) -> np.ndarray:
        """Corrected fractions, as (..., endmember, pixel)."""
        amounts = self._amounts(fractions)
        return amounts / amounts.sum(axis=-2, keepdims=True)

    def inverse(self) -> Calibration:
        """Its `fractions` undo this one's."""
        weights = tuple(weight ** (-1 / self.power) for weight in self.weights)
        return Calibration(weights, 1 / self.power, self.scatter)

    def maps(self, maps: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A tile's maps, with pixels along the last axis. Those that hold no fractions are passed on."""
        before = np.asarray(maps["abundance"], float)
        mean = self.fractions(before)
        old_lower, old_upper = maps["abundance_lower"], maps["abundance_upper"]
        lower, upper = self._moved(before, old_lower, old_upper)
        # Where nearly all draws agree the interval has no width, and the deviation is left as it is.
        stretch = np.divide(
            upper - lower, old_upper - old_lower, out=np.ones_like(mean), where=old_upper - old_lower > 1e-4
        )
        scatter = np.array(self.scatter)[:, None] * _shape(mean)
        corrected = {
            "abundance": mean,
            "abundance_sd": np.minimum(np.hypot(maps["abundance_sd"] * stretch, scatter), 0.5),
            "abundance_lower": np.maximum(mean - np.hypot(np.maximum(mean - lower, 0), Z90 * scatter), 0),
            "abundance_upper": np.minimum(mean + np.hypot(np.maximum(upper - mean, 0), Z90 * scatter), 1),
        }
        return {**maps, **{name: values.astype(np.float32) for name, values in corrected.items()}}

    def draws(self, draws: np.ndarray) -> np.ndarray:
        """Corrected draws, as (draw, endmember, pixel), about the mean that `maps` gives."""
        mean = self.fractions(draws.mean(axis=0, dtype=float))
        moved = self.fractions(draws)
        # The mean of corrected draws is not quite the corrected mean.
        for _ in range(_CENTRING_STEPS):
            moved *= mean / np.maximum(moved.mean(axis=0), _TINY)
            moved /= moved.sum(axis=1, keepdims=True)
        if not any(self.scatter):
            return moved.astype(draws.dtype)
        # A Dirichlet about each draw adds the scatter, as far as fractions with that mean can hold it.
        room = (moved * (1 - moved)).mean(axis=0).sum(axis=0)
        wanted = np.square(self.scatter) @ ((mean > 0) * _shape(mean) ** 2)
        concentration = np.maximum(room / np.maximum(wanted, 1e-12) - 1, 1)
        amounts = np.random.default_rng(0).standard_gamma(moved * concentration) + _TINY * moved
        return (amounts / amounts.sum(axis=1, keepdims=True)).astype(draws.dtype)

    @staticmethod
    def scatter_to_hold(maps: Mapping[str, np.ndarray], truth: np.ndarray) -> np.ndarray:
        """The least scatter with which each of these intervals would hold its truth."""
        mean = maps["abundance"]
        reach = np.where(truth > mean, maps["abundance_upper"] - mean, mean - maps["abundance_lower"]).clip(0)
        return np.asarray(np.sqrt(np.maximum((truth - mean) ** 2 - reach**2, 0)) / (Z90 * _shape(mean)))

    def to_record(self) -> dict[str, Any]:
        return {
            "weights": [float(weight) for weight in self.weights],
            "power": float(self.power),
            "scatter": [float(deviation) for deviation in self.scatter],
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Calibration:
        return cls(tuple(record["weights"]), record["power"], tuple(record["scatter"]))

    def _amounts(self, fractions: np.ndarray) -> np.ndarray:
        return np.array(self.weights)[:, None] * np.maximum(fractions, 0, dtype=float) ** self.power

    def _moved(self, mean: np.ndarray, *bounds: np.ndarray) -> list[np.ndarray]:
        """Each endmember's bounds, corrected while the others keep their proportions."""
        others = 1 - np.eye(len(mean))
        # In a pure pixel the others have no proportions, and get equal ones.
        padded = np.maximum(mean, 1e-12)
        rest = (others @ self._amounts(padded)) / (others @ padded) ** self.power
        moved = []
        for bound in bounds:
            own = self._amounts(bound)
            moved.append(own / (own + rest * np.maximum(1 - bound, 0, dtype=float) ** self.power))
        return moved


def _shape(mean: np.ndarray) -> np.ndarray:
    """Errors are largest in even mixtures, but do not vanish in pure pixels."""
    return np.asarray(np.sqrt(_PURE_SCATTER**2 + (1 - _PURE_SCATTER**2) * 4 * mean * (1 - mean)))
