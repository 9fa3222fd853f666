"""Reference data: true fractions at known places, against which a result is checked."""

import re
from typing import Any

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files, text
from tiledunmix.readers.formats.rasters import envi
from tiledunmix.readers.reference.features import existing, is_geodataframe, layer_of, read_features
from tiledunmix.readers.reference.plots import Frame, Plots
from tiledunmix.readers.reference.rasters import read_raster
from tiledunmix.readers.reference.tables import read_table, table_in_file, table_of_frame
from tiledunmix.readers.vectors import is_vector

__all__ = ["Frame", "Plots", "read_reference"]

_TABLE = re.compile(r"\.(csv|tsv|tab|txt)$", re.IGNORECASE)
_WORKBOOK = re.compile(r"\.(xls[xmb]?|ods)$", re.IGNORECASE)
# ENVI's headers, VRTs and ASCII grids are text too.
_RASTER_TEXT = re.compile(r"\s*(ENVI|<|ncols\s)", re.IGNORECASE)


def read_reference(reference: Any, frame: Frame) -> Plots:
    """From a vector file, a table or a raster; or from a DataFrame or GeoDataFrame."""
    if is_geodataframe(reference):
        return read_features(layer_of(reference), frame)
    if hasattr(reference, "columns"):
        return read_table(table_of_frame(reference), frame)
    location = existing(reference)
    if is_vector(location):
        return read_features(layer_of(location), frame)
    if _WORKBOOK.search(location):
        raise InputError(f"{storage.redact(location)} is a workbook. Save its sheet of plots as CSV.")
    with files.reading(location):
        table = table_in_file(location, frame) if _is_table(location) else None
    return read_raster(location, frame) if table is None else read_table(table, frame)


def _is_table(location: str) -> bool:
    if files.is_directory(location):
        return False
    start = text.decode(files.first_bytes(location))
    if _TABLE.search(files.name_of(location)):
        return not re.match(r"\s*ncols\s", start, re.IGNORECASE)
    return not (re.search(r"[\0-\x08]", start) or _RASTER_TEXT.match(start) or envi.header_beside(location))
