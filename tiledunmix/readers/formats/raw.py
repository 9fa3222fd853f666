"""Values that lie in a file as they would in memory."""

import gzip
import mmap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Window
from tiledunmix.readers import files

_BANDS_MAPPED = 16


@dataclass(frozen=True)
class RawPixels:
    location: str
    shape: tuple[int, int, int]
    dtype: np.dtype
    offset: int
    strides: tuple[int, int, int]  # bytes from one band, row and column to the next
    gzipped: bool = False

    @property
    def chunks(self) -> tuple[int, int]:
        if self.gzipped:
            return self.shape[1:]
        if self.strides[1] < self.strides[2]:
            # Column-major: runs of rows lie together.
            return min(64, self.shape[1]), 1
        return (1, self.shape[2]) if storage.is_remote(self.location) else (1, 1)

    @property
    def end(self) -> int:
        """The size that the file must have."""
        last = sum((size - 1) * step for size, step in zip(self.shape, self.strides, strict=True))
        return self.offset + last + self.dtype.itemsize

    def read(self, window: Window) -> np.ndarray:
        # The system reads far ahead around a mapped page, which a sample of single rows must avoid.
        single_row = window.height == 1 and self.chunks == (1, 1)
        if single_row or self.gzipped or storage.is_remote(self.location):
            return self._fetched(window)
        if self.strides[0] < max(self.strides):
            return self._mapped(window)
        if 2 * window.width > self.shape[2] and self.chunks == (1, 1):
            return self._fetched(window)
        # Each band of a BSQ file lies elsewhere and may bring 2 MB of pages along, so few are held at once.
        values = np.empty((self.shape[0], window.height, window.width), self.dtype)
        for band in range(0, len(values), _BANDS_MAPPED):
            values[band : band + _BANDS_MAPPED] = self._mapped(window)[band : band + _BANDS_MAPPED]
        return values

    def _mapped(self, window: Window) -> np.ndarray:
        with files.open_binary(self.location) as file:
            # Mapped anew for each window, so that its pages leave the process with the array.
            mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._check_length(len(mapping), self.end)
        return np.ndarray(self.shape, self.dtype, mapping, self.offset, self.strides)[:, *window.slices]

    def _fetched(self, window: Window) -> np.ndarray:
        band_step, row_step, column_step = self.strides
        bands = self.shape[0]
        first = self.offset + window.row * row_step + window.column * column_step
        span = (window.height - 1) * row_step + (window.width - 1) * column_step + self.dtype.itemsize
        if band_step > 2 * span:
            content = self._ranges(range(first, first + bands * band_step, band_step), span)
            band_step = span
        else:
            content = self._ranges([first], span + (bands - 1) * band_step)
        shape = bands, window.height, window.width
        return np.ndarray(shape, self.dtype, content, 0, (band_step, row_step, column_step))

    def _ranges(self, starts: Sequence[int], length: int) -> Any:
        if storage.is_remote(self.location) and not self.gzipped:
            system, path = storage.filesystem(self.location)
            ends = [start + length for start in starts]
            fetched = b"".join(system.cat_ranges([path] * len(starts), list(starts), ends, on_error="raise"))
            self._check_length(len(fetched), length * len(starts))
            return fetched
        content = np.empty((len(starts), length), np.uint8)
        with files.open_binary(self.location) as file:
            stream = gzip.GzipFile(fileobj=file) if self.gzipped else file
            for start, piece in zip(starts, content, strict=True):
                stream.seek(start)
                self._check_length(stream.readinto(piece.data), length)
        return content

    def _check_length(self, found: int, needed: int) -> None:
        if found < needed:
            raise InputError(
                f"{storage.redact(self.location)} ends before its {self.end:,} bytes. "
                "Copy or download it again."
            )


def packed_strides(shape: Sequence[int], itemsize: int) -> list[int]:
    """The strides of a row-major array."""
    strides = [itemsize]
    for size in reversed(shape[1:]):
        strides.insert(0, strides[0] * size)
    return strides
