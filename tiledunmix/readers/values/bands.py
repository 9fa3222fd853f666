"""The bands to keep, from what the inputs declare."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.band_matching import Bands, by_names
from tiledunmix.readers.band_names import key_of, role_of
from tiledunmix.readers.options import ReadOptions
from tiledunmix.readers.sensors import SENSORS
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import listed

# Gives a flag for each band of an input.
WantedBands = Callable[[Source], np.ndarray]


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


def exclude_bands(sources: Sequence[Source], options: ReadOptions) -> None:
    """Flags them in each input, so that inputs may differ in the bands that are excluded."""
    for low, high in options.excluded_ranges:
        if all(source.wavelength is None for source in sources):
            raise InputError(
                f"--exclude takes wavelengths, and {sources[0].name} states none. Give them with "
                f"--wavelengths{', or exclude bands by name' * any(sources[0].band_names)}."
            )
        for source in sources:
            if source.wavelength is not None:
                _flag(
                    source,
                    "in a range of --exclude",
                    (source.wavelength >= low) & (source.wavelength <= high),
                )
    for name in options.excluded_names:
        found = [_flag(source, "named in --exclude", _named(source, name)) for source in sources]
        # A product's reader has passed over some of its layers already.
        known = role_of(name) or any(each.sensor and SENSORS[each.sensor].band(name) for each in sources)
        if not any(found) and not known:
            names = list(filter(None, sources[0].band_names))
            has = f"Its bands are {listed(names, 16)}" if names else "Its bands have no names"
            raise InputError(
                f"--exclude takes names of bands, or rising ranges in nm such as 1340-1445, and "
                f"{sources[0].name} has no band {name!r}. {has}; --wavelengths SENSOR gives them a sensor's."
            )


def _named(source: Source, name: str) -> np.ndarray:
    flags = np.array([key_of(own) == key_of(name) for own in source.band_names or [""] * source.band_count])
    if not flags.any() and (found := by_names(Bands(1, (name,)), Bands.of(source))) is not None:
        flags[found] = True
    return flags


def _flag(source: Source, reason: str, flags: np.ndarray) -> bool:
    source.bad_bands[reason] = flags | source.bad_bands.get(reason, False)
    return bool(flags.any())


def declared_bands(sources: Sequence[Source]) -> BandChoice:
    """The bands that no input flags."""
    choice = BandChoice(np.ones(sources[0].band_count, bool))
    for source in sources:
        for reason, flags in source.bad_bands.items():
            choice.drop(reason, flags)
    return choice
