"""EnMAP products: a raster whose wavelengths and gains are in an XML file beside it."""

import re
from xml.etree import ElementTree

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.source import Source
from tiledunmix.readers.wavelengths import set_wavelengths

_IMAGE = re.compile(r"-SPECTRAL_IMAGE(_COG)?\.(TIFF?|GEOTIFF|BSQ|BIL|BIP|JP2)$", re.IGNORECASE)
_METADATA = re.compile(r"-METADATA\.XML$", re.IGNORECASE)
_FIELDS = ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")


def metadata_in(directory: str) -> str | None:
    names = [name for name in storage.names_in(directory) if _METADATA.search(name)]
    return storage.join(directory, names[0]) if len(names) == 1 else None


def image_beside(metadata: str) -> str:
    folder, product = files.split(_METADATA.sub("", metadata))
    for name in storage.names_in(folder):
        if _IMAGE.search(name) and _IMAGE.sub("", name) == product:
            return folder + name
    raise InputError(
        f"{storage.redact(metadata)} is EnMAP metadata with no {product}-SPECTRAL_IMAGE beside it. "
        "Unpack the whole L2A product."
    )


def add_metadata(source: Source, image: str) -> None:
    """Complete a source from its product's metadata, if it is an EnMAP image."""
    if not _IMAGE.search(image):
        return
    metadata = files.first_file(_IMAGE.sub(f"-METADATA.{extension}", image) for extension in ("XML", "xml"))
    if metadata is None:
        source.warnings.append("EnMAP's METADATA.XML, which has the wavelengths and gains, is not beside it.")
        return
    bands = ElementTree.fromstring(storage.read_bytes(metadata)).findall(".//bandCharacterisation/bandID")
    table = np.array([[band.findtext(field) or "nan" for field in _FIELDS] for band in bands], float)
    if len(bands) != source.band_count or not np.isfinite(table).all():
        raise InputError(
            f"{storage.redact(metadata)} describes {np.isfinite(table).all(axis=-1).sum()} bands in full, "
            f"but the image has {source.band_count}. Use the image and metadata of one product."
        )
    centres, widths, source.gain, source.offset = table.T
    set_wavelengths(source, centres, widths, "nm")
    source.format = f"EnMAP ({source.format})"
    source.files += (metadata,)
    if not source.nodata and source.pixels.dtype.kind == "i":
        source.nodata = (-32768,)
