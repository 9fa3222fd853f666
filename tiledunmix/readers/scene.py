"""The scene: all inputs as one canvas of screened spectra."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.readers import files
from tiledunmix.readers.band_matching import Bands
from tiledunmix.readers.formats.containers.memory import LARGEST_PORTABLE_BYTES, TablePixels, arrays_in
from tiledunmix.readers.given import Given
from tiledunmix.readers.layout.parts import Part, read_blocks
from tiledunmix.readers.placement import Placement, gather
from tiledunmix.readers.random_pixels import Sample, draw_sample
from tiledunmix.readers.source import Source
from tiledunmix.readers.stamps import digest_of
from tiledunmix.readers.values.screening import Block, Decoder

# Decoding a chunk of this many values again for each tile costs too little to override a tile size for.
_CHEAP_CHUNK_VALUES = 2**21
_LARGEST_TILE_PIXELS = 2**21
# Rows of a plain file are split only when they are this many times as wide as a square tile.
_WIDEST_ROW = 8
# Scattered pixels within a square of this side are read together, or within a chunk of so many values.
_READ_TOGETHER, _MOST_READ_TOGETHER = 64, 2**24


@dataclass(frozen=True, eq=False)
class Scene:
    """Holds no open file, so it can be sent to workers and read from any thread."""

    shape: tuple[int, int]  # of the canvas that is tiled and unmixed
    grid: Grid  # of the output
    placement: Placement | None  # None when the canvas is the output grid
    bands: np.ndarray  # the kept bands' indices in the input
    wavelength: np.ndarray | None  # of the kept bands, in nm
    fwhm: np.ndarray | None
    parts: tuple[Part, ...]
    decoders: tuple[Decoder, ...]
    description: dict[str, Any]
    given: Given
    lost_masks: bool = False  # Of a result's scene: whether it shows pixels that the run's masks hid.

    @property
    def band_names(self) -> tuple[str, ...]:
        """Of the kept bands. Empty unless the input gives each a name of its own."""
        names = self.parts[0].source.band_names
        kept = tuple(name for start, stop in self.decoders[0].runs for name in names[start:stop])
        return kept if all(kept) and len(set(kept)) == len(self.bands) else ()

    @property
    def samples(self) -> tuple[str, ...] | None:
        """The name of each row, if the input is a table of spectra."""
        part = self.parts[0]
        pixels = part.source.pixels
        return pixels.samples[part.crop.slices[0]] if isinstance(pixels, TablePixels) else None

    @property
    def identities(self) -> Bands:
        """Of the kept bands."""
        return Bands(len(self.bands), self.band_names, self.wavelength, self.fwhm)

    @property
    def masks(self) -> list[Source]:
        return _masks_of(self.parts)

    @property
    def files(self) -> list[str]:
        """The location of every file that is read."""
        sources = [*(part.source for part in self.parts), *self.masks]
        return list(dict.fromkeys(location for source in sources for location in source.files))

    @cached_property
    def in_memory(self) -> bool:
        """Whether the pixels are in this process, so that sending the scene would send them too."""
        cubes = [cube for part in self.parts for cube in arrays_in(part.source.pixels)]
        masks = [mask.grid.window.size for mask in self.masks if arrays_in(mask.pixels)]
        return not all(cube.is_portable() for cube in cubes) or sum(masks) > LARGEST_PORTABLE_BYTES

    def describe(self) -> dict[str, Any]:
        """Every decision that reading made, as JSON."""
        return copy.deepcopy(self.description)

    def blocks(self, window: Window) -> Iterator[Block]:
        """A window of the canvas, from the top, in full-width pieces of a few MB."""
        return read_blocks(self.parts, self.decoders, len(self.bands), window)

    def read(self, window: Window) -> np.ndarray:
        """A window of the canvas as (band, row, column), NaN where a pixel is not valid."""
        values = np.full((len(self.bands), window.size), np.nan, np.float32)
        for block in self.blocks(window):
            start = (block.window.row - window.row) * window.width
            np.copyto(values[:, start : start + block.window.size], block.values, where=block.valid)
        return values.reshape(-1, window.height, window.width)

    def read_output(self, window: Window) -> np.ndarray:
        """As `read`, for a window of the output grid."""
        return self._on_output(window, self.read, len(self.bands))

    def spectra_at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (row, column) pairs of the output grid: (pixel, band) values, and their places on the canvas.

        Both are NaN where there is no valid pixel.
        """

        def with_places(window: Window) -> np.ndarray:
            spectra = self.read(window)
            return np.concatenate(
                [spectra, np.where(np.isnan(spectra[0]), np.nan, np.mgrid[window.slices])], dtype="f4"
            )

        values = np.empty((len(places), len(self.bands) + 2), np.float32)
        squares, square = np.unique(places // self._read_together(), axis=0, return_inverse=True)
        for together in (square.ravel() == index for index in range(len(squares))):
            rows, columns = places[together].T
            box = Window.around(rows, columns)
            block = self._on_output(box, with_places, values.shape[1])
            values[together] = block[:, rows - box.row, columns - box.column].T
        return values[:, :-2], values[:, -2:]

    def _read_together(self) -> np.ndarray:
        """The rows and columns within which scattered pixels are read at once, to decode a chunk once."""
        pixels = self.parts[0].source.pixels
        shape = np.maximum(pixels.chunks, _READ_TOGETHER)
        return shape if shape.prod() * pixels.shape[0] <= _MOST_READ_TOGETHER else np.full(2, _READ_TOGETHER)

    def _on_output(self, window: Window, read: Callable[[Window], np.ndarray], layers: int) -> np.ndarray:
        values = read(window) if self.placement is None else gather(self.placement, window, read)
        return (
            np.full((layers, window.height, window.width), np.nan, np.float32) if values is None else values
        )

    def sample(self, count: int, seed: int) -> Sample:
        return draw_sample(self.parts, self.blocks, self.shape, count, seed)

    def covers(self, window: Window) -> bool:
        """False for a window that lies wholly in a gap between the inputs."""
        return any(part.window.intersection(window) for part in self.parts)

    def tile_shape(self, tile_size: int) -> tuple[int, int]:
        """About `tile_size` squared pixels, in whole rows or whole chunks of the file where that pays."""
        height, width = self.shape
        area = tile_size**2
        pixels = max(self.parts, key=lambda part: part.window.size).source.pixels
        rows, columns = min(pixels.chunks[0], height), min(pixels.chunks[1], width)
        if rows * columns > area and rows * columns * pixels.shape[0] <= _CHEAP_CHUNK_VALUES:
            rows = columns = 1
        rows = min(rows, max(1, max(area, _LARGEST_TILE_PIXELS) // columns))
        if rows == 1:
            across = math.ceil(width / math.ceil(width / (_WIDEST_ROW * tile_size)))
        else:
            across = min(max(tile_size, area // height), area // rows)
        tile_width = min(width, columns * max(1, round(min(across, area) / columns)))
        return min(height, rows * max(1, round(area / tile_width / rows))), tile_width

    def fingerprint(self) -> dict[str, Any]:
        """JSON that differs when an input, a mask or a decision about them does. Stored runs hold it."""
        decisions = [self.shape, self.grid.to_json()["transform"], self.bands.tolist()]
        decisions += [None if self.wavelength is None else self.wavelength.tolist()]
        decisions += [self.description[key] for key in ("nodata", "scale", "window")]
        return {**versions_of(self.parts), "reading": digest_of(repr(decisions))}

    def check_visible(self) -> None:
        """Raise unless this process can see every file of the input."""
        for location in self.files:
            with files.reading(location):
                if not storage.exists(location):
                    raise InputError(
                        f"{storage.redact(location)} cannot be seen from here. Put the input where every "
                        "worker finds it under the same name: on a shared file system or in object storage."
                    )
                if not files.is_directory(location):
                    files.first_bytes(location, 1)


def versions_of(parts: Sequence[Part]) -> dict[str, list[str]]:
    """The name of each input and mask, a space, and a digest that changes when it does."""
    masks = {mask.files or id(mask): mask for mask in _masks_of(parts)}  # Polygons are laid on each input.
    return {"inputs": [_version(part.source) for part in parts], "masks": list(map(_version, masks.values()))}


def _masks_of(parts: Sequence[Part]) -> list[Source]:
    return list({id(mask.source): mask.source for part in parts for mask in part.masks}.values())


def _version(source: Source) -> str:
    if arrays := arrays_in(source.pixels):
        return f"{source.name} {digest_of(*(array.token() for array in arrays))}"
    with files.reading(source.name):
        return f"{source.name} {digest_of(str(source.variable), *map(files.version_of, source.files))}"
