"""Reading windows of the canvas, on which every input has its place."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tiledunmix.grid import Window
from tiledunmix.readers import files
from tiledunmix.readers.layout.masks import Mask
from tiledunmix.readers.source import Source
from tiledunmix.readers.values.screening import GAP, MASKED, VALID, Block, Decoder, as_float32

# A block stays in the processor's cache while it is screened and projected.
BLOCK_BYTES = 4 * 2**20
# A stripe is what one call reads from a file: whole chunks, unless they exceed the larger size.
STRIPE_BYTES = 32 * 2**20
LARGEST_STRIPE_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Part:
    """The piece of one source that is unmixed, and its place on the canvas."""

    source: Source
    crop: Window  # in the input
    window: Window  # on the canvas
    masks: tuple[Mask, ...] = ()

    def to_source(self, window: Window) -> Window:
        return window.within(self.window).shifted(self.crop.row, self.crop.column)

    def stored(self, window: Window) -> np.ndarray:
        """The stored values of a window of the canvas; NaN where they are beyond a declared range."""
        with files.reading(self.source.name):
            stored = self.source.pixels.read(self.to_source(window))
        if self.source.valid_range is None:
            return stored
        # Bounds are often stated in double precision, and values stored in single.
        values, (low, high) = as_float32(stored), as_float32(np.array(self.source.valid_range))
        values[(values < low) | (values > high)] = np.nan
        return values

    def masked(self, window: Window) -> np.ndarray:
        flags = np.zeros((window.height, window.width), bool)
        if self.source.clouds is not None:
            with files.reading(self.source.name):
                flags |= self.source.clouds.read(self.to_source(window))[0] > 0
        for mask in self.masks:
            with files.reading(mask.source.name):
                flags |= mask.flags(self.source, self.to_source(window))
        return flags

    def stripes(self, window: Window) -> Iterator[Window]:
        """A window of the canvas in runs of rows that end where the file's chunks do."""
        pixels = self.source.pixels
        row_bytes = window.width * pixels.shape[0] * pixels.dtype.itemsize
        step = min(pixels.chunks[0], max(1, LARGEST_STRIPE_BYTES // row_bytes))
        row, bottom = window.row, window.row + window.height
        while row < bottom:
            past_edge = (row - self.window.row + self.crop.row) % step
            height = min(step * max(1, STRIPE_BYTES // (step * row_bytes)) - past_edge, bottom - row)
            yield Window(row, window.column, height, window.width)
            row += height


class _PartReader:
    """Goes down one part's share of a window, holding one stripe at a time."""

    def __init__(self, part: Part, decoder: Decoder, window: Window) -> None:
        self.part, self.decoder, self.window = part, decoder, window
        self._stripes = part.stripes(window)
        self._stripe = Window(window.row, window.column, 0, window.width)
        self._held: tuple[np.ndarray, np.ndarray] | None = None

    def next_break(self, row: int) -> int | None:
        """The next row at which this part begins, ends or needs a new stripe."""
        if row < self.window.row:
            return self.window.row
        if row >= self._stripe.row + self._stripe.height:
            self._held = None
            if (stripe := next(self._stripes, None)) is None:
                return None
            self._stripe = stripe
        return self._stripe.row + self._stripe.height

    def decode(self, window: Window, values: np.ndarray) -> np.ndarray:
        if self._held is None:
            self._held = self.part.stored(self._stripe), self.part.masked(self._stripe)
        stored, masked = self._held
        rows = window.within(self._stripe).slices[0]
        status = self.decoder.decode(stored[:, rows], values)
        status[masked[rows] & (status == VALID)] = MASKED
        return status


def read_blocks(
    parts: Sequence[Part], decoders: Sequence[Decoder], band_count: int, window: Window
) -> Iterator[Block]:
    """A window of the canvas, top to bottom. Where parts overlap, the first with a valid pixel gives it."""
    readers = [
        _PartReader(part, decoder, shared)
        for part, decoder in zip(parts, decoders, strict=True)
        if (shared := part.window.intersection(window))
    ]
    step = max(1, BLOCK_BYTES // (4 * band_count * window.width))
    # One buffer serves every block: on a Dask worker, fresh memory costs more than the reading.
    buffer = np.zeros(band_count * min(step, window.height) * window.width, np.float32)
    row, bottom = window.row, window.row + window.height
    while row < bottom:
        stop = min(row + step, bottom, *filter(None, (reader.next_break(row) for reader in readers)))
        piece = Window(row, window.column, stop - row, window.width)
        values = buffer[: band_count * piece.size].reshape(band_count, piece.height, piece.width)
        yield Block(piece, values.reshape(band_count, -1), _compose(readers, piece, values).ravel())
        row = stop


def _compose(readers: Sequence[_PartReader], window: Window, values: np.ndarray) -> np.ndarray:
    """Fill `values` (band, row, column) from every part in a window, and return each pixel's status."""
    status = np.full((window.height, window.width), GAP, np.uint8)
    for reader in readers:
        if (piece := reader.window.intersection(window)) is None:
            continue
        rows, columns = piece.within(window).slices
        earlier = status[rows, columns]
        if (earlier == GAP).all():
            earlier[:] = reader.decode(piece, values[:, rows, columns])
        elif (earlier != VALID).any():
            later_values = np.empty((len(values), piece.height, piece.width), np.float32)
            later = reader.decode(piece, later_values)
            np.copyto(values[:, rows, columns], later_values, where=(earlier != VALID) & (later == VALID))
            taken = (earlier == GAP) | (later == VALID)
            earlier[taken] = later[taken]
    return status
