"""Scales that a file states outside its format's own fields, and counts whose scale it does not state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.grid import split
from tiledunmix.readers import files
from tiledunmix.readers.band_names import MOST_BROAD_BANDS, key_of
from tiledunmix.readers.formats.containers.variables import numbers_if_any
from tiledunmix.readers.source import Source
from tiledunmix.readers.values.screening import as_float32, missing

# Attributes and tags, in lower case, the likeliest first.
_SCALES = ("scales", "scale_factor", "reflectance_scale_factor", "scale")
_OFFSETS = ("offsets", "add_offset", "offset")
# No count times this much is a reflectance, so such a factor divides, as NEON's and FORCE's do.
_LEAST_DIVISOR = 100
# The counts of the darkest ground, where black is 7,273 and 1,000.
_LANDSAT_DARK, _SENTINEL_DARK = (6000, 12_000), (900, 1600)
_LOOKED_AT, _BRIGHTEST_FRACTION = (64, 64), 2
_LANDSAT_REMEDY = "--scale 36363.636 --offset -0.2"


def apply_stated_scale(source: Source) -> None:
    stated, source.attributes = source.attributes, {}
    scale_key, scale = _stated(source, stated, _SCALES)
    offset_key, offset = _stated(source, stated, _OFFSETS if scale_key == "scale" else _OFFSETS[:-1])
    if np.any(source.gain != 1) and (offset is None or np.any(source.offset) or not offset.any()):
        return
    if scale is None or source.pixels.dtype.kind == "f" and not _holds_counts(source):
        return
    # A lone `scale` on a whole file may be the size of its pixels.
    if scale_key == "scale" and scale.max() > 1 and not isinstance(stated[scale_key], list):
        return
    used = []
    if np.all(source.gain == 1) and np.all(scale > 0) and np.any(scale != 1):
        source.gain = np.where(scale >= _LEAST_DIVISOR, 1 / scale, scale)
        used.append(scale_key)
    if offset is not None and offset.any() and not np.any(source.offset) and np.any(source.gain != 1):
        # Sentinel-2's offset is in counts.
        source.offset = np.where(np.abs(offset) >= _LEAST_DIVISOR, offset * source.gain, offset)
        used.append(offset_key)
    if used:
        source.notes.append(f"The values are converted by the file's `{'` and `'.join(used)}`.")


def _holds_counts(source: Source) -> bool:
    """Attributes outlive arithmetic, so beside fractions a scale is of the counts that they once were."""
    cells = list(split(source.grid.window, _LOOKED_AT))
    for cell in cells[len(cells) // 2 :: 1 + len(cells) // 16] + cells[:: 1 + len(cells) // 16]:
        with files.reading(source.name):
            values = as_float32(source.pixels.read(cell))
        if (values := values[~missing(values, source.nodata) & (values > 0)]).size:
            return bool(np.median(values) > _BRIGHTEST_FRACTION)
    return False


def _stated(
    source: Source, stated: Mapping[str, Any], keys: tuple[str, ...]
) -> tuple[str, np.ndarray | None]:
    for key in keys:
        if len(numbers := numbers_if_any(stated.get(key))) and np.isfinite(numbers).all():
            if np.ptp(numbers) and len(numbers) != source.band_count:
                raise InputError(
                    f"{source.name} lists {len(numbers)} `{key}` for {source.band_count} bands. Mend or "
                    "remove that attribute."
                )
            return key, numbers if np.ptp(numbers) else numbers[:1]
    return "", None


def counts_warnings(source: Source, stored: np.ndarray) -> list[str]:
    """`stored` is a sample of the kept bands, as (band, pixel)."""
    values = stored[np.isfinite(stored) & (stored > 0)]
    # A median of several dates leaves halves.
    if np.any(source.offset) or source.product or len(stored) > MOST_BROAD_BANDS or not values.size:
        return []
    if np.mean(2 * values % 1 == 0) < 0.9 and not source.sensor or values.max() < _SENTINEL_DARK[0] / 3:
        return []
    keys, dark = set(map(key_of, source.band_names)), np.quantile(values, 0.002)
    sensor, has_swir = source.sensor or "", bool(keys & {"swir1", "swir2", "nir08"})
    unnamed = not sensor and not keys & {"red", "rededge"} and source.wavelength is None
    if dark >= _LANDSAT_DARK[0] and (
        sensor.startswith("landsat")
        or any(name.upper().startswith(("SR_B", "QA_PIXEL")) for name in source.band_names)
        or dark <= _LANDSAT_DARK[1]
        and (has_swir or unnamed and 6 <= len(stored) <= 8)
    ):
        return [
            "The values look like the counts of Landsat's Collection 2, level 2, and no offset is declared. "
            f"Without theirs, reflectance is 0.2 too high. If so, give {_LANDSAT_REMEDY}."
        ]
    is_sentinel = sensor == "sentinel-2" or bool(keys & {"scl", "rededge1"})
    may_be = dark <= _SENTINEL_DARK[1] and (has_swir or unnamed and 9 <= len(stored) <= 13)
    if dark >= _SENTINEL_DARK[0] and (is_sentinel or may_be):
        return [
            "The values look like the counts of Sentinel-2 from baseline 04.00 (2022 on, and older dates "
            "that were reprocessed), since hardly any is below 1,000, and no offset is declared. Without "
            "theirs, reflectance is 0.1 too high. If so, give --scale 10000 --offset -0.1; if not, "
            "--offset 0."
        ]
    if np.all(source.gain == 1) and (is_sentinel or sensor.startswith("hls")):
        return [
            "The values look like reflectance × 10,000, and no scale is declared, so the spectra found will "
            "be on that scale. Give --scale 10000. Some are too dark for Sentinel-2's offset to be in them."
        ]
    return []
