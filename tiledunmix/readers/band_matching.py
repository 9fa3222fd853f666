"""Finding the bands of a stored fit among those of a new input."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import listed

# A sensor's centres move this far between calibrations: a share of the bands' spacing, and in nm.
_DRIFT_SHARE, _MOST_DRIFT = 0.25, 2.5
# A band this many times wider or narrower, or this many times as many bands, are another sensor's.
_MOST_RATIO = 1.5
# An input may lack this share of the fit's bands, as when a few more are flagged on another date.
MOST_LACKING = 0.1
_NUMBER_ONLY = re.compile(r"(band|layer)?[ _]*\d+", re.IGNORECASE)


class Match(NamedTuple):
    positions: np.ndarray  # of each band of the input among the fit's, or -1
    by: str


@dataclass(frozen=True)
class FitBands:
    origin: str  # for messages
    numbers: np.ndarray  # in the input that the fit was made on
    total: int  # of that input's bands
    wavelength: np.ndarray | None
    fwhm: np.ndarray | None
    names: tuple[str, ...]

    def wanted(self, source: Source) -> np.ndarray:
        positions, by = self.match(source)
        self.check_enough(positions[positions >= 0], source.name, f"has, by their {by},")
        return positions >= 0

    def match(self, source: Source) -> Match:
        if self.wavelength is not None and source.wavelength is not None:
            return Match(self._by_wavelength(source, self.wavelength, source.wavelength), "wavelengths")
        own = {_key(name): place for place, name in enumerate(self.names) if not _NUMBER_ONLY.fullmatch(name)}
        if own.keys() & set(map(_key, source.band_names)):
            return Match(_once(np.array([own.get(_key(name), -1) for name in source.band_names])), "names")
        places = {int(number): place for place, number in enumerate(self.numbers)}
        if source.band_numbers is not None or source.band_count == self.total:
            numbers = range(source.band_count) if source.band_numbers is None else source.band_numbers
            return Match(np.array([places.get(int(number), -1) for number in numbers]), "order")
        if source.band_count == len(self.numbers):
            return Match(np.arange(source.band_count), "order")
        raise self._another_sensor(
            f"{source.name} has {source.band_count} bands and the fit's input had {self.total}, with no "
            "wavelengths or names in both to match them by"
        )

    def check_enough(self, positions: np.ndarray, name: str, verb: str) -> None:
        lacking = np.delete(np.arange(len(self.numbers)), positions)
        if len(lacking) > MOST_LACKING * len(self.numbers):
            raise self._another_sensor(
                f"{name} {verb} only {len(positions)} of the fit's {len(self.numbers)} bands, and lacks "
                f"{self.described(lacking)}"
            )

    def described(self, positions: np.ndarray) -> str:
        if self.wavelength is not None:
            return listed([f"{centre:g} nm" for centre in self.wavelength[positions]], 4)
        names = self.names or [f"band {number}" for number in self.numbers]
        return listed([names[position] for position in positions], 4)

    def _by_wavelength(self, source: Source, own: np.ndarray, given: np.ndarray) -> np.ndarray:
        if source.band_count > _MOST_RATIO * self.total and source.band_count > self.total + 4:
            raise self._another_sensor(
                f"{source.name} has {source.band_count} bands, and the fit's input had {self.total}"
            )
        apart = np.abs(given[:, None] - own)
        reach = min(_DRIFT_SHARE * np.median(np.diff(np.sort(own))), _MOST_DRIFT)
        nearest = apart.argmin(axis=1)
        # Where detectors overlap, two bands may be nearest to one.
        mutual = apart.argmin(axis=0)[nearest] == np.arange(len(given))
        positions = np.where(mutual & (apart.min(axis=1) <= reach), nearest, -1)
        if self.fwhm is not None and source.fwhm is not None and (found := positions >= 0).any():
            theirs, ours = np.median(source.fwhm[found]), np.median(self.fwhm[positions[found]])
            if max(theirs, ours) > _MOST_RATIO * min(theirs, ours) > 0:
                raise self._another_sensor(
                    f"the bands of {source.name} are {theirs:.3g} nm wide, and the fit's {ours:.3g} nm"
                )
        return positions

    def _another_sensor(self, cause: str) -> InputError:
        return InputError(
            f"The fit of {self.origin} cannot be used here: {cause}. --like needs the same sensor's bands. "
            "For another sensor, give the fit's library, or its members.csv with --classes endmember, to "
            "--library, which resamples it."
        )


def _key(name: str) -> str:
    return name.strip().casefold()


def _once(positions: np.ndarray) -> np.ndarray:
    """Of bands that share a name, the first."""
    firsts = np.unique(positions, return_index=True)[1]
    return np.where(np.isin(np.arange(len(positions)), firsts), positions, -1)
