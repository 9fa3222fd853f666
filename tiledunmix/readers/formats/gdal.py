"""GeoTIFF, COG, VRT and whatever else GDAL reads."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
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
from tiledunmix.readers.formats import enmap
from tiledunmix.readers.formats.labelled import Request
from tiledunmix.readers.limits import check_size
from tiledunmix.readers.source import Source
from tiledunmix.readers.wavelengths import set_wavelengths, wavelengths_in_names

_FORMAT_NAMES = {"GTiff": "GeoTIFF"}
_Tags = dict[str, str]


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

    def read(self, window: Window) -> np.ndarray:
        area = rasterio.windows.Window(window.column, window.row, window.width, window.height)
        # Closing the file empties GDAL's block cache, which would otherwise grow to 5% of all memory.
        with _opened(self.location, self.alone) as dataset:
            if len(set(dataset.dtypes)) == 1:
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
            files=(location, *([] if storage.is_remote(location) else _members(dataset))),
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
        _read_tags(source, dataset)
    enmap.add_metadata(source, location)
    return source


def open_other(location: str, request: Request) -> Source:
    try:
        return open_gdal(location, request)
    except RasterioIOError:
        stem = files.name_of(files.without_extension(location))
        raise InputError(
            f"{storage.redact(location)} is in no known format (ENVI, GeoTIFF, VRT, Zarr, NetCDF, HDF5, "
            f".npy, .mat). If it is an ENVI binary, put its header {stem}.hdr beside it."
        ) from None


def _members(dataset: Any) -> list[str]:
    """The local files that a VRT draws on."""
    if dataset.driver != "VRT":
        return []
    return [path for path in dataset.files[1:] if Path(path).is_absolute() and not path.startswith("/vsi")]


def _read_tags(source: Source, dataset: Any) -> None:
    whole = _tags(dataset, 0, (None, "ENVI"))
    bands = [_tags(dataset, band, ("IMAGERY", None, "ENVI")) for band in dataset.indexes]
    unit = bands[0].get("wavelength_units") or whole.get("wavelength_units")
    centres, widths = (_per_band(bands, whole, key) for key in ("wavelength", "fwhm"))
    if centres is None:
        centres, widths = (_per_band(bands, whole, key) for key in ("central_wavelength_um", "fwhm_um"))
        unit = "um"
    if centres is None:
        centres, unit = wavelengths_in_names([name or "" for name in dataset.descriptions])
    set_wavelengths(source, centres, widths, unit)
    if (good := _per_band(bands, whole, "bbl")) is not None and len(good) == source.band_count:
        source.bad_bands["flagged in bbl"] = good == 0
    scale = _numbers(whole.get("reflectance_scale_factor", ""))
    if scale is not None and scale[0] > 0 and np.all(source.gain == 1):
        source.gain = 1 / scale[0]


def _tags(dataset: Any, band: int, domains: tuple[str | None, ...]) -> _Tags:
    return {
        key.lower().replace(" ", "_"): value
        for domain in domains
        for key, value in dataset.tags(band, ns=domain).items()
    }


def _per_band(bands: list[_Tags], whole: _Tags, key: str) -> np.ndarray | None:
    """From a tag on each band, or else from one list on the file."""
    if all(key in tags for tags in bands):
        return _numbers(",".join(tags[key] for tags in bands))
    return _numbers(whole.get(key, ""))


def _numbers(text: str) -> np.ndarray | None:
    found = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", text)
    return np.array(found, float) if found else None
