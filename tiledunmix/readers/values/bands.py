"""The bands to keep, from what the inputs declare."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.source import Source

# Centres further apart than this share of the usual band spacing are different bands.
WAVELENGTH_TOLERANCE = 0.1
# Gives a flag for each band of an input.
WantedBands = Callable[[Source], np.ndarray]


def check_same_bands(sources: Sequence[Source]) -> None:
    first = sources[0]
    for source in sources[1:]:
        if difference := _band_difference(source, first):
            raise InputError(
                f"{source.name} {difference}. Inputs must have the same bands. Unmix them apart; "
                "--like DIR unmixes one under the other's fit, if it has all the bands that the fit uses."
            )


def _band_difference(source: Source, first: Source) -> str | None:
    if source.band_count != first.band_count:
        return f"has {source.band_count} bands, but {first.name} has {first.band_count}"
    if source.wavelength is None and first.wavelength is None:
        return None
    if source.wavelength is None or first.wavelength is None:
        verbs = ("no", "does") if source.wavelength is None else ("its", "does not")
        return f"states {verbs[0]} wavelengths, but {first.name} {verbs[1]}"
    spacing = np.median(np.diff(np.sort(first.wavelength))) if first.band_count > 1 else 0
    apart = np.abs(source.wavelength - first.wavelength)
    if apart[band := int(apart.argmax())] <= WAVELENGTH_TOLERANCE * spacing:
        return None
    here, there = source.wavelength[band], first.wavelength[band]
    return f"has band {band} at {here:g} nm, but {first.name} at {there:g} nm"


@dataclass
class BandChoice:
    kept: np.ndarray  # a flag for each band
    dropped: dict[str, np.ndarray] = field(default_factory=dict)  # reason: indices

    def drop(self, reason: str, flags: np.ndarray) -> None:
        if len(new := np.flatnonzero(flags & self.kept)):
            self.dropped[reason] = np.union1d(self.dropped.get(reason, new), new)
            self.kept = self.kept & ~flags
        if not self.kept.any():
            causes = ", ".join(f"{len(bands)} {why}" for why, bands in self.dropped.items())
            raise InputError(
                f"None of the {len(flags)} bands is left ({causes}). Check the input and --exclude."
            )


def declared_bands(sources: Sequence[Source], exclude: Sequence[tuple[float, float]] | None) -> BandChoice:
    """The bands that no input flags as bad and that the user does not exclude."""
    choice = BandChoice(np.ones(sources[0].band_count, bool))
    for source in sources:
        for reason, flags in source.bad_bands.items():
            choice.drop(reason, flags)
    for low, high in exclude or ():
        if (wavelength := sources[0].wavelength) is None:
            raise InputError(
                f"--exclude takes wavelengths, and {sources[0].name} states none. "
                "Add them to the file, or flag the bands in an ENVI header's bbl."
            )
        choice.drop("in a range of --exclude", (wavelength >= low) & (wavelength <= high))
    return choice
