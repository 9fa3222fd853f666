"""Finding one set of bands among another: by their wavelengths, else by their names."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.band_names import COMMON_NAMES, MOST_BROAD_BANDS, keys_of
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import listed

# In every sentence that says so, by which a run knows to show it.
BY_POSITION = "by position"
# A sensor's centres move this far between calibrations: a share of the bands' spacing, and in nm.
_DRIFT_SHARE, _MOST_DRIFT = 0.25, 2.5
# A band this many times wider or narrower, or this many times as many bands, are another sensor's.
_MOST_RATIO = 1.5
# An input may lack this share of the fit's bands, as when a few more are flagged on another date.
MOST_LACKING = 0.1
# A broad band is the same on two satellites within this share of its width; of its centre, by the same name.
_WIDTH_SHARE, _CENTRE_SHARE = 0.25, 0.01


@dataclass(frozen=True)
class Bands:
    """What identifies the layers of an input, a library or a fit. One with no wavelength has zero."""

    count: int
    names: tuple[str, ...] = ()
    wavelength: np.ndarray | None = None
    fwhm: np.ndarray | None = None

    @classmethod
    def of(cls, source: Source) -> "Bands":
        return cls(source.band_count, source.band_names, source.wavelength, source.fwhm)

    @property
    def spectral_count(self) -> int:
        return self.count if self.wavelength is None else int(np.count_nonzero(self.wavelength))

    @property
    def are_broad(self) -> bool:
        return self.spectral_count <= MOST_BROAD_BANDS

    @property
    def spacing(self) -> float:
        centres = np.zeros(0) if self.wavelength is None else np.sort(self.wavelength[self.wavelength > 0])
        return float(np.median(np.diff(centres))) if len(centres) > 1 else 0

    def described(self, positions: np.ndarray) -> str:
        if self.wavelength is None:
            return listed([self.names[at] if self.names else f"band {at}" for at in positions], 4)
        centres = [f"{centre:g} nm" for centre in self.wavelength[positions]]
        if self.are_broad and keys_of(self.names):
            centres = [f"{self.names[at]} at {centre}" for at, centre in zip(positions, centres, strict=True)]
        return listed(centres, 4)


def by_wavelengths(wanted: Bands, offered: Bands, reach: float) -> np.ndarray:
    """The position of each wanted band among those offered, or -1. Broad bands have more than `reach` nm."""
    assert wanted.wavelength is not None and offered.wavelength is not None
    reaches = np.full((wanted.count, offered.count), reach)
    if wanted.are_broad and offered.are_broad:
        # Of two sensors, a narrow band may lie in the middle of a broad one.
        widths = [
            np.full(each.count, np.inf) if each.fwhm is None else each.fwhm for each in (wanted, offered)
        ]
        reaches = np.maximum(reaches, _WIDTH_SHARE * np.nan_to_num(np.minimum.outer(*widths), posinf=0))
        if (ours := keys_of(wanted.names)) and (theirs := keys_of(offered.names)):
            same_name = np.array(ours)[:, None] == np.array(theirs)
            reaches = np.maximum(reaches, same_name * _CENTRE_SHARE * offered.wavelength)
    return _nearest(wanted.wavelength, offered.wavelength, reaches)


def by_names(wanted: Bands, offered: Bands) -> np.ndarray | None:
    """The same by names, where `red` also finds a band by its wavelength. None if they find no band."""
    ours, theirs = keys_of(wanted.names), keys_of(offered.names)
    places = {key: place for place, key in enumerate(theirs) if key}
    positions = np.array([places.get(key, -1) for key in ours or [""] * wanted.count])
    if wanted.are_broad and offered.are_broad and (wanted.wavelength is None) != (offered.wavelength is None):
        (centres, reach), (others, other_reach) = _nominal(wanted, ours), _nominal(offered, theirs)
        centres[positions >= 0], others[positions[positions >= 0]] = 0, 0
        positions = np.maximum(positions, _nearest(centres, others, reach[:, None] + other_reach))
    return positions if positions.max() >= 0 else None


def _nominal(bands: Bands, keys: list[str]) -> np.ndarray:
    """The centres, and how far from them the true ones may be."""
    if bands.wavelength is not None:
        return np.array([bands.wavelength, np.zeros(bands.count)])
    return np.array([COMMON_NAMES.get(key, (0, 0)) for key in keys or [""] * bands.count], float).T


def _nearest(wanted: np.ndarray, offered: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    apart = np.abs(wanted[:, None] - offered)
    apart[(apart > reaches) | (wanted[:, None] == 0) | (offered == 0)] = np.inf
    nearest = apart.argmin(axis=1)
    # Where detectors overlap, two bands may be nearest to one.
    mutual = apart.argmin(axis=0)[nearest] == np.arange(len(wanted))
    return np.where(mutual & np.isfinite(apart.min(axis=1)), nearest, -1)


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

    @property
    def bands(self) -> Bands:
        return Bands(len(self.numbers), self.names, self.wavelength, self.fwhm)

    def match(self, source: Source) -> Match:
        if self.wavelength is not None and source.wavelength is not None:
            return Match(self._by_wavelength(source), "wavelengths")
        if (positions := by_names(Bands.of(source), self.bands)) is not None:
            return Match(positions, "names")
        places = {int(number): place for place, number in enumerate(self.numbers)}
        if source.band_numbers is not None or source.band_count == self.total:
            numbers = range(source.band_count) if source.band_numbers is None else source.band_numbers
            return Match(np.array([places.get(int(number), -1) for number in numbers]), "order")
        if source.band_count == len(self.numbers):
            return Match(np.arange(source.band_count), "order")
        raise self._another_sensor(
            f"{source.name} has {source.band_count} bands and the fit's input had {self.total}, with no "
            "wavelengths or names in both to match them by (--wavelengths gives them)"
        )

    def check_enough(self, positions: np.ndarray, name: str, verb: str) -> None:
        lacking = np.delete(np.arange(len(self.numbers)), positions)
        if len(lacking) > MOST_LACKING * len(self.numbers):
            raise self._another_sensor(
                f"{name} {verb} only {len(positions)} of the fit's {len(self.numbers)} bands, and lacks "
                f"{self.described(lacking)}"
            )

    def described(self, positions: np.ndarray) -> str:
        return replace(self.bands, names=self.names or tuple(f"band {n}" for n in self.numbers)).described(
            positions
        )

    def _by_wavelength(self, source: Source) -> np.ndarray:
        given = Bands.of(source)
        if given.spectral_count > max(_MOST_RATIO * self.total, self.total + 4):
            raise self._another_sensor(
                f"{source.name} has {source.band_count} bands, and the fit's input had {self.total}"
            )
        positions = by_wavelengths(given, self.bands, min(_DRIFT_SHARE * self.bands.spacing, _MOST_DRIFT))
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
