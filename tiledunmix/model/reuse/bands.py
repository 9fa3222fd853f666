"""From a new scene's bands and units to those that a fit was made on, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# Spectra that differ by less than this share of their length cannot tell a missing band's value.
_LEAST_DIFFERENCE = 2e-3


@dataclass(frozen=True)
class BandMap:
    positions: np.ndarray  # of each of the scene's bands, among the fit's
    gain: float  # turns the scene's values into the fit's units
    filling: np.ndarray  # (band that the scene lacks, band of the scene)

    @classmethod
    def of(cls, positions: np.ndarray, gain: float, spectra: np.ndarray) -> "BandMap":
        """A band that the scene lacks is read off the mixture of the fit's `spectra` that the others show."""
        spectra = np.nan_to_num(spectra.T)
        lacking = np.delete(spectra, positions, axis=0)
        return cls(positions, gain, lacking @ np.linalg.pinv(spectra[positions], rcond=_LEAST_DIFFERENCE))

    def to_fit(self, values: np.ndarray) -> np.ndarray:
        """For (band, pixel) values."""
        with np.errstate(all="ignore"):  # Pixels that are not valid hold anything.
            values = values if self.gain == 1 else values * np.float32(self.gain)
            bands = np.arange(len(self.positions) + len(self.filling))
            if np.array_equal(self.positions, bands):
                return values
            whole = np.empty((len(bands), values.shape[1]), np.float32)
            whole[self.positions] = values
            whole[np.delete(bands, self.positions)] = self.filling.astype(np.float32) @ values
        return whole

    def to_scene(self, spectra: np.ndarray) -> np.ndarray:
        """For spectra along the last axis."""
        return spectra[..., self.positions] / self.gain

    def to_record(self) -> dict[str, Any]:
        return {"positions": self.positions.tolist(), "gain": self.gain, "filling": self.filling.tolist()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "BandMap":
        positions = np.array(record["positions"])
        return cls(positions, record["gain"], np.reshape(record["filling"], (-1, len(positions))))
