"""EnMAP and DESIS products of DLR: a raster whose wavelengths and gains are in an XML file beside it."""

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.formats.xml_file import read_xml
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import listed
from tiledunmix.readers.wavelengths import set_wavelengths

_IMAGE = re.compile(
    r"-SPECTRAL_IMAGE(_(?P<detector>VNIR|SWIR))?(_COG)?\.(TIFF?|GEOTIFF|BSQ|BIL|BIP|JP2)$",
    re.IGNORECASE,
)
_METADATA = re.compile(r"-METADATA\.XML$", re.IGNORECASE)


class _Sensor(NamedTuple):
    name: str
    band: str
    fields: tuple[str, str, str, str]  # centre, width, gain, offset


_SENSORS = (
    _Sensor("EnMAP", "bandID", ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")),
    _Sensor(
        "DESIS", "band", ("wavelengthCenterOfBand", "wavelengthWidthOfBand", "gainOfBand", "offsetOfBand")
    ),
)


def is_metadata(location: str) -> bool:
    return bool(_METADATA.search(location))


def metadata_in(directory: str) -> str | None:
    names = [name for name in storage.names_in(directory) if is_metadata(name)]
    return storage.join(directory, names[0]) if len(names) == 1 else None


def image_beside(metadata: str) -> str:
    folder, product = files.split(_METADATA.sub("", metadata))
    names = [
        name for name in storage.names_in(folder) if _IMAGE.search(name) and _IMAGE.sub("", name) == product
    ]
    if whole := [name for name in names if not _detector(name)]:
        return folder + whole[0]
    if names:
        raise InputError(
            f"{storage.redact(metadata)} is of a level 1B product, which is radiance and not reflectance, "
            f"with an image for each detector: {listed(names)}. Give the L2A product, or name one image."
        )
    raise InputError(
        f"{storage.redact(metadata)} is EnMAP or DESIS metadata with no {product}-SPECTRAL_IMAGE beside it. "
        "Unpack the whole L2A product."
    )


def _detector(image: str) -> str:
    return (match["detector"] or "").upper() if (match := _IMAGE.search(image)) else ""


def add_metadata(source: Source, image: str) -> None:
    """Complete a source from its product's metadata, if it is an EnMAP or DESIS image."""
    if not _IMAGE.search(image):
        return
    metadata = files.first_file(_IMAGE.sub(f"-METADATA.{extension}", image) for extension in ("XML", "xml"))
    root = Element("") if metadata is None else _parsed(metadata)
    stated = root.findtext("base/level") or root.findtext(".//processingLevel") or files.name_of(image)
    if level := re.search(r"(?<![A-Z0-9])L1[BC](?![A-Z0-9])", stated.upper()):
        source.radiance = f"the product is of level {level[0][1:]}"
    if metadata is None:
        source.warnings.append(
            "The product's METADATA.XML, which has the wavelengths and gains, is not beside it."
        )
        return
    sensor, table = _band_table(root)
    if len(table) > source.band_count and (detector := _detector(image)):
        table = table[: source.band_count] if detector == "VNIR" else table[-source.band_count :]
    if len(table) != source.band_count or not np.isfinite(table).all():
        raise InputError(
            f"{storage.redact(metadata)} describes {np.isfinite(table).all(axis=-1).sum()} bands in full, "
            f"but the image has {source.band_count}. Use the image and metadata of one product."
        )
    centres, widths, source.gain, source.offset = table.T
    set_wavelengths(source, centres, widths, "nm")
    source.format = f"{sensor.name} ({source.format})"
    source.files += (metadata,)
    if not source.nodata and source.pixels.dtype.kind == "i":
        source.nodata = (-32768,)


def _parsed(metadata: str) -> Element:
    try:
        return read_xml(metadata)
    except ParseError as error:
        raise InputError(f"{storage.redact(metadata)} is damaged ({error}). Download it again.") from None


def _band_table(root: Element) -> tuple[_Sensor, np.ndarray]:
    # DESIS also lists bands elsewhere, for their geometry.
    found = {sensor: root.findall(f".//bandCharacterisation/{sensor.band}") for sensor in _SENSORS}
    sensor = max(found, key=lambda each: len(found[each]))
    bands = sorted(
        found[sensor], key=lambda band: int(band.get("number") or band.findtext("bandNumber") or 0)
    )
    table = [[band.findtext(field) or "nan" for field in sensor.fields] for band in bands]
    return sensor, np.array(table, float).reshape(-1, len(sensor.fields))
