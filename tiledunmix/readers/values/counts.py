"""Counts that look like a known product's, in a file that does not declare their scale and offset."""

import numpy as np

from tiledunmix.readers.band_names import MOST_BROAD_BANDS, key_of
from tiledunmix.readers.source import Source

# The counts of the darkest ground, where black is 7,273 and 1,000. Deep shadow may lie a little below.
_LANDSAT_DARK, _SENTINEL_DARK = (6000, 12_000), (900, 1600)
_LEAST_COUNTS, _NEAR_BLACK = 300, 0.9
_LANDSAT = (
    "The values look like the counts of Landsat's Collection 2, level 2, and no offset is declared. Without "
    "theirs, reflectance is 0.2 too high. If so, give --scale 36363.636 --offset -0.2."
)
_SENTINEL = (
    "The values look like the counts of Sentinel-2 from baseline 04.00 (2022 on, and older dates that were "
    "reprocessed), since hardly any is below 1,000, and no offset is declared. Without theirs, reflectance "
    "is 0.1 too high. If so, give --scale 10000 --offset -0.1; if the ground is that bright, --offset 0."
)
_UNSCALED = (
    "The values look like reflectance × 10,000, and no scale is declared, so the spectra found will be on "
    "that scale. Give --scale 10000."
)


def counts_warnings(source: Source, stored: np.ndarray) -> list[str]:
    """`stored` is a sample of the kept bands, as (band, pixel)."""
    values = stored[np.isfinite(stored) & (stored > 0)]
    if np.any(source.offset) or source.product or len(stored) > MOST_BROAD_BANDS or not values.size:
        return []
    # A median of several dates leaves halves, and a mean anything.
    if values.max() < _LEAST_COUNTS or np.mean(2 * values % 1 == 0) < 0.9 and not source.sensor:
        return []
    darkest, dark = np.quantile(values, (0.002, 0.02))
    keys, sensor = set(map(key_of, source.band_names)), source.sensor or ""

    def may_be(band_counts: range) -> bool:
        """A drone's camera has named bands too, but none in the short-wave infrared."""
        if source.wavelength is not None:
            return not sensor and source.wavelength.max() > 2000 and len(stored) in band_counts
        return bool(keys & {"swir1", "swir2", "nir08"}) or "red" not in keys and len(stored) in band_counts

    is_landsat = sensor.startswith("landsat") or any(map(_is_landsats, source.band_names))
    if dark >= _LANDSAT_DARK[0] and (is_landsat or darkest <= _LANDSAT_DARK[1] and may_be(range(6, 9))):
        return [_LANDSAT]
    is_sentinel = sensor == "sentinel-2" or bool(keys & {"scl", "rededge1"})
    if dark >= _SENTINEL_DARK[0] and (is_sentinel or darkest <= _SENTINEL_DARK[1] and may_be(range(9, 14))):
        return [_SENTINEL]
    return [_UNSCALED] if np.all(source.gain == 1) and (is_sentinel or sensor.startswith("hls")) else []


def are_counts_of(source: Source, spectra: np.ndarray) -> bool:
    """Whether spectra still hold the offset that is taken from this input's values."""
    if np.ndim(source.gain) or np.ndim(source.offset):
        return False
    black, values = -source.offset / source.gain, spectra[np.isfinite(spectra)]
    return bool(black > _LEAST_COUNTS and values.size and values.min() >= _NEAR_BLACK * black)


def _is_landsats(name: str) -> bool:
    return name.upper().startswith(("SR_B", "QA_PIXEL"))
