"""GeoTIFF, COG, VRT and whatever else GDAL reads."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.readers import files
from tiledunmix.readers.formats.containers.labelled import Request
from tiledunmix.readers.formats.products import dlr
from tiledunmix.readers.formats.rasters import tags, tiff_pages
from tiledunmix.readers.limits import check_size
from tiledunmix.readers.source import Source

_FORMAT_NAMES = {"GTiff": "GeoTIFF", "JP2OpenJPEG": "JPEG 2000"}
_IN_ANY_DOMAIN = ("wavelength", "fwhm", "scale", "offset")


@contextmanager
def _opened(location: str, alone: bool = False) -> Iterator[Any]:
    # Listing the directory is slow among hundreds of files, and each look for a sidecar is a request on S3.
    with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR" if alone else "TRUE"):
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            dataset = _open_remote(location) if storage.is_remote(location) else rasterio.open(location)
        with dataset:
            yield dataset


def _open_remote(location: str) -> Any:
    """Through fsspec, so that one set of credentials serves every format."""
    folder, name = files.split(location)
    # GDAL sees only the name, and so never the credentials that a URL may hold.
    shown = name.partition("?")[0]

    def opener(path: str, mode: str = "rb") -> Any:
        return files.open_binary(location if path == shown else folder + path)

    return rasterio.open(shown, opener=opener)


@dataclass(frozen=True)
class GdalPixels:
    location: str
    shape: tuple[int, int, int]
    dtype: np.dtype
    chunks: tuple[int, int]
    has_mask: bool
    alone: bool  # The values need no other file.
    pages: tuple[int, ...] = ()  # Of a TIFF with a band on each.

    def read(self, window: Window) -> np.ndarray:
        area = rasterio.windows.Window(window.column, window.row, window.width, window.height)
        # Closing the file empties GDAL's block cache, which would otherwise grow to 5% of all memory.
        with _opened(self.location, self.alone) as dataset:
            if self.pages:
                values = np.empty((len(self.pages), window.height, window.width), self.dtype)
                for number, band in zip(self.pages, values, strict=True):
                    with tiff_pages.page_of(dataset, number) as page:
                        page.read(1, window=area, out=band)
            elif len(set(dataset.dtypes)) == 1:
                values = dataset.read(window=area, out_dtype=self.dtype)
            else:
                values = np.stack(
                    [dataset.read(band, window=area, out_dtype=self.dtype) for band in dataset.indexes]
                )
            if self.has_mask:
                values[:, dataset.read_masks(1, window=area) == 0] = np.nan
        return np.asarray(values)


def open_gdal(location: str, request: Request) -> Source:
    with _opened(location) as dataset:
        name = storage.redact(location)
        check_size(name, dataset.count, dataset.height, dataset.width)
        has_mask = MaskFlags.per_dataset in dataset.mask_flag_enums[0]
        types = [np.complex64 if "complex" in dtype else dtype for dtype in set(dataset.dtypes)]
        dtype = np.result_type(*types, *([np.float32] if has_mask else []))
        shape = dataset.count, dataset.height, dataset.width
        # GDAL gives the identity for a file with no georeferencing.
        placed = not dataset.transform.is_identity
        alone = dataset.driver == "GTiff" and not has_mask
        source = Source(
            name,
            _FORMAT_NAMES.get(dataset.driver, dataset.driver),
            GdalPixels(location, shape, dtype, dataset.block_shapes[0], has_mask, alone),
            Grid(*shape[1:], dataset.transform, dataset.crs or None) if placed else Grid(*shape[1:]),
            files=(location, *([] if storage.is_remote(location) else _files_behind(dataset))),
            nodata=tuple({value for value in dataset.nodatavals if value is not None}),
            gain=np.array(dataset.scales),
            offset=np.array(dataset.offsets),
        )
        if not placed and (dataset.gcps[0] or dataset.rpcs):
            source.warnings.append("Ground control points and RPCs are not carried over to the result.")
        if has_mask:
            source.notes.append("The file's own mask marks further nodata.")
        source.bad_bands["alpha"] = np.array([kind == ColorInterp.alpha for kind in dataset.colorinterp])
        source.band_names = tuple(name or "" for name in dataset.descriptions)
        bands = _add_pages(source, dataset) or [_tags(dataset, band) for band in dataset.indexes]
        tags.read_tags(source, _tags(dataset, 0), bands, dataset.units[0])
    dlr.add_metadata(source, location)
    return source


def _add_pages(source: Source, dataset: Any) -> list[tags.Tags]:
    """If a TIFF has a band on each page, make them the source's bands and return their tags."""
    numbers, bands, names, scales, offsets = [], [], [], [], []
    every = tiff_pages.page_numbers(dataset)
    check_size(source.name, len(every) or 1, *source.grid.shape)
    for number in every:
        with tiff_pages.page_of(dataset, number) as page:
            # Any other page is a preview.
            if (page.shape, page.dtypes) == (dataset.shape, dataset.dtypes):
                whole = _tags(page, 0)
                numbers.append(number)
                bands.append(whole | _tags(page, 1))
                names.append(page.descriptions[0] or whole.get("tifftag_imagedescription", ""))
                scales.append(page.scales[0])
                offsets.append(page.offsets[0])
    if len(numbers) < 2 or dataset.count > 1:
        if len(numbers) > 1 or (len(every) > 1 and dataset.count == 1):
            source.warnings.append(f"Only the first of the file's {len(every)} pages is read.")
        return []
    description = dataset.tags().get("TIFFTAG_IMAGEDESCRIPTION", "")
    source.warnings += tiff_pages.axes_warnings(source.name, description, len(numbers))
    assert isinstance(source.pixels, GdalPixels)
    source.pixels = replace(source.pixels, shape=(len(numbers), *source.grid.shape), pages=tuple(numbers))
    source.gain, source.offset, source.bad_bands = np.array(scales), np.array(offsets), {}
    # A description that every page repeats is of the file, and not of a band.
    source.band_names = tuple(names) if len(set(names)) == len(names) else ()
    source.notes.append(f"The bands are {len(numbers)} of the file's {len(every)} pages, in their order.")
    return bands


def open_other(location: str, request: Request) -> Source:
    try:
        return open_gdal(location, request)
    except RasterioIOError:
        stem = files.name_of(files.without_extension(location))
        raise InputError(
            f"{storage.redact(location)} is in no known format (ENVI, GeoTIFF, VRT, Zarr, NetCDF, HDF5, "
            f".npy, .mat). If it is an ENVI binary, put its header {stem}.hdr beside it."
        ) from None


def _files_behind(dataset: Any) -> list[str]:
    """The local files that a VRT draws on."""
    if dataset.driver != "VRT":
        return []
    return [path for path in dataset.files[1:] if Path(path).is_absolute() and not path.startswith("/vsi")]


def _tags(dataset: Any, band: int) -> tags.Tags:
    domains = ("IMAGERY", None, "ENVI") if band else (None, "ENVI")
    found = tags.plain_keys(item for domain in domains for item in dataset.tags(band, ns=domain).items())
    # A producer's own domain, such as FORCE's, counts only for a band's wavelength and scale.
    others = [domain for domain in dataset.tag_namespaces(band) if domain not in domains] if band else []
    own = tags.plain_keys(item for domain in others for item in dataset.tags(band, ns=domain).items())
    return {key: value for key, value in own.items() if key.startswith(_IN_ANY_DOMAIN)} | found
