"""Granules of Harmonized Landsat and Sentinel-2, version 2, whose scale and fill never vary."""

import re

from tiledunmix.readers import files
from tiledunmix.readers.delivered.product import Declared, Product
from tiledunmix.readers.sensors import SENSORS

_FILE = re.compile(
    r"(?P<granule>HLS\.[LS]30\.T\w{5}\.\d{7}T\d{6}\.v2\.\d)"
    r"(\.(?P<layer>B[01]\d|B8A|Fmask|[SV][AZ]A)\.tiff?|\.cmr\.xml|(_stac)?\.json|\.jpg)",
    re.IGNORECASE,
)


def place_of(location: str) -> tuple[str, str | None] | None:
    found = _FILE.fullmatch(files.name_of(location))
    return found and (files.beside(location, found["granule"]), found["layer"])


def read(stem: str) -> Product:
    kind = files.name_of(stem)[4:7].upper()
    sensor = f"hls-{kind.lower()}"
    bands = [band.name for band in SENSORS[sensor].bands if not band.role]
    contents = {layer: [f"{stem}.{layer}"] for layer in [*(f"B{band[1:]:0>2}" for band in bands), "Fmask"]}
    declared = {band.lower(): Declared(1e-4, 0) for band in bands}
    return Product(stem, f"HLS {kind}", sensor, contents, declared=declared, nodata=(-9999,))
