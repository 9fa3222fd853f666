"""The work store: a Zarr format 3 hierarchy in which every array is one uncompressed, checksummed chunk.

A chunk file is the array's bytes and then their CRC-32C, so it can be mapped in place. The files are
written directly because the zarr package costs milliseconds a call and cannot map a chunk. Only the root's
metadata is flushed as it is written; the rest is flushed together, before the root names it.
"""

import json
import math
import mmap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from tiledunmix import storage

NAME = "work.zarr"
METADATA = "zarr.json"
CHECKSUM_BYTES = 4
# The groups of: the tiles' state after so many sweeps; live tiles beyond the memory limit; maps not yet on
# the output grid; each written tile's counts and checksums; the parameters, if no checkpoint is last.
CHECKPOINT, SPILL, CANVAS, WRITTEN, HISTORY = "checkpoint-", "spill", "canvas", "written", "history"


class Damaged(Exception):
    """An array of the work store is missing, or is not what was written."""


@dataclass(frozen=True)
class WorkStore:
    location: str
    # Tells this fit's arrays from any that an earlier fit or run left at the same place.
    stamp: str = ""

    def path(self, *names: str) -> str:
        return storage.join(self.location, *names)

    def write_group(self, name: str = "", attributes: dict[str, Any] | None = None) -> None:
        metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}
        location = self.path(*filter(None, [name, METADATA]))
        storage.write_bytes(location, json.dumps(metadata).encode(), durable=not name)

    def write(self, name: str, array: np.ndarray, attributes: dict[str, Any] | None = None) -> None:
        array = np.asarray(array, array.dtype.newbyteorder("<"), order="C")
        content = array.reshape(-1).view(np.uint8)
        checksum = google_crc32c.value(content)
        if array.size:
            trailer = checksum.to_bytes(CHECKSUM_BYTES, "little")
            chunk = self.path(name, _chunk_name(array.ndim))
            storage.write_bytes(chunk, content.data, trailer, durable=False)
            if self.stamp:  # A store without one holds spilled tiles, which no later run reads.
                storage.start_flushing(chunk)
        metadata = _array_metadata(array, attributes or {})
        metadata["attributes"]["seal"] = self._seal(name, metadata, checksum)
        storage.write_bytes(self.path(name, METADATA), json.dumps(metadata).encode(), durable=False)

    def read(self, name: str) -> np.ndarray:
        return self.read_with_attributes(name)[0]

    def read_with_attributes(self, name: str) -> tuple[np.ndarray, dict[str, Any]]:
        try:
            metadata = json.loads(storage.read_bytes(self.path(name, METADATA)))
            seal, shape = metadata["attributes"].pop("seal"), metadata["shape"]
            content = _load(self.path(name, _chunk_name(len(shape)))) if all(shape) else np.empty(0, np.uint8)
            content = content[:-CHECKSUM_BYTES]
            if seal != self._seal(name, metadata, google_crc32c.value(content)):
                raise Damaged(name)
            dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
            return content.view(dtype).reshape(shape), metadata["attributes"]
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise Damaged(name) from error

    def mapping(self, name: str, like: np.ndarray, shared: bool = False) -> "MappedChunk":
        """The way back to an array of a local store that has just been read or written."""
        return MappedChunk(Path(self.path(name, _chunk_name(like.ndim))), like.shape, shared)

    def _seal(self, name: str, metadata: dict[str, Any], checksum: int) -> int:
        """Ties the chunk to its metadata, its name and its run: a sound chunk out of place fails too."""
        return checksum_of([self.stamp, name, metadata, checksum])


@dataclass(frozen=True)
class MappedChunk:
    """A float32 array used in place. Its pages leave the process when the array from `open` is dropped."""

    path: Path
    shape: tuple[int, ...]
    shared: bool  # whether changes reach the file

    def open(self) -> np.ndarray:
        # Never read-only, which to Numba is another type with a compilation of its own.
        access = mmap.ACCESS_WRITE if self.shared else mmap.ACCESS_COPY
        with self.path.open("r+b" if self.shared else "rb") as file:
            pages = mmap.mmap(file.fileno(), 0, access=access)
        return np.frombuffer(pages, np.float32, math.prod(self.shape)).reshape(self.shape)


def checkpoint_group(sweep: int) -> str:
    return f"{CHECKPOINT}{sweep}"


def checksum_of(value: Any) -> int:
    """The CRC-32C of a JSON value."""
    return int(google_crc32c.value(json.dumps(value, sort_keys=True).encode()))


def _chunk_name(dimensions: int) -> str:
    return "c" + ".0" * dimensions


def _load(location: str) -> np.ndarray:
    if storage.is_remote(location):
        return np.frombuffer(storage.read_bytes(location), np.uint8).copy()
    return np.fromfile(location, np.uint8)


def _array_metadata(array: np.ndarray, attributes: dict[str, Any]) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(array.shape),
        "data_type": array.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(n, 1) for n in array.shape]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": False if array.dtype == bool else 0,
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}],
        "attributes": dict(attributes),
    }
