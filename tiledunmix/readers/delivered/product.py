"""A product that is delivered as a file for each band, and what its provider declares of them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files

RASTER_EXTENSIONS = ("TIF", "tif", "jp2", "tiff", "TIFF")
TOP_OF_ATMOSPHERE = (
    "The product is of level 1: its reflectance includes the atmosphere, and matches no field library. "
    "The level 2 product is surface reflectance."
)


class Declared(NamedTuple):
    gain: float
    offset: float
    centre: float | None = None  # nm


@dataclass
class Product:
    name: str  # as a location
    kind: str
    sensor: str
    # The files that are read when the whole product is named, without their extensions, by their layers.
    contents: dict[str, list[str]]
    metadata: str | None = None
    declared: dict[str, Declared] = field(default_factory=dict)  # by a band's key
    nodata: tuple[float, ...] = (0,)
    warnings: list[str] = field(default_factory=list)


def found_among(candidates: Iterable[str]) -> str | None:
    """A server may refuse to say what lies beside the one file that its address was signed for."""
    with suppress(InputError), files.reading(""):
        return files.first_file(candidates)
    return None


def raster_at(stem: str) -> str | None:
    return found_among(f"{stem}.{extension}" for extension in RASTER_EXTENSIONS)


def damaged(metadata: str, cause: object) -> InputError:
    return InputError(
        f"{storage.redact(metadata)} is damaged ({cause}). Download it again; or remove it, name the bands' "
        "files, and give --scale and --offset."
    )
