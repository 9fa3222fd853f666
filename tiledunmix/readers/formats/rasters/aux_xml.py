"""GDAL's `.aux.xml`, where a GIS keeps what it knows of an ENVI cube beyond the header."""

from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from affine import Affine

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid
from tiledunmix.readers import files
from tiledunmix.readers.formats.containers.georeference import parse_crs
from tiledunmix.readers.formats.containers.variables import as_numbers
from tiledunmix.readers.formats.rasters import tags
from tiledunmix.readers.formats.xml_file import read_xml
from tiledunmix.readers.source import Source

_DOMAINS = ("IMAGERY", "", "ENVI")


def complete(source: Source, binary: str) -> None:
    """Add what the header leaves open.

    The file is not among the source's own, since a GIS rewrites it whenever it computes statistics.
    """
    location = files.first_file([f"{binary}.aux.xml", f"{binary}.AUX.XML"])
    if location is None:
        return
    try:
        root = read_xml(location)
    except ParseError as error:
        source.warnings.append(
            f"The .aux.xml beside the cube is damaged ({error}), so any grid, scale or nodata in it "
            "is not used."
        )
        return
    try:
        declared = _declared(root, source)
    except ValueError as error:
        raise InputError(
            f"{storage.redact(location)} does not fit its cube: {error}. Mend or remove it."
        ) from None
    taken, overruled = _merge(source, declared)
    if taken:
        source.notes.append(
            f"The .aux.xml beside the cube gives what the header does not: {', '.join(taken)}."
        )
    if overruled:
        source.notes.append(f"The header overrules the .aux.xml beside it on: {', '.join(overruled)}.")


def complete_from_misnamed(source: Source) -> None:
    """Some programs write `cube.aux.xml` beside `cube.img`, though GDAL does not look for it there."""
    if source.format.startswith("ENVI B"):
        binary = source.files[0]
        stem = files.without_extension(binary)
        if not files.first_file([stem, f"{binary}.aux.xml", f"{binary}.AUX.XML"]):
            complete(source, stem)


def _declared(root: Element, headed: Source) -> Source:
    """The cube as this file alone describes it."""
    by_number = {int(band.get("band", "0")): band for band in root.findall("PAMRasterBand")}
    bands = [by_number.get(number + 1, Element("")) for number in range(headed.band_count)]
    numbers = as_numbers(root.findtext("GeoTransform"))
    if len(numbers) not in (0, 6) or not np.isfinite(numbers).all():
        raise ValueError("its GeoTransform is not six numbers")
    transform = Affine.from_gdal(*numbers.tolist()) if len(numbers) else Affine.identity()
    crs = parse_crs(text) if (text := (root.findtext("SRS") or "").strip()) else None
    grid = Grid(*headed.grid.shape, None if transform.is_identity else transform, crs)
    source = Source(headed.name, headed.format, headed.pixels, grid)
    source.nodata = tuple({float(value) for band in bands if (value := band.findtext("NoDataValue"))})
    # GDAL's other form of nodata, which lists a value for each band.
    if not source.nodata and len(listed := np.unique(as_numbers(_tags(root).get("nodata_values")))) == 1:
        source.nodata = (float(listed[0]),)
    source.gain, source.offset = (
        np.array([float(band.findtext(key) or neutral) for band in bands])
        for key, neutral in (("Scale", 1), ("Offset", 0))
    )
    source.band_names = tuple((band.findtext("Description") or "").strip() for band in bands)
    tags.read_tags(source, _tags(root), [_tags(band) for band in bands], bands[0].findtext("UnitType"))
    if max(by_number, default=0) > headed.band_count and _merge(_copy(headed), source)[0]:
        raise ValueError(f"it describes {max(by_number)} bands, and there are {headed.band_count}")
    return source


def _copy(headed: Source) -> Source:
    """A copy on which a merge can be tried."""
    return replace(headed, bad_bands=dict(headed.bad_bands), notes=[])


def _tags(element: Element) -> tags.Tags:
    return tags.plain_keys(
        (item.get("key", ""), item.text or "")
        for domain in _DOMAINS
        for group in element.findall("Metadata")
        if group.get("domain", "") == domain
        for item in group.findall("MDI")
    )


def _merge(source: Source, other: Source) -> tuple[list[str], list[str]]:
    """Fill the gaps of `source`. Returns what was taken, and what differed."""
    taken, overruled = [], []

    def takes(what: str, own: Any, offered: Any) -> bool:
        if offered is None:
            return False
        if own is None:
            taken.append(what)
        elif np.shape(own) != np.shape(offered) or not np.allclose(own, offered, equal_nan=True, atol=0):
            overruled.append(what)
        return own is None

    transform, crs = source.grid.transform, source.grid.crs
    if takes("the grid", transform and transform[:6], other.grid.transform and other.grid.transform[:6]):
        transform = other.grid.transform
    if transform is not None and other.grid.crs is not None and not overruled:
        if crs is None:
            crs = other.grid.crs
            taken.append("the CRS")
        elif crs.to_proj4() != other.grid.crs.to_proj4():
            overruled.append("the CRS")
    source.grid = Grid(*source.grid.shape, transform, crs)
    if takes("wavelengths", source.wavelength, other.wavelength):
        source.wavelength = other.wavelength
        source.notes += other.notes
    if "wavelengths" not in overruled and takes("FWHM", source.fwhm, other.fwhm):
        source.fwhm = other.fwhm
    if takes("nodata", source.nodata or None, other.nodata or None):
        source.nodata = other.nodata
    if takes("the scale", _scaling(source), _scaling(other)):
        source.gain, source.offset = other.gain, other.offset
    for reason, flags in other.bad_bands.items():
        if flags.any() and takes("bad bands", source.bad_bands.get(reason), flags):
            source.bad_bands[reason] = flags
    source.band_names = source.band_names or other.band_names
    source.radiance = source.radiance or other.radiance
    return taken, overruled


def _scaling(source: Source) -> np.ndarray | None:
    if np.all(source.gain == 1) and not np.any(source.offset):
        return None
    return np.array([np.broadcast_to(each, source.band_count) for each in (source.gain, source.offset)])
