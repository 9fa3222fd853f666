"""Turning stored values into spectra, and telling data from fill."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tiledunmix.grid import Window, split
from tiledunmix.readers.text import counted

# What a pixel is. GAP marks ground that no input covers.
VALID, NODATA, PARTIAL, FILL, MASKED, GAP = range(6)
REASONS = {NODATA: "nodata", PARTIAL: "nodata in some bands", FILL: "undeclared fill", MASKED: "masked"}

# Fill so customary that it is never taken for a measurement, whether declared or not.
CUSTOMARY_FILL = (-9999.0, -32767.0, -32768.0)
# Beyond this lie the fills near the ends of float32, which headers round in many ways.
LARGEST_VALUE = 1e30
_TRANSPOSED_PIXELS = 256


@dataclass(frozen=True)
class Block:
    """Every pixel of a window, row by row. Invalid pixels hold arbitrary values.

    The next block of the same read reuses the memory of `values`: copy what must last.
    """

    window: Window
    values: np.ndarray  # (band, pixel) float32
    status: np.ndarray  # (pixel,)

    @property
    def valid(self) -> np.ndarray:
        return np.asarray(self.status == VALID)

    @property
    def left_out(self) -> dict[str, int]:
        counts = np.bincount(self.status, minlength=GAP + 1)
        return {reason: int(counts[status]) for status, reason in REASONS.items() if counts[status]}


def left_out_warnings(counts: Mapping[str, int]) -> list[str]:
    """Warnings about pixels left out for reasons that the user may not expect."""
    explanations = {
        REASONS[FILL]: "left out as undeclared fill (one value in every band, perhaps scaled band by band, "
        "or a customary fill such as -9999). Give --nodata to declare the value.",
        REASONS[PARTIAL]: "left out for NaN or nodata in some bands. If the same bands are at fault each "
        "time, drop them with --exclude.",
    }
    return [
        f"{counted(counts[key], 'pixel')} {text}" for key, text in explanations.items() if counts.get(key)
    ]


def missing(values: np.ndarray, nodata: tuple[float, ...]) -> np.ndarray:
    """Which of these float32 values are no measurement."""
    absent = ~(np.abs(values) < LARGEST_VALUE)
    for value in nodata:
        absent |= values == value
    return absent


def as_float32(stored: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return stored.astype(np.float32)


@dataclass(frozen=True)
class Decoder:
    """How one input's stored values become spectra."""

    runs: tuple[tuple[int, int], ...]  # The kept bands, as (start, stop) of each unbroken run.
    nodata: tuple[float, ...]
    padding: float | None
    positive_fill: tuple[float, ...]  # A flat spectrum above zero is saturation, unless it is one of these.
    gain: np.ndarray | None  # (band, 1) or (1, 1)
    offset: np.ndarray | None
    fill_spectra: tuple[np.ndarray, ...] = ()  # Fill that was scaled band by band, as stored.
    floor: float = -np.inf  # A pixel that stays below this in every band is such fill too.

    def decode(self, stored: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Fill `values` (band, row, column) from `stored`, and return each pixel's status."""
        status = np.full(stored.shape[1:], NODATA, np.uint8)
        start, stop = self._occupied_columns(stored)
        if start == stop:
            return status
        stored, values = stored[:, :, start:stop], values[:, :, start:stop]
        with np.errstate(over="ignore", invalid="ignore"):
            self._copy(stored, values)
            status[:, start:stop] = self._status(values)
            if self.gain is not None:
                values *= self.gain[..., None]
            if self.offset is not None:
                values += self.offset[..., None]
        return status

    def _copy(self, stored: np.ndarray, values: np.ndarray) -> None:
        # Pixel-interleaved values are transposed a few pixels at a time, within the fastest cache.
        window = Window(0, 0, *stored.shape[1:])
        shape = max(1, _TRANSPOSED_PIXELS // window.width), _TRANSPOSED_PIXELS
        interleaved = stored.strides[0] < stored.strides[2]
        for piece in split(window, shape) if interleaved else [window]:
            band = 0
            for first, last in self.runs:
                values[band : band + last - first, *piece.slices] = stored[first:last, *piece.slices]
                band += last - first

    def _occupied_columns(self, stored: np.ndarray) -> tuple[int, int]:
        """Three bands find the margins, so that the other bands are never read there."""
        bands = [self.runs[0][0], sum(self.runs[len(self.runs) // 2]) // 2, self.runs[-1][1] - 1]
        occupied = np.flatnonzero(~missing(as_float32(stored[bands]), self.nodata).all(axis=(0, 1)))
        return (int(occupied[0]), int(occupied[-1]) + 1) if len(occupied) else (0, 0)

    def _status(self, values: np.ndarray) -> np.ndarray:
        # Two reductions clear nearly every pixel; only the doubtful ones are looked at band by band.
        low, high = values.min(axis=0), values.max(axis=0)
        flat = (low == high) & (len(values) > 1)
        status = np.full(low.shape, VALID, np.uint8)
        status[missing(low, CUSTOMARY_FILL) | flat & ((low <= 0) | missing(low, self.positive_fill))] = FILL
        status[missing(low, self.nodata) | missing(high, self.nodata)] = PARTIAL
        for value in self.nodata:
            if (straddling := (low < value) & (value < high)).any():
                status[straddling & (values == value).any(axis=0)] = PARTIAL
        if (partial := status == PARTIAL).any():
            # As in the margins: missing at both ends and in the middle means missing throughout.
            status[partial & missing(values[[0, len(values) // 2, -1]], self.nodata).all(axis=0)] = NODATA
        scaled_fill = (high < self.floor) & (status == VALID)
        for spectrum in self.fill_spectra:
            if (alike := (low == spectrum.min()) & (high == spectrum.max())).any():
                scaled_fill[alike] |= (values[:, alike] == spectrum[:, None]).all(axis=0)
        status[scaled_fill] = FILL
        if self.padding is not None:
            status[flat & (low == self.padding)] = NODATA
        return status
