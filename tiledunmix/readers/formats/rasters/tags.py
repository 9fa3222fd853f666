"""What GDAL's metadata says of the bands, whether it lies in the raster or in an `.aux.xml`."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from tiledunmix.readers.source import Source
from tiledunmix.readers.values.atmosphere import is_radiance_unit
from tiledunmix.readers.wavelengths import set_wavelengths, wavelengths_in_names

Tags = dict[str, str]


def plain_keys(items: Iterable[tuple[str, str]]) -> Tags:
    return {key.lower().replace(" ", "_"): value for key, value in items}


def read_tags(source: Source, whole: Tags, bands: Sequence[Tags], value_unit: str | None) -> None:
    def text(*keys: str) -> str | None:
        return next((tags[key] for tags in (bands[0], whole) for key in keys if tags.get(key)), None)

    unit, width_unit = text("wavelength_units", "wavelength_unit"), text("fwhm_units", "fwhm_unit")
    centres, widths = (_per_band(bands, whole, key) for key in ("wavelength", "fwhm"))
    if centres is None:
        centres, unit = _per_band(bands, whole, "central_wavelength_um"), "um"
    if widths is None:
        widths, width_unit = _per_band(bands, whole, "fwhm_um"), "um"
    # rioxarray copies the first band's tags to the file, and leaves the bands their descriptions.
    if centres is None or len(centres) == 1 < source.band_count:
        named, unit = wavelengths_in_names(source.band_names)
        centres = centres if named is None else named
    set_wavelengths(source, centres, widths, unit, width_unit)
    if (good := _per_band(bands, whole, "bbl")) is not None and len(good) == source.band_count:
        source.bad_bands["flagged in bbl"] = good == 0
    if not source.nodata and (ignored := _numbers(whole.get("data_ignore_value", ""))) is not None:
        source.nodata = (float(ignored[0]),)
    scale = _numbers(whole.get("reflectance_scale_factor", ""))
    if scale is not None and scale[0] > 0 and np.all(source.gain == 1):
        source.gain = 1 / scale[0]
    source.attributes = whole | {
        key: [tags[key] for tags in bands] for key in bands[0] if all(key in tags for tags in bands)
    }
    if is_radiance_unit(value_unit := value_unit or text("units", "data_units") or ""):
        source.radiance = f"their unit is {value_unit}"


def _per_band(bands: Sequence[Tags], whole: Tags, key: str) -> np.ndarray | None:
    """From a tag on each band, or else from one list on the file."""
    if all(key in tags for tags in bands):
        return _numbers(",".join(tags[key] for tags in bands))
    return _numbers(whole.get(key, ""))


def _numbers(text: str) -> np.ndarray | None:
    found = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", text)
    return np.array(found, float) if found else None
