"""A look at the values of the inputs, to find dead bands and fill before anything is unmixed."""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from tiledunmix.grid import Window
from tiledunmix.readers.band_names import MOST_BROAD_BANDS
from tiledunmix.readers.layout.parts import Part
from tiledunmix.readers.random_pixels import spread_cells
from tiledunmix.readers.source import Source
from tiledunmix.readers.values.atmosphere import absorptions_in, water_noise
from tiledunmix.readers.values.bands import BandChoice
from tiledunmix.readers.values.screening import CUSTOMARY_FILL, as_float32, missing

PROBED_VALUES, MOST_PROBED_VALUES = 8 * 2**20, 512 * 2**20
# A band that is missing from more than this share of pixels goes, so that the pixels can stay.
MOST_MISSING_SHARE = 0.2
_FEWEST_CELLS = 3
_MOST_PIXELS_PER_CELL = 4096
_FEWEST_PIXELS_PER_INPUT = 32
# A flat spectrum above zero is fill if it is this frequent, and saturation if it is rarer.
_FILL_COUNT, _FILL_SHARE = 16, 0.005
_MOST_FILL_SPECTRA, _FEWEST_REPEATS = 16, 8
# No fraction reaches the first, and no surface is this many times as bright in one band as in most.
_FOREIGN_LEVEL, _FOREIGN_RATIO = 10, 50
# Factors in a header have about six digits.
_FACTOR_TOLERANCE = 1e-4
# Whole spectra are kept to judge the atmosphere by: many from the first cells, a few from each of the rest.
_HELD_SPECTRA, _HELD_PER_CELL = 2048, (256, 8)


