"""What reading decided, as text that a run stores, and the same scene again from that text.

A scene is a tree of plain values: where the pixels lie in each file, and how they are decoded, masked and
placed. The record holds that tree, so replaying it asks no reader anything, and no rule can have a say.
The kinds below and their fields are therefore a stored format. Give a new field a default that does nothing.
"""

import base64
import json
import re
import zlib
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.readers import files
from tiledunmix.readers.formats.containers.hdf5 import Hdf5Pixels
from tiledunmix.readers.formats.containers.matlab import MatlabPixels
from tiledunmix.readers.formats.containers.memory import MemoryPixels, TablePixels, values_of
from tiledunmix.readers.formats.containers.variables import Axes
from tiledunmix.readers.formats.containers.zarr_store import ZarrPixels
from tiledunmix.readers.formats.products.prisma import DetectorPixels
from tiledunmix.readers.formats.products.stacked import FlaggedPixels, StackedPixels
from tiledunmix.readers.formats.rasters.gdal import GdalPixels
from tiledunmix.readers.formats.raw import RawPixels
from tiledunmix.readers.given import Given
from tiledunmix.readers.layout.band_files import RegriddedPixels
from tiledunmix.readers.layout.masks import GapPixels, Mask
from tiledunmix.readers.layout.parts import Part
from tiledunmix.readers.layout.polygons import PolygonPixels, Polygons
from tiledunmix.readers.library.matching import KnownSpectra
from tiledunmix.readers.placement import Placement
from tiledunmix.readers.sample_table import open_table
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.source import Source, Swath
from tiledunmix.readers.values.quality import CloudPixels
from tiledunmix.readers.values.screening import Decoder

# Where a run's identity holds its records. The runs of formats 1 and 2 have none.
REPLAY = "replay"
KINDS: dict[str, type] = {
    "scene": Scene,
    "given": Given,
    "grid": Grid,
    "placement": Placement,
    "part": Part,
    "source": Source,
    "swath": Swath,
    "mask": Mask,
    "decoder": Decoder,
    "axes": Axes,
    "raw pixels": RawPixels,
    "gdal pixels": GdalPixels,
    "hdf5 pixels": Hdf5Pixels,
    "zarr pixels": ZarrPixels,
    "matlab pixels": MatlabPixels,
    "memory pixels": MemoryPixels,
    "table pixels": TablePixels,
    "stacked pixels": StackedPixels,
    "detector pixels": DetectorPixels,
    "flagged pixels": FlaggedPixels,
    "regridded pixels": RegriddedPixels,
    "cloud pixels": CloudPixels,
    "polygon pixels": PolygonPixels,
    "gap pixels": GapPixels,
    "known spectra": KnownSpectra,
}
_NAMES = {kind: name for name, kind in KINDS.items()}
# The scene's description has the sentences; the rest is content, which is taken from the input again.
_LEFT_OUT = {
    Source: ("notes", "warnings", "attributes"),
    MemoryPixels: ("array",),
    TablePixels: ("array", "samples"),
    PolygonPixels: ("polygons",),
}
# For each other kind: its type, what is stored of it, and how it is made from that.
_VALUES: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "window": (Window, list, lambda items: Window(*items)),
    "affine": (Affine, lambda affine: list(affine[:6]), lambda items: Affine(*items)),
    "crs": (CRS, lambda crs: crs.to_wkt(), CRS.from_wkt),
    "dtype": (np.dtype, lambda dtype: dtype.str, np.dtype),
    "array": (
        np.ndarray,
        lambda array: [array.dtype.str, list(array.shape), array.ravel().tolist()],
        lambda parts: np.array(parts[2], parts[0]).reshape(parts[1]),
    ),
    "tuple": (tuple, list, tuple),
}
_MORE = re.compile(r"(.*?)( and [\d,]+ more)?", re.DOTALL)


def record_of(value: Scene | KnownSpectra) -> str:
    """Free of credentials. What is equal is held once, so each further file costs a few hundred bytes."""
    rows: dict[str, int] = {}
    seen: dict[int, tuple[Any, Any]] = {}  # Holds the values too, so that no other takes their `id`.

    def plain(value: Any) -> Any:
        if isinstance(value, str):
            return storage.redact(value)
        if value is None or isinstance(value, int | float | np.generic):
            return value.item() if isinstance(value, np.generic) else value
        if isinstance(value, list):
            return list(map(plain, value))
        if id(value) not in seen:
            kind, content = _taken_apart(value)
            inner = {key: plain(item) for key, item in content.items()} if isinstance(content, dict) else None
            row = json.dumps([kind, plain(content) if inner is None else inner], separators=(",", ":"))
            seen[id(value)] = value, {"row": rows.setdefault(row, len(rows))}
        return seen[id(value)][1]

    plain(value)
    return base64.b64encode(zlib.compress(f"[{','.join(rows)}]".encode(), 9)).decode()


