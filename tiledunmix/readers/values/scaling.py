"""Scales that a file states outside its format's own fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.grid import split
from tiledunmix.readers import files
from tiledunmix.readers.formats.containers.variables import numbers_if_any
from tiledunmix.readers.source import Source
from tiledunmix.readers.values.screening import as_float32, missing

# Attributes and tags, in lower case, the likeliest first.
_SCALES = ("scales", "scale_factor", "reflectance_scale_factor", "scale")
_OFFSETS = ("offsets", "add_offset", "offset")
# No count times this much is a reflectance, so such a factor divides, as NEON's and FORCE's do.
_LEAST_DIVISOR = 100
_LOOKED_AT, _BRIGHTEST_FRACTION = (64, 64), 2
_LANDSAT_REMEDY = "--scale 36363.636 --offset -0.2"


def apply_stated_scale(source: Source) -> None:
    stated, source.attributes = source.attributes, {}
    scale_key, scale = _stated(source, stated, _SCALES)
    offset_key, offset = _stated(source, stated, _OFFSETS if scale_key == "scale" else _OFFSETS[:-1])
    if np.any(source.gain != 1) and (offset is None or np.any(source.offset) or not offset.any()):
        return
    if scale is None or not holds_counts(source):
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


def holds_counts(source: Source) -> bool:
    """Attributes outlive arithmetic, so beside fractions a scale is of the counts that they once were."""
    if source.pixels.dtype.kind != "f":
        return True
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
