"""Landsat's Collection 2, whose scale and offset are in the MTL: text, XML or JSON."""

import json
import math
import re
from xml.etree.ElementTree import ParseError

from tiledunmix.readers import files
from tiledunmix.readers.delivered.product import TOP_OF_ATMOSPHERE, Declared, Product, damaged, found_among
from tiledunmix.readers.formats.xml_file import read_xml
from tiledunmix.readers.sensors import SENSORS
from tiledunmix.readers.text import read_text

_FILE = re.compile(
    r"(?P<product>L[COTE]0[4-9]_L[12][A-Z]{2}_\d{6}_\d{8}_\d{8}_02_(T1|T2|RT))_"
    r"(?P<layer>(S[RT]_)?B\d+(_VCID_\d)?|QA_(PIXEL|RADSAT)|SR_(QA_AEROSOL|CLOUD_QA|ATMOS_OPACITY)|[SV][AZ]A"
    r"|ST_(QA|TRAD|URAD|DRAD|ATRAN|EMIS|EMSD|CDIST)|MTL|ANG|(S[RT]_)?stac|thumb_\w+)\.\w+",
    re.IGNORECASE,
)
_Groups = dict[str, dict[str, str]]


def place_of(location: str) -> tuple[str, str | None] | None:
    if not (found := _FILE.fullmatch(files.name_of(location))):
        return None
    layer = found["layer"].upper()
    return files.beside(location, found["product"]), None if layer == "MTL" else layer


def read(stem: str) -> Product:
    name = files.name_of(stem).upper()
    sensor, level = f"landsat-{name[3]}", int(name[6])
    bands = [band.name for band in SENSORS[sensor].bands if not band.role]
    layers = [*(f"SR_{band}" if level == 2 else band for band in bands), "QA_PIXEL"]
    contents = {layer: [f"{stem}_{layer}"] for layer in layers}
    product = Product(stem, f"Landsat {name[3]} level {level}", sensor, contents)
    product.warnings += [TOP_OF_ATMOSPHERE] * (level == 1)
    product.metadata = found_among(f"{stem}_MTL.{extension}" for extension in ("txt", "xml", "json", "TXT"))
    if product.metadata:
        try:
            product.declared = _factors(_groups(product.metadata), level, bands)
        except (ValueError, ParseError) as error:
            raise damaged(product.metadata, error) from None
        except KeyError as error:
            raise damaged(product.metadata, f"it lacks {error.args[0]}") from None
    return product


def _factors(groups: _Groups, level: int, bands: list[str]) -> dict[str, Declared]:
    """A level 2 product repeats the factors of level 1, under the same keys in another group."""
    group = groups["LEVEL2_SURFACE_REFLECTANCE_PARAMETERS" if level == 2 else "LEVEL1_RADIOMETRIC_RESCALING"]
    sun = 1 if level == 2 else math.sin(math.radians(float(groups["IMAGE_ATTRIBUTES"]["SUN_ELEVATION"])))
    return {
        band.lower(): Declared(
            float(group[f"REFLECTANCE_MULT_BAND_{band[1:]}"]) / sun,
            float(group[f"REFLECTANCE_ADD_BAND_{band[1:]}"]) / sun,
        )
        for band in bands
        if any(key.endswith(f"_BAND_{band[1:]}") for key in group)
    }


def _groups(metadata: str) -> _Groups:
    if metadata.endswith(".xml"):
        return {group.tag: {item.tag: item.text or "" for item in group} for group in read_xml(metadata)}
    if metadata.endswith(".json"):
        return dict(json.loads(read_text(metadata))["LANDSAT_METADATA_FILE"])
    groups: _Groups = {}
    group: dict[str, str] = {}
    for key, value in re.findall(r"(?m)^\s*(\w+)\s*=\s*\"?(.*?)\"?\s*$", read_text(metadata)):
        if key.upper() == "GROUP":
            group = groups.setdefault(value.upper(), {})
        else:
            group[key.upper()] = value
    return groups