def _taken_apart(value: Any) -> tuple[str, Any]:
    if isinstance(value, dict):
        return "dict", value
    for name, (kind, content, _) in _VALUES.items():
        if isinstance(value, kind):
            return name, content(value)
    if not is_dataclass(value) or type(value) not in _NAMES:
        raise TypeError(f"A record cannot hold a {type(value).__name__}. Add it to KINDS.")
    stored = (each.name for each in fields(value) if each.name not in _LEFT_OUT.get(type(value), ()))
    return _NAMES[type(value)], {name: getattr(value, name) for name in stored}


class Record:
    def __init__(self, text: str) -> None:
        self.rows = json.loads(zlib.decompress(base64.b64decode(text)))

    def known_spectra(self) -> KnownSpectra:
        return _Replay(self.rows).whole()

    @property
    def given(self) -> Given:
        return _Replay(self.rows).value(self.rows[-1][1]["given"])

    def scene(self, inputs: Sequence[Any], masks: Sequence[Any] | None, known: Sequence[str] = ()) -> Scene:
        """With these files and arrays in the places of those that were given. None leaves all masks out.

        `known` are any further files that it reads, with the credentials that their addresses need.
        """
        given = self.given
        pairs = [(given.inputs, inputs), *([] if masks is None else [(given.masks, masks)])]
        moves = {storage.redact(location): location for location in known}
        for then, now in pairs:
            if [item is not None for item in then] != [isinstance(item, str) for item in now]:
                raise InputError("These are not as many files and arrays as the run was given.")
            moves |= {old: new for old, new in zip(then, now, strict=True) if old and old not in moves}
        return _Replay(self.rows, _Moves(moves), inputs, masks).whole()


class _Moves:
    """Where a file is now. Those that were not named have moved along with those that were."""

    def __init__(self, named: dict[str, str]) -> None:
        self.whole = {
            files.without_extension(old): files.without_extension(new) for old, new in named.items()
        }
        self.whole |= named
        self.folders = {files.split(old)[0]: files.split(new)[0] for old, new in named.items()}
        self.folders |= {f"{old}/": f"{new}/" for old, new in named.items()}

    def __call__(self, old: str) -> str:
        for start in (old, files.without_extension(old)):
            if start in self.whole:
                return self.whole[start] + old[len(start) :]
        folder = old
        while folder := files.split(folder[:-1])[0]:
            if folder in self.folders:
                return self.folders[folder] + old[len(folder) :]
        return old

    def name(self, old: str) -> str:
        found = _MORE.fullmatch(old)
        assert found
        return storage.redact(self(found[1])) + (found[2] or "")


class _Replay:
    def __init__(
        self,
        rows: list[Any],
        moves: _Moves | None = None,
        inputs: Sequence[Any] = (),
        masks: Sequence[Any] | None = (),
    ) -> None:
        self.rows, self.moves, self.inputs, self.masks = rows, moves or _Moves({}), inputs, masks
        self.made: dict[int, Any] = {}
        self.polygons = cache(Polygons)

    def whole(self) -> Any:
        return self.value({"row": len(self.rows) - 1})

    def value(self, plain: Any) -> Any:
        if not isinstance(plain, dict):
            return list(map(self.value, plain)) if isinstance(plain, list) else plain
        if plain["row"] not in self.made:
            self.made[plain["row"]] = self._make(*self.rows[plain["row"]])
        return self.made[plain["row"]]

    def _make(self, name: str, content: Any) -> Any:
        if name in _VALUES:
            return _VALUES[name][2](self.value(content))
        skipped = "masks" if self.masks is None and name == "part" else None
        values = {key: self.value(item) for key, item in content.items() if key != skipped}
        return values if name == "dict" else KINDS[name](**values | self._as_now(KINDS[name], values))

    def _as_now(self, kind: type, values: dict[str, Any]) -> dict[str, Any]:
        """The fields that say where something is, and those that the record leaves out."""
        now: dict[str, Any] = {"location": self.moves(values["location"])} if "location" in values else {}
        if kind is Source:
            now = {"name": self.moves.name(values["name"]), "files": tuple(map(self.moves, values["files"]))}
        elif kind is Given:
            now = {key: tuple(old and self.moves(old) for old in values[key]) for key in ("inputs", "masks")}
        elif kind is Scene:
            said = values["description"]
            now["description"] = said | {
                key: list(map(self.moves.name, said[key])) for key in ("inputs", "masks")
            }
        elif kind is PolygonPixels:
            now["polygons"] = self.polygons(now["location"]).within(values["grid"], values["place"])
        elif kind is MemoryPixels:
            now["array"] = self._array(**values)
        elif kind is TablePixels:
            now = self._table(values["stored_shape"])
        return now

    def _table(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """Read again. The scene's fingerprint tells whether its names and values are as they were."""
        pixels = open_table(self.inputs).pixels
        if not isinstance(pixels, TablePixels) or pixels.stored_shape != shape:
            raise InputError("The table has other samples or bands than the run's had.")
        return {"array": pixels.array, "samples": pixels.samples}

    def _array(self, mask: bool, position: int, path: str, stored_shape: tuple[int, ...], **_: Any) -> Any:
        with files.reading("the array"):
            array = values_of((self.masks or () if mask else self.inputs)[position], path)
            if tuple(array.shape) != stored_shape:
                raise InputError(f"The array has shape {array.shape}, and the run's had {stored_shape}.")
        return array
