"""Choosing the bands to keep, from what the inputs declare and from a look at their values."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.grid import Window
from tiledunmix.readers.parts import Part
from tiledunmix.readers.random_pixels import spread_cells
from tiledunmix.readers.screening import CUSTOMARY_FILL, as_float32, missing
from tiledunmix.readers.source import Source

PROBED_VALUES, MOST_PROBED_VALUES = 8 * 2**20, 512 * 2**20
# A band that is missing from more than this share of pixels goes, so that the pixels can stay.
MOST_MISSING_SHARE = 0.2
# Centres further apart than this share of the usual band spacing are different bands.
WAVELENGTH_TOLERANCE = 0.1
_FEWEST_CELLS = 3
_MOST_PIXELS_PER_CELL = 4096
_FEWEST_PIXELS_PER_INPUT = 32
# A flat spectrum above zero is fill if it is this frequent, and saturation if it is rarer.
_FILL_COUNT, _FILL_SHARE = 16, 0.005


def check_same_bands(sources: Sequence[Source]) -> None:
    first = sources[0]
    for source in sources[1:]:
        if difference := _band_difference(source, first):
            raise InputError(
                f"{source.name} {difference}. Inputs must have the same bands; unmix them apart, and pass "
                "one result's endmembers.csv to the other with --library."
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


class Probe:
    """What a few cells, spread over the inputs, show of the bands and of fill."""

    def __init__(self, parts: Sequence[Part], candidates: np.ndarray) -> None:
        self.candidates = candidates
        self.pixels = 0
        self.flat_values: Counter[float] = Counter()
        self.brightness: dict[str, list[float]] = {}
        self._spectra: Counter[int] = Counter()  # by input
        self._missing: dict[int, np.ndarray] = {}
        self._low = np.full(candidates.sum(), np.inf)
        self._high = -self._low
        self._values_read = fruitful_cells = 0
        for part, cell in spread_cells(parts, 0.5):
            fruitful_cells += self._look(part, cell)
            if self._values_read >= PROBED_VALUES and fruitful_cells >= _FEWEST_CELLS:
                self._look_at_each(parts)
                break

    def _look_at_each(self, parts: Sequence[Part]) -> None:
        """A band may be dead in one input alone, which would cost all of that input's pixels."""
        for part in parts:
            for _, cell in itertools.islice(spread_cells([part], 0.5), _FEWEST_CELLS):
                seen = self._spectra[id(part.source)] >= _FEWEST_PIXELS_PER_INPUT
                if not seen and self._values_read < MOST_PROBED_VALUES:
                    self._look(part, cell)

    def _look(self, part: Part, cell: Window) -> bool:
        """Whether the cell holds a spectrum."""
        self._values_read += cell.size * len(self.candidates)
        fruitful = False
        for stripe in part.stripes(cell):
            stored = part.stored(stripe)
            occupied = ~missing(as_float32(stored[:: 1 + len(stored) // 8]), part.source.nodata).all(axis=0)
            pixels = np.flatnonzero(~part.masked(stripe) & (occupied if occupied.any() else True))
            rows, columns = np.divmod(pixels[:: 1 + len(pixels) // _MOST_PIXELS_PER_CELL], stripe.width)
            fruitful |= self._add(part.source, as_float32(stored[:, rows, columns][self.candidates]))
        return fruitful

    def _add(self, source: Source, values: np.ndarray) -> bool:
        absent = missing(values, (*source.nodata, *CUSTOMARY_FILL))
        values[absent] = np.nan
        low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
        self.pixels += len(low)
        if len(values) > 1:
            self.flat_values.update(low[low == high].tolist())
        if not (spectra := low < high if len(values) > 1 else low == high).any():
            return False
        values = values[:, spectra]
        self._spectra[id(source)] += values.shape[1]
        self._missing[id(source)] = self._missing.get(id(source), 0) + absent[:, spectra].sum(axis=1)
        self._low = np.fmin(self._low, np.fmin.reduce(values, axis=1))
        self._high = np.fmax(self._high, np.fmax.reduce(values, axis=1))
        level = np.nanmedian(np.abs(values[:, :: 1 + values.shape[1] // 16])) * np.median(source.gain)
        self.brightness.setdefault(source.name, []).append(float(level))
        return True

    def drop_bands(self, choice: BandChoice) -> None:
        if not self._spectra:
            return
        share = np.sum(list(self._missing.values()), axis=0) / self._spectra.total()
        choice.drop("without data", self._spread(share == 1))
        for key, count in self._spectra.items():
            if count >= _FEWEST_PIXELS_PER_INPUT:
                share = np.maximum(share, self._missing[key] / count)
        often_missing = self._spread(share > MOST_MISSING_SHARE)
        # When most bands are at fault, it is the pixels that are broken.
        if (often_missing & choice.kept).sum() <= choice.kept.sum() / 2:
            choice.drop("often without data", often_missing)
        constant = self._spread(self._low == self._high)
        # In one pixel, or in pixels all alike, every band is constant.
        if (choice.kept & ~constant).any():
            choice.drop("constant", constant)

    def positive_fill(self) -> tuple[float, ...]:
        least = max(_FILL_COUNT, _FILL_SHARE * self.pixels)
        return tuple(
            value for value, count in self.flat_values.most_common(4) if value > 0 and count >= least
        )

    def _spread(self, flags: np.ndarray) -> np.ndarray:
        """Flags of the probed bands, as flags of all bands."""
        every = np.zeros(len(self.candidates), bool)
        every[self.candidates] = flags
        return every
