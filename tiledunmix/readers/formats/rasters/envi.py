"""ENVI cubes: a text header beside a plain binary."""

import re
from dataclasses import replace

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid
from tiledunmix.readers import files
from tiledunmix.readers.formats.containers.variables import numbers_if_any
from tiledunmix.readers.formats.products import dlr
from tiledunmix.readers.formats.rasters import aux_xml, map_info
from tiledunmix.readers.formats.rasters.envi_header import Header, read_header
from tiledunmix.readers.formats.raw import RawPixels, packed_strides
from tiledunmix.readers.limits import check_size
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import listed, read_text
from tiledunmix.readers.values.atmosphere import is_radiance_unit, names_radiance
from tiledunmix.readers.wavelengths import set_wavelengths, wavelengths_in_names

# The file's axes, slowest first: 0 is the band, 1 the row, 2 the column.
_AXES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}
_BINARY_EXTENSIONS = ("img", "dat", "raw", "bsq", "bil", "bip", "bin", "envi", "sli", "hyspex", "cube", "gz")


def header_beside(binary: str) -> str | None:
    stems = binary, files.without_extension(binary)
    header = files.first_file(f"{stem}.{extension}" for stem in stems for extension in ("hdr", "HDR"))
    return header if header and re.search(r"(?im)^\s*samples\s*=|\AENVI", read_text(header)) else None


def binary_beside(location: str, header: Header) -> str:
    stem = files.without_extension(location)
    usual = [f"{stem}.{form}" for extension in _BINARY_EXTENSIONS for form in (extension, extension.upper())]
    if binary := files.first_file([stem, *usual] if stem != location else usual):
        return binary
    folder, name = files.split(stem)
    others = [
        other
        for other in storage.names_in(folder)
        if files.without_extension(other) == name
        and not re.search(r"\.(hdr|png|jpe?g|tiff?|xml|txt|csv|json|sta|prj|km[lz])$", other, re.IGNORECASE)
    ]
    if len(others) == 1:
        return folder + others[0]
    found = (
        f"could be any of {listed(others)}" if others else f"is missing: no {name}, {name}.img or the like"
    )
    raise InputError(f"{header.name} is only a header, and its binary file {found}. Name the binary itself.")


def binary_of(header_location: str) -> str:
    header = read_header(header_location)
    _shape(header)
    stem = files.without_extension(header_location)
    tiffs = [f"{stem}.{extension}" for extension in ("tif", "tiff", "TIF", "TIFF")]
    return _describes_tiff(header) and files.first_file(tiffs) or binary_beside(header_location, header)


def add_header_of_tiff(source: Source, header_location: str) -> None:
    """ENVI keeps what a TIFF has no place for in a header beside it."""
    header = read_header(header_location)
    # A header of the same stem may well belong to a binary from which the TIFF was made.
    if not _describes_tiff(header) and files.without_extension(header_location) != source.files[0]:
        return
    if _shape(header) != source.pixels.shape:
        raise InputError(f"{header.name} describes another size than {source.name} has. Mend or remove it.")
    source.files += (header_location,)
    source.notes.append("The bands are described by the ENVI header beside the file.")
    if source.grid.transform is None:
        source.grid = _grid(header)
    _read_bands(source, header)


def _describes_tiff(header: Header) -> bool:
    return "tiff" in header.fields.get("file type", "").lower()


def _shape(header: Header) -> tuple[int, int, int]:
    if header.is_library:
        raise InputError(f"{header.name} is a spectral library, not a cube. Pass it with --library.")
    shape = header.integer("bands"), header.integer("lines"), header.integer("samples")
    check_size(header.name, *shape)
    return shape


def open_envi(header_location: str, binary: str) -> Source:
    source = as_headed(header_location, binary)
    aux_xml.complete(source, binary)
    dlr.add_metadata(source, binary)
    return source


def as_headed(header_location: str, binary: str) -> Source:
    """The cube as its header alone describes it."""
    header = read_header(header_location)
    shape = _shape(header)
    if re.search("tiff|jpeg|hdf|nitf|meta", header.fields.get("file type", ""), re.IGNORECASE):
        raise InputError(
            f"{header.name} describes a file of type {header.fields['file type']}, not a plain binary. "
            "Name the file that holds the values, with no header beside it."
        )
    pixels = raw_pixels(header, binary, shape)
    interleave = header.fields.get("interleave", "bsq").upper()
    source = Source(
        storage.redact(binary), f"ENVI {interleave}", pixels, _grid(header), files=(binary, header_location)
    )
    _read_bands(source, header)
    _note_assumptions(source, header, pixels)
    return source


