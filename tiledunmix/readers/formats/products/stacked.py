"""Several arrays read as one."""

from dataclasses import dataclass

import numpy as np

from tiledunmix.grid import Window
from tiledunmix.readers.source import Pixels
from tiledunmix.readers.values.screening import as_float32


@dataclass(frozen=True)
class StackedPixels:
    """The bands of each layer in turn, or a choice of them."""

    layers: tuple[Pixels, ...]
    chosen: tuple[int, ...] | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        bands = sum(layer.shape[0] for layer in self.layers) if self.chosen is None else len(self.chosen)
        return bands, *self.layers[0].shape[1:]

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(layer.dtype for layer in self.layers))

    @property
    def chunks(self) -> tuple[int, int]:
        return self.layers[-1].chunks

    def read(self, window: Window) -> np.ndarray:
        return self._join([layer.read(window) for layer in self.layers])

    def _join(self, layers: list[np.ndarray]) -> np.ndarray:
        values = np.concatenate(layers)
        return values if self.chosen is None else values[list(self.chosen)]


@dataclass(frozen=True)
class FlaggedPixels:
    """Values that are NaN where a second array, of as many bands or of one, holds one of some codes."""

    values: Pixels
    flags: Pixels
    codes: tuple[float, ...]
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.values.shape

    @property
    def chunks(self) -> tuple[int, int]:
        return self.values.chunks

    def read(self, window: Window) -> np.ndarray:
        stored = self.values.read(window)
        flags = stored if self.flags is self.values else self.flags.read(window)
        values = as_float32(stored)
        for code in self.codes:
            np.copyto(values, np.nan, where=flags == code)
        return values
