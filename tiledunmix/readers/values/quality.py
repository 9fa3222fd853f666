"""The quality layers in which providers flag cloud and its shadow."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiledunmix.grid import Window
from tiledunmix.readers.source import Pixels, Source


class Flags(NamedTuple):
    name: str
    meaning: str
    bits: int = 0
    classes: tuple[int, ...] = ()


# Water and snow are materials, and stay. Each takes 1 for a flag too, so a mask of zeros and ones that
# was made from such a layer, and named after it, still masks.
_FLAGS = (
    Flags("QA_PIXEL", "fill, cloud, dilated cloud, cirrus or cloud shadow (bits 0 to 4)", bits=0b11111),
    Flags("Fmask", "cirrus, cloud, cloud shadow or ground next to them (bits 0 to 3)", bits=0b1111),
    Flags("QA60", "cloud or cirrus (bits 10 and 11)", bits=0b1100_0000_0001),
    Flags(
        "SCL", "defects, cloud shadow, cloud or cirrus (classes 1, 3 and 8 to 10)", 0, (1, 3, 8, 9, 10, 255)
    ),
)


def flags_named(name: str) -> Flags | None:
    """By the name of a layer or its file."""
    return next(
        (each for each in _FLAGS if re.search(rf"(?i)(?<![a-z\d]){each.name}(?![a-z\d])", name)), None
    )


def unused_flags_warnings(source: Source) -> list[str]:
    if not (names := list(filter(flags_named, source.band_names))):
        return []
    return [
        f"The flags in {' and '.join(names)} are not unmixed, and mask nothing. To leave out the clouds and "
        "shadows that they mark, give the same input as --mask too."
    ]


@dataclass(frozen=True)
class CloudPixels:
    """One where a quality layer has any of some bits, or one of some classes."""

    values: Pixels
    band: int
    bits: int
    classes: tuple[int, ...]
    nodata: tuple[float, ...]  # which flags nothing

    dtype = np.dtype(np.uint8)

    @classmethod
    def of(cls, source: Source, band: int, flags: Flags, nodata: tuple[float, ...] = ()) -> "CloudPixels":
        return cls(source.pixels, band, flags.bits, flags.classes, nodata)

    @property
    def shape(self) -> tuple[int, int, int]:
        return 1, *self.values.shape[1:]

    @property
    def chunks(self) -> tuple[int, int]:
        return self.values.chunks

    def read(self, window: Window) -> np.ndarray:
        stored = self.values.read(window)[self.band]
        codes = (
            np.nan_to_num(stored, posinf=0, neginf=0).clip(-(2**15), 2**16)
            if stored.dtype.kind == "f"
            else stored
        )
        codes = codes.astype(np.int32)
        raised = (codes & self.bits != 0) | np.isin(codes, self.classes)
        return np.asarray(raised & ~np.isin(stored, self.nodata), self.dtype)[None]
