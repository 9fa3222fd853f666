"""The recognition of a file by its content. The formats are rasters, containers and sensors' products."""

import re
from typing import Any

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files, text
from tiledunmix.readers.formats.containers import matlab, memory, netcdf3, npy, zarr_store
from tiledunmix.readers.formats.containers.labelled import Request
from tiledunmix.readers.formats.products import dlr, hdf5_products
from tiledunmix.readers.formats.rasters import envi, gdal
from tiledunmix.readers.limits import check_size
from tiledunmix.readers.source import Source
from tiledunmix.readers.values.atmosphere import names_radiance
from tiledunmix.readers.vectors import is_vector

__all__ = ["HDF5", "Request", "is_sidecar", "open_source"]

HDF5 = rb"(.{512})?\x89HDF\r\n\x1a\n"
_TIFF = rb"II[*+]\0|MM\0[*+]"
_BY_SIGNATURE = (
    (rb"MATLAB \d\.\d MAT-file", matlab.open_matlab),
    (HDF5, hdf5_products.open_hdf5),
    (rb"CDF[\x01\x02\x05]", netcdf3.open_netcdf3),
    (rb"\x93NUMPY", npy.open_npy),
    (_TIFF, lambda location, request: _open_tiff(location, request, envi.header_beside(location))),
    (rb"[^\0]*<VRTDataset", gdal.open_gdal),
)


def is_sidecar(location: str) -> bool:
    return bool(
        re.search(
            r"\.(aux\.xml|ovr|msk|prj|tfw|qml|sta|enp|shx|dbf|cpg|qix|sb[nx]|qmd)$", location, re.IGNORECASE
        )
    )


def open_source(item: Any, request: Request) -> Source:
    """Read what a file or an array declares, but none of its pixels."""
    if isinstance(item, str):
        with files.reading(item):
            source = _open_directory(item, request) if files.is_directory(item) else _open_file(item, request)
    else:
        with files.reading(memory.NAME):
            source = memory.open_array(item, request)
    if request.variable is not None and source.variable is None:
        raise InputError(f"{source.name} is {source.format}, which has no variables. Leave --variable out.")
    if source.files and source.radiance is None and names_radiance(files.name_of(source.files[0])):
        source.radiance = "the file's name says so"
    check_size(source.name, *source.pixels.shape)
    if source.pixels.dtype.kind not in "biuf":
        raise InputError(f"{source.name} holds {source.pixels.dtype} values. A cube must hold real numbers.")
    if source.grid.transform is not None and source.grid.transform.is_degenerate:
        raise InputError(f"{source.name} declares pixels of size zero. Mend or remove its georeferencing.")
    return source


def _open_directory(location: str, request: Request) -> Source:
    if zarr_store.is_zarr(location):
        return zarr_store.open_zarr(location, request)
    if metadata := dlr.metadata_in(location):
        return _open_file(dlr.image_beside(metadata), request)
    raise InputError(
        f"{storage.redact(location)} is a directory, but no Zarr store, nor a product of EnMAP, DESIS, "
        "Landsat, Sentinel-2 or HLS. Name a file in it, or its tiles or bands with a pattern such as '*.tif'."
    )


def _open_file(location: str, request: Request) -> Source:
    start = files.first_bytes(location)
    if not start:
        raise InputError(f"{storage.redact(location)} is empty. Copy or download it again.")
    for signature, open_format in _BY_SIGNATURE:
        if re.match(signature, start, re.DOTALL):
            return open_format(location, request)
    if dlr.is_metadata(location) or re.match(rb"[^\0]*<(level_X|hsi_doc)", start):
        return _open_file(dlr.image_beside(location), request)
    if location.lower().endswith(".hdr") or text.decode(start).lstrip().upper().startswith("ENVI\n"):
        binary = envi.binary_of(location)
        if re.match(_TIFF, files.first_bytes(binary, 4)):
            return _open_tiff(binary, request, location)
        return envi.open_envi(location, binary)
    if header := envi.header_beside(location):
        return envi.open_envi(header, location)
    if is_vector(location):
        raise InputError(
            f"{storage.redact(location)} holds points or polygons, not a cube. "
            "Pass it with --mask or --library."
        )
    if start.startswith((b"PK\x03\x04", b"\x1f\x8b")) or start[257:262] == b"ustar":
        raise InputError(f"{storage.redact(location)} is an archive. Unpack it and name the cube inside.")
    return gdal.open_other(location, request)


def _open_tiff(location: str, request: Request, header: str | None) -> Source:
    source = gdal.open_gdal(location, request)
    if header is not None:
        envi.add_header_of_tiff(source, header)
    return source
