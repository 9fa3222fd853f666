"""ENVI's `map info`, which NEON uses too."""

import math
from functools import lru_cache

from affine import Affine
from rasterio.crs import CRS
from rasterio.io import MemoryFile

from tiledunmix.readers.formats.containers.georeference import parse_crs


def transform_of(map_info: str) -> Affine:
    """Raises ValueError if the text is incomplete."""
    items = [item.strip() for item in map_info.split(",")]
    column, row, x, y, width, height = map(float, items[1:7])
    rotation = float(_named(items).get("rotation", 0))
    if not all(map(math.isfinite, (column, row, x, y, width, height, rotation))):
        raise ValueError("not finite")
    if abs(rotation) == 180:
        # GDAL writes a south-up grid so, and reads it back as one.
        rotation, height = 0, -height
    # The reference pixel counts from one, and the grid turns about it.
    return (
        Affine.translation(x, y)
        @ Affine.rotation(rotation)
        @ Affine.scale(width, -height)
        @ Affine.translation(1 - column, 1 - row)
    )


def crs_of(map_info: str, wkt: str | None, projection_info: str | None) -> CRS | None:
    if wkt and (crs := parse_crs(wkt)):
        return crs
    items = [item.strip() for item in map_info.split(",")]
    plain = [item for item in items[7:] if "=" not in item]
    units = [f"units={value}" for key, value in _named(items).items() if key == "units"]
    return _crs_by_gdal(", ".join([items[0], "1, 1, 0, 0, 1, 1", *plain, *units]), projection_info)


def _named(items: list[str]) -> dict[str, str]:
    pairs = (item.partition("=") for item in items)
    return {key.strip().lower(): value.strip() for key, equals, value in pairs if equals}


@lru_cache(maxsize=64)
def _crs_by_gdal(map_info: str, projection_info: str | None) -> CRS | None:
    """GDAL knows ENVI's names of projections and datums; it is shown a header of one pixel."""
    lines = ["ENVI", "samples = 2", "lines = 1", "bands = 1", "data type = 1", f"map info = {{{map_info}}}"]
    if projection_info:
        lines.append(f"projection info = {{{projection_info}}}")
    with MemoryFile("\n".join([*lines, ""]).encode(), filename="grid.hdr") as header:
        folder = header.name.split("/")[2]
        with (
            MemoryFile(bytes(2), dirname=folder, filename="grid.img") as binary,
            binary.open("ENVI") as dataset,
        ):
            crs = dataset.crs
    return parse_crs(crs.to_wkt()) if crs and (crs.is_projected or crs.is_geographic) else None
