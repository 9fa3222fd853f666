"""What a library holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tiledunmix.readers.screening import CUSTOMARY_FILL, LARGEST_VALUE


@dataclass
class Spectra:
    """Spectra on one set of bands: the content of one file."""

    file: str
    names: list[str]
    values: np.ndarray  # (spectrum, band), NaN where missing
    wavelength: np.ndarray | None = None  # nm
    fwhm: np.ndarray | None = None  # nm
    bands: np.ndarray | None = None  # Zero-based bands of a cube, in files that tiledunmix wrote.
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        values = np.asarray(self.values, np.float64)
        # USGS marks deleted channels with -1.23e34, and does not declare it.
        present = (np.abs(values) < LARGEST_VALUE) & ~np.isin(values, (*CUSTOMARY_FILL, -999))
        self.values = np.where(present, values, np.nan)

    def take(self, rows: Sequence[int]) -> "Spectra":
        return replace(self, names=[self.names[row] for row in rows], values=self.values[list(rows)])


@dataclass(frozen=True)
class Library:
    name: str
    groups: Sequence[Spectra]

    @property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group.names]
