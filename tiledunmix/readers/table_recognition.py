"""Telling a table of spectra from a cube."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files, text
from tiledunmix.readers.delivered import gather_products
from tiledunmix.readers.formats.containers import npy, zarr_store
from tiledunmix.readers.formats.products import dlr
from tiledunmix.readers.formats.rasters import envi
from tiledunmix.readers.formats.rasters.envi_header import read_header
from tiledunmix.readers.library.formats import EXTENSIONS, enmap_box, spectrometers
from tiledunmix.readers.library.in_memory import holds_spectra
from tiledunmix.readers.library.reading import files_within
from tiledunmix.readers.vectors import is_vector

# Rasters, and the metadata that stands for them, may be text too.
_RASTER_TEXT = re.compile(r"\s*(<|\{|ncols\s|north:|GROUP\s*=|DSAA)", re.IGNORECASE)
_IMAGE = re.compile(r"\.(tiff?|jp2|img|bsq|bil|bip|nc|h5|he5|vrt)$", re.IGNORECASE)
# Numbered, as an ASD spectrometer's older files are.
_NUMBERED = re.compile(r"\.\d{3}$")


def are_tables(items: Sequence[Any]) -> bool:
    """Whether the input is spectra without places. A pattern may also find notes beside them."""
    if (table := next(filter(_is_table, items[:: max(len(items) - 1, 1)]), None)) is None:
        return False
    # Several bare arrays of two axes are more likely an image's bands than tables.
    if sum(hasattr(item, "dtype") and item.ndim == 2 for item in items) > 1:
        return False
    has_images = any(map(_is_image, gather_products(items)))
    if has_images and isinstance(table, str) and table.lower().endswith((".csv", ".tsv")):
        raise InputError(
            f"{storage.redact(table)} is a table, and cannot be unmixed with an image. Give it alone, or as "
            "--library."
        )
    return not has_images


def _is_image(item: Any) -> bool:
    if not isinstance(item, str):
        return not holds_spectra(item)
    return bool(_IMAGE.search(item)) or item.lower().endswith(".hdr") and not _is_table(item)


def _is_table(item: Any) -> bool:
    if not isinstance(item, str):
        return holds_spectra(item)
    with files.reading(item):
        return _is_folder_of_spectra(item) if files.is_directory(item) else _is_file_of_spectra(item)


def _is_folder_of_spectra(location: str) -> bool:
    if zarr_store.is_zarr(location) or dlr.metadata_in(location):
        return False
    return not any(map(_IMAGE.search, storage.names_in(location))) and bool(files_within(location))


def _is_file_of_spectra(location: str) -> bool:
    name = files.name_of(location).lower()
    if name.endswith(".npy"):
        with suppress(ValueError):
            return len(npy.header_of(location)[0]) in (1, 2)
    if name.endswith(".hdr"):
        with suppress(InputError):
            return read_header(location).is_library
    if not name.endswith((*EXTENSIONS, ".dat", ".tab")) and not _NUMBERED.search(name):
        return False
    if is_vector(location):
        return bool(enmap_box.read_profiles(location))
    content = files.first_bytes(location)
    start = text.decode(content)
    if spectrometers.is_asd(content) or spectrometers.is_asd_text(start):
        return True
    if name.endswith(".sli") or not name.endswith((".csv", ".tsv", ".txt")) and envi.header_beside(location):
        header = envi.header_beside(location)
        return header is None or read_header(header).is_library
    if name.endswith((".csv", ".tsv")):
        return bool(start.strip())
    return bool(start.strip()) and not re.search(r"[\0-\x08]", start) and not _RASTER_TEXT.match(start)
