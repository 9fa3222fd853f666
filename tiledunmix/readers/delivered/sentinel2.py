"""Sentinel-2's SAFE folder, whose metadata list the images, the scale and, from baseline 04.00, an offset."""

import re
from xml.etree.ElementTree import Element, ParseError

from tiledunmix.readers import files
from tiledunmix.readers.band_names import key_of
from tiledunmix.readers.delivered.product import TOP_OF_ATMOSPHERE, Declared, Product, damaged, found_among
from tiledunmix.readers.formats.xml_file import read_xml
from tiledunmix.readers.sensors import SENSORS

_METADATA = ("MTD_MSIL2A.xml", "MTD_MSIL1C.xml")
_IMAGE = re.compile(
    r"(?P<granule>(L2A_)?T\d\d[A-Z]{3}_\d{8}T\d{6})_(?P<layer>B[01]\d|B8A|SCL|AOT|WVP|TCI)(_\d\dm)?"
    r"(\.(jp2|tiff?))?",
    re.IGNORECASE,
)
# GRANULE/L2A_.../IMG_DATA/R20m
_FOLDERS_ABOVE = 4
# They measure water vapour and cirrus, at 60 m.
_OF_THE_AIR = ("B09", "B10")
_FIRST_WITH_OFFSET = 4.0
_BANDS = SENSORS["sentinel-2"].bands


def place_of(location: str) -> tuple[str, str | None] | None:
    name = files.name_of(location)
    if name.lower() in map(str.lower, _METADATA):
        return location, None
    if not (found := _IMAGE.fullmatch(name)):
        return None
    folders = [files.split(location)[0]]
    for _ in range(_FOLDERS_ABOVE):
        folders.append(files.split(folders[-1][:-1])[0] or folders[-1])
    metadata = found_among(folder + name for folder in folders for name in _METADATA)
    if metadata and found["granule"].encode() in files.first_bytes(metadata, 2**16):
        return metadata, found["layer"].upper()
    return re.sub(r"R\d\dm.$", "", folders[0]) + found["granule"], found["layer"].upper()


def read(home: str) -> Product:
    if not home.lower().endswith(".xml"):
        return Product(home, "Sentinel-2", "sentinel-2", {})
    try:
        return _described(home, read_xml(home))
    except (ValueError, IndexError, ZeroDivisionError, ParseError) as error:
        raise damaged(home, error) from None


def _described(metadata: str, root: Element) -> Product:
    folder, level = files.split(metadata)[0], "1C" if "1C" in root.tag else "2A"
    product = Product(folder[:-1], f"Sentinel-2 level {level}", "sentinel-2", {}, metadata)
    product.warnings += [TOP_OF_ATMOSPHERE] * (level == "1C")
    for element in _all(root, "IMAGE_FILE(_2A)?"):
        path = (element.text or "").strip()
        if (found := _IMAGE.fullmatch(path.rpartition("/")[2])) and ".." not in path:
            layer = found["layer"].upper()
            if layer == "SCL" or layer.startswith("B") and layer not in _OF_THE_AIR:
                product.contents.setdefault(layer, []).append(folder + path.removesuffix(".jp2"))
    product.nodata = (0, 65535)  # The second marks saturation.
    product.declared = _factors(root)
    return product


def _factors(root: Element) -> dict[str, Declared]:
    if not (scales := _all(root, "((L2A_)?BOA_)?QUANTIFICATION_VALUE")):
        raise ValueError("it lacks BOA_QUANTIFICATION_VALUE")
    scale = float(scales[0].text or "")
    offsets = {
        int(each.get("band_id", "")): float(each.text or "") for each in _all(root, "(BOA|RADIO)_ADD_OFFSET")
    }
    # Sen2Cor, run by a user, calls every baseline 99.99.
    if not offsets and _FIRST_WITH_OFFSET <= float(root.findtext(".//PROCESSING_BASELINE") or 0) < 99:
        raise ValueError("it lacks BOA_ADD_OFFSET, which its baseline has")
    centres = {
        key_of(band.get("physicalBand", "")): float(centre)
        for band in root.iter("Spectral_Information")
        if (centre := band.findtext("Wavelength/CENTRAL"))
    }
    return {
        key: Declared(1 / scale, offsets.get(number, 0) / scale, centres.get(key))
        for number, key in enumerate(key_of(band.name) for band in _BANDS)
    }


def _all(root: Element, tag: str) -> list[Element]:
    return [element for element in root.iter() if re.fullmatch(tag, element.tag)]
