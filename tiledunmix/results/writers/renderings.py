"""What a COG makes of a stored map: its own values, or a picture of the fractions that needs no styling."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tiledunmix.monitor.colours import blend
from tiledunmix.results.stored import INDEX_MAPS, kind_of
from tiledunmix.results.writers.names import COMPOSITE, DOMINANT
from tiledunmix.results.writers.tiff import Pixels

_BYTE = np.dtype("u1")


@dataclass(frozen=True)
class Rendering:
    """The map as it is. Overviews are made of the stored values, and then rendered like the rest."""

    source: str
    layers: Sequence[str]
    colours: Sequence[str] = ()

    @property
    def name(self) -> str:
        return self.source

    @property
    def pixels(self) -> Pixels:
        return Pixels(self.layers, *kind_of(self.source))

    @property
    def names_things(self) -> bool:
        """Overviews then pick a pixel, since a mean would name something else."""
        return self.source in INDEX_MAPS

    def render(self, values: np.ndarray) -> np.ndarray:
        """From (layer, row, column) to (band, row, column)."""
        return values


class Composite(Rendering):
    name = COMPOSITE
    pixels = Pixels(("red", "green", "blue", "alpha"), _BYTE, 0, rgba=True)

    def render(self, values: np.ndarray) -> np.ndarray:
        return np.moveaxis(blend(values, self.colours), -1, 0)


class Dominant(Rendering):
    """The number of the largest endmember, from 1 as `label` counts them."""

    name = DOMINANT
    names_things = True

    @property
    def pixels(self) -> Pixels:
        legend = dict(enumerate(zip(self.layers, self.colours, strict=True), 1))
        return Pixels(("largest endmember",), _BYTE, 0, legend=legend)

    def render(self, values: np.ndarray) -> np.ndarray:
        # Several times as fast as argmax across the layers. NaN exceeds nothing, and so stays 0.
        numbers, largest = np.zeros(values.shape[1:], _BYTE), np.full(values.shape[1:], -1, values.dtype)
        for number, layer in enumerate(values, 1):
            np.maximum(numbers, (layer > largest) * np.uint8(number), out=numbers)
            np.maximum(largest, layer, out=largest)
        return numbers[None]
