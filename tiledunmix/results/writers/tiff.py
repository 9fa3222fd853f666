"""The bytes of a cloud-optimised GeoTIFF around its compressed blocks.

GDAL can only write a whole file on one core, so the blocks are compressed elsewhere and laid out here. GDAL
still encodes the georeferencing: its tags are copied from an image of one pixel.
"""

import struct
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import rasterio
from isal import isal_zlib
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import MemoryFile

from tiledunmix.grid import Grid
from tiledunmix.results.writers.sidecar import Legend, sidecar_of

BLOCK = 256
# Deflate, because every GIS reads it. A predictor or a higher level gains little on noisy floats.
_DEFLATE, _LEVEL = 8, 1
_SHORT, _LONG, _LONG8 = 3, 4, 16
_TYPE_BYTES = {1: 1, 2: 1, _SHORT: 2, _LONG: 4, 5: 8, 12: 8, _LONG8: 8}
_SUBFILE, _WIDTH, _HEIGHT, _COMPRESSION = 254, 256, 257, 259
_BLOCK_WIDTH, _BLOCK_HEIGHT, _BLOCK_OFFSETS, _BLOCK_BYTES = 322, 323, 324, 325
# Bits, photometry, samples, planes, colour table, extra samples, format and nodata: overviews repeat these.
_PIXEL_TAGS = {258, 262, 277, 284, 320, 338, 339, 42113}
# Pixel scale, tie point, transformation, GeoTIFF's keys with their numbers and text, and the band names.
_PLACE_TAGS = {33550, 33922, 34264, 34735, 34736, 34737, 42112}
# What tells GDAL that it may rely on the order below, and on the length that stands before each block.
_LAYOUT = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_LEADER = _TRAILER = 4
_INDEX_BYTES = 8  # for each block
# Classic TIFF, which more programs read than BigTIFF, ends at 4 GiB. This leaves room for the tags.
_LARGEST_CLASSIC_BYTES = 2**32 - 2**24


class _Value(NamedTuple):
    kind: int
    content: bytes

    @classmethod
    def of(cls, kind: int, numbers: int | np.ndarray) -> "_Value":
        return cls(kind, np.asarray(numbers, f"<u{_TYPE_BYTES[kind]}").tobytes())


Tags = dict[int, _Value]


class Pixels(NamedTuple):
    """What a file's pixels are."""

    bands: Sequence[str]
    dtype: np.dtype
    fill: float
    rgba: bool = False  # Its alpha band then marks the gaps, and no value does.
    legend: Legend | None = None