def raw_pixels(header: Header, binary: str, shape: tuple[int, int, int]) -> RawPixels:
    """The binary's layout, checked against its size."""
    dtype = header.dtype()
    axes = _AXES.get(header.fields.get("interleave", "bsq").lower())
    if axes is None:
        raise header.fault("interleave", "is none of bsq, bil and bip")
    steps = packed_strides([shape[axis] for axis in axes], dtype.itemsize)
    before, after = _frame_offsets(header, axes)
    steps[0] += before + after
    band_step, row_step, column_step = (steps[axes.index(axis)] for axis in range(3))
    offset = header.integer("header offset", 0) + before
    pixels = RawPixels(binary, shape, dtype, offset, (band_step, row_step, column_step))
    if header.integer("file compression", 0):
        return replace(pixels, gzipped=True)
    if (size := files.size_of(binary)) < pixels.end:
        raise InputError(
            f"{storage.redact(binary)} has {size:,} bytes, but its header implies {pixels.end:,} "
            f"({shape[1]} lines × {shape[2]} samples × {shape[0]} bands of {dtype.name}, from byte "
            f"{offset}). The file is cut short or the header is wrong; copy or download both again."
        )
    return pixels


def _frame_offsets(header: Header, axes: tuple[int, ...]) -> tuple[int, int]:
    """Bytes before and after each line."""
    if np.any(header.numbers("minor frame offsets")):
        raise header.fault("minor frame offsets", "is not supported; save the cube without them")
    offsets = header.numbers("major frame offsets")
    if offsets is None or not offsets.any():
        return 0, 0
    if len(offsets) != 2 or offsets.min() < 0 or axes[0] != 1:
        raise header.fault("major frame offsets", "must be two byte counts, in a BIL or BIP file")
    return int(offsets[0]), int(offsets[1])


def _grid(header: Header) -> Grid:
    height, width = header.integer("lines"), header.integer("samples")
    if (text := header.fields.get("map info")) is None:
        return Grid(height, width)
    try:
        transform = map_info.transform_of(text)
    except ValueError:
        raise header.fault("map info", "lacks the reference pixel, its position or the pixel size") from None
    wkt, projection = header.fields.get("coordinate system string"), header.fields.get("projection info")
    return Grid(height, width, transform, map_info.crs_of(text, wkt, projection))


def _note_assumptions(source: Source, header: Header, pixels: RawPixels) -> None:
    if "byte order" not in header.fields and pixels.dtype.itemsize > 1:
        source.notes.append("The header states no byte order; little-endian is assumed.")
    if "interleave" not in header.fields and source.band_count > 1:
        source.warnings.append("The header states no interleave; BSQ is assumed. If that is wrong, add it.")
    if source.grid.transform is not None and source.grid.crs is None:
        source.notes.append("The header's map info names no known CRS.")
    trailer = _frame_offsets(header, _AXES["bil"])[1]
    if not pixels.gzipped and (size := files.size_of(pixels.location)) > pixels.end + trailer:
        source.warnings.append(
            f"The binary has {size:,} bytes, but the header accounts for only {pixels.end:,}. "
            "Check its lines, samples, bands, data type and header offset."
        )


def _read_bands(source: Source, header: Header) -> None:
    bands = source.band_count
    if len(names := header.items("band names")) == bands:
        source.band_names = tuple(names)
    unit = header.fields.get("wavelength units")
    centres = header.numbers("wavelength")
    if centres is None:
        centres, unit = wavelengths_in_names(header.items("band names"))
    set_wavelengths(source, centres, header.numbers("fwhm"), unit, header.fields.get("fwhm units"))
    if (good := header.per_band("bbl", bands)) is not None:
        source.bad_bands["flagged in bbl"] = good == 0
    if (nodata := header.number("data ignore value")) is not None:
        source.nodata = (nodata,)
    _read_provenance(source, header)
    for prefix in ("data reflectance", "data"):
        gain, offset = (header.per_band(f"{prefix} {kind} values", bands) for kind in ("gain", "offset"))
        if gain is not None or offset is not None:
            source.gain, source.offset = 1.0 if gain is None else gain, 0.0 if offset is None else offset
            break
    if (scale := header.number("reflectance scale factor")) and scale != 1:
        if not 0 < scale < np.inf:
            raise header.fault("reflectance scale factor", "is not above zero")
        if np.allclose(source.gain * scale, 1):
            source.notes.append("The gains and the reflectance scale factor agree, and are applied once.")
        else:
            source.gain, source.offset = source.gain / scale, source.offset / scale


def _read_provenance(source: Source, header: Header) -> None:
    """What was done to the values. These fields follow no standard, so a fault in one is no error."""
    lists = [numbers_if_any(header.fields.get(f"{kind} factors")) for kind in ("smoothing", "correction")]
    factors = [each for each in lists if len(each) == source.band_count and np.ptp(each) > 0]
    source.fill_factors = (*factors, *([factors[0] * factors[1]] if len(factors) == 2 else []))
    if "data reflectance gain values" in header.fields or "reflectance scale factor" in header.fields:
        return
    if is_radiance_unit(unit := header.fields.get("data units", "")):
        source.radiance = f"their unit is {unit}"
    elif names_radiance(" ".join(header.fields.get(key, "") for key in ("description", "z plot titles"))):
        source.radiance = "the header says so"