class Probe:
    """What a few cells, spread over the inputs, show of the bands and of fill."""

    def __init__(self, parts: Sequence[Part], candidates: np.ndarray) -> None:
        self.candidates = candidates
        self.pixels = 0
        self.flat_values: Counter[float] = Counter()
        self.brightness: dict[str, list[float]] = {}
        self._positive: set[str] = set()  # the inputs with a cell that is mostly above zero
        self._held: list[np.ndarray] = []
        self._stored: dict[int, list[np.ndarray]] = {}  # The same as stored, by input.
        self._scaled_fill: Counter[bytes] = Counter()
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
        fill = self._find_scaled_fill(source, values)
        absent = missing(values, (*source.nodata, *CUSTOMARY_FILL))
        values[absent | fill] = np.nan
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
        if 2 * np.count_nonzero(high[spectra] > 0) > values.shape[1]:
            self._positive.add(source.name)
        count = _HELD_PER_CELL[sum(each.shape[1] for each in self._held) >= _HELD_SPECTRA]
        held = values[:, :: 1 + values.shape[1] // count].copy()
        self._held.append(self._converted(source, held))
        self._stored.setdefault(id(source), []).append(held)
        return True

    def _converted(self, source: Source, values: np.ndarray) -> np.ndarray:
        gain, offset = (
            np.broadcast_to(each, len(self.candidates))[self.candidates, None]
            for each in (source.gain, source.offset)
        )
        return np.asarray(values * gain + offset)

    def _find_scaled_fill(self, source: Source, values: np.ndarray) -> np.ndarray:
        """Fill scaled band by band follows the file's factors, or repeats and is nowhere above zero."""
        fill = np.zeros(values.shape[1], bool)
        if len(values) < 2:
            return fill
        low, high = values.min(axis=0), values.max(axis=0)
        varied = (low < high) & np.isfinite(low) & np.isfinite(high)
        for factors in source.fill_factors:
            if (usable := (factors := factors[self.candidates]) > 0).sum() > 2 and np.ptp(factors[usable]):
                for power in (-1, 1):
                    plain = values[usable] * as_float32(factors[usable, None] ** power)
                    slack = _FACTOR_TOLERANCE * np.abs(plain[0]) + 2 * (source.pixels.dtype.kind in "iu")
                    fill |= varied & (np.ptp(plain, axis=0) <= slack) & (high - low > 10 * slack)
        dark = np.flatnonzero(varied & (high <= 0) & ~fill)
        dark = dark[(self._converted(source, values[:, dark]) <= 0).all(axis=0)]
        keys = {pixel: values[:, pixel].tobytes() for pixel in (*dark, *np.flatnonzero(fill))}
        self._scaled_fill.update(keys.values())
        self._scaled_fill.update(keys[pixel] for pixel in np.flatnonzero(fill))  # These need not repeat.
        fill[dark] = [self._scaled_fill[keys[pixel]] > 1 for pixel in dark]
        return fill

    def stored_sample(self, source: Source) -> np.ndarray:
        """Some of an input's spectra as (band, pixel), NaN where a value is missing."""
        return np.concatenate(self._stored.get(id(source), [np.empty((0, 0))]), axis=1)

    def find_bright_fill(self) -> None:
        """Fill scaled by undeclared factors repeats exactly, and outshines the ground in every band."""
        for held in self._stored.values():
            spectra, counts = np.unique(np.concatenate(held, axis=1), axis=1, return_counts=True)
            repeated = counts >= max(_FEWEST_REPEATS, _FILL_SHARE * counts.sum())
            if repeated.any() and (~repeated).sum() >= _FEWEST_PIXELS_PER_INPUT:
                ground = np.quantile(np.fmax.reduce(spectra[:, ~repeated]), 0.99)
                for at in np.flatnonzero(repeated & (spectra.min(axis=0) > ground)):
                    self._scaled_fill[spectra[:, at].tobytes()] += int(counts[at])

    def fill_spectra(self, kept: np.ndarray) -> tuple[np.ndarray, ...]:
        """Over the kept bands, as stored. Those that are flat there need no listing."""
        common = self._scaled_fill.most_common(_MOST_FILL_SPECTRA)
        spectra = (
            np.frombuffer(key, np.float32)[kept[self.candidates]] for key, count in common if count > 1
        )
        return tuple(spectrum for spectrum in spectra if np.ptp(spectrum))

    def floor(self, source: Source) -> float:
        """As far below zero as the stored values usually are above it, which no noise reaches."""
        plain = source.name in self._positive and not np.any(source.offset) and np.min(source.gain) > 0
        if not plain:
            return -np.inf
        return -float(np.median(self.brightness[source.name]) / np.median(source.gain))

    def absorptions(self, wavelength: np.ndarray | None) -> list[float]:
        """Where the spectra dip as sunlight does, in nm."""
        if wavelength is None or not self._held:
            return []
        return absorptions_in(np.concatenate(self._held, axis=1), wavelength[self.candidates])

    def drop_empty_bands(self, choice: BandChoice) -> None:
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

    def drop_foreign_bands(self, choice: BandChoice) -> None:
        """Among a few bands of fractions, temperatures and codes give themselves away by their size."""
        if self._held and choice.kept.sum() <= MOST_BROAD_BANDS:
            spectra = np.ma.masked_invalid(np.concatenate(self._held, axis=1))
            levels = np.ma.median(spectra, axis=1).filled(0)
            if 0 < (usual := np.median(levels[choice.kept[self.candidates]])) < 1:
                foreign = levels > max(_FOREIGN_LEVEL, _FOREIGN_RATIO * usual)
                choice.drop("far above any reflectance", self._spread(foreign))

    def drop_useless_bands(self, choice: BandChoice, wavelength: np.ndarray | None) -> None:
        if not self._spectra:
            return
        constant = self._spread(self._low == self._high)
        # In one pixel, or in pixels all alike, every band is constant.
        if (choice.kept & ~constant).any():
            choice.drop("constant", constant)
        if wavelength is not None:
            spectra = np.concatenate(self._held, axis=1)[choice.kept[self.candidates]]
            patchy = np.isin(np.arange(len(wavelength)), choice.dropped.get("often without data", ()))
            noise = water_noise(spectra, wavelength, choice.kept, patchy)
            choice.drop("only noise in the water-vapour windows", noise)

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