def level_shapes(shape: tuple[int, int]) -> list[tuple[int, int]]:
    """Of an image and its overviews, down to one that fits a block."""
    shapes = [shape]
    while max(shapes[-1]) > BLOCK:
        shapes.append((-(-shapes[-1][0] // 2), -(-shapes[-1][1] // 2)))
    return shapes


def pack_block(values: np.ndarray, fill: float) -> bytes:
    """A block as it stands in the file, from (band, row, column) values that may be smaller."""
    bands, height, width = values.shape
    block = np.empty((BLOCK, BLOCK, bands), values.dtype.newbyteorder("<"))
    block[height:], block[:height, width:] = fill, fill
    for band, layer in enumerate(values):
        block[:height, :width, band] = layer
    packed = isal_zlib.compress(block.data, _LEVEL)
    return b"".join([struct.pack("<I", len(packed)), packed, packed[-_TRAILER:]])


def describe(grid: Grid, pixels: Pixels) -> tuple[Tags, bytes]:
    """The tags that say what the pixels are and where, and the sidecar for what tags cannot hold."""
    if grid.transform is None:
        # Tasks share threads, where catch_warnings is not safe.
        warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module="rasterio")
    place = {"crs": grid.crs, "transform": grid.transform, "height": 1, "width": 1}
    kind: dict[str, Any] = {"count": len(pixels.bands), "dtype": pixels.dtype.name, "interleave": "pixel"}
    kind |= {"photometric": "rgb", "alpha": "yes"} if pixels.rgba else {"nodata": pixels.fill}
    with rasterio.Env(GDAL_PAM_ENABLED=True), MemoryFile() as file:
        with file.open(driver="GTiff", endianness="little", bigtiff="no", **place, **kind) as raster:
            raster.descriptions = tuple(pixels.bands)
            if pixels.legend:
                table = {value: tuple(bytes.fromhex(own[1:])) for value, (_, own) in pixels.legend.items()}
                raster.write_colormap(1, table)
        with file.open() as raster:
            sidecar = sidecar_of(grid.crs if len(raster.files) > 1 else None, pixels.legend)
        content = bytes(file.getbuffer())
    (directory,) = struct.unpack_from("<I", content, 4)
    (count,) = struct.unpack_from("<H", content, directory)
    tags = {}
    for entry in range(directory + 2, directory + 2 + 12 * count, 12):
        tag, kind, numbers, offset = struct.unpack_from("<HHII", content, entry)
        if tag in _PIXEL_TAGS | _PLACE_TAGS:
            size = numbers * _TYPE_BYTES[kind]
            start = offset if size > 4 else entry + 8
            tags[tag] = _Value(kind, content[start : start + size])
    return tags, sidecar


def header(tags: Tags, shape: tuple[int, int], sizes: Sequence[np.ndarray]) -> bytes:
    """All that precedes the blocks, which must follow row by row, from the smallest overview to the image.

    For the image and each overview, `sizes` has the bytes of each packed block, or 0 if it is left out.
    """
    most = sum(int(level.sum()) + _INDEX_BYTES * level.size for level in sizes)
    big = most > _LARGEST_CLASSIC_BYTES
    return _header(tags, shape, sizes, len(_header(tags, shape, sizes, 0, big)), big)


def _header(tags: Tags, shape: tuple[int, int], sizes: Sequence[np.ndarray], start: int, big: bool) -> bytes:
    directories: list[Tags] = []
    for level, (height, width) in reversed(list(enumerate(level_shapes(shape)))):
        packed = sizes[level].ravel().astype(np.int64)
        offsets = start + np.cumsum(packed) - packed + _LEADER
        start += int(packed.sum())
        own = {tag: value for tag, value in tags.items() if not level or tag in _PIXEL_TAGS}
        own |= {_SUBFILE: _Value.of(_LONG, 1)} if level else {}
        own |= {_WIDTH: _Value.of(_LONG, width), _HEIGHT: _Value.of(_LONG, height)}
        own |= dict.fromkeys((_BLOCK_WIDTH, _BLOCK_HEIGHT), _Value.of(_SHORT, BLOCK))
        own[_COMPRESSION] = _Value.of(_SHORT, _DEFLATE)
        own[_BLOCK_OFFSETS] = _Value.of(_LONG8 if big else _LONG, np.where(packed, offsets, 0))
        own[_BLOCK_BYTES] = _Value.of(_LONG, np.maximum(packed - _LEADER - _TRAILER, 0))
        directories.insert(0, own)
    return _serialised(directories, big)


def _serialised(directories: list[Tags], big: bool) -> bytes:
    """The directories first, so that one small read finds them all, and then their longer values."""
    word, counter, magic = ("Q", "Q", b"II+\0\x08\0\0\0") if big else ("I", "H", b"II*\0")
    inline = struct.calcsize(word)
    layout = _even(b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s" % (len(_LAYOUT), _LAYOUT))
    front = bytearray(magic + struct.pack(f"<{word}", len(magic) + inline + len(layout)) + layout)
    entry = struct.Struct(f"<HH{word}{inline}s")
    values_start = len(front) + sum(
        struct.calcsize(counter) + len(tags) * entry.size + inline for tags in directories
    )
    values = bytearray()
    for tags in directories:
        front += struct.pack(f"<{counter}", len(tags))
        for tag, (kind, content) in sorted(tags.items()):
            field = content
            if len(content) > inline:
                field = struct.pack(f"<{word}", values_start + len(values))
                values += _even(content)
            front += entry.pack(tag, kind, len(content) // _TYPE_BYTES[kind], field)
        front += struct.pack(f"<{word}", 0 if tags is directories[-1] else len(front) + inline)
    return bytes(front + values)


def _even(content: bytes) -> bytes:
    return content + b"\0" * (len(content) % 2)
