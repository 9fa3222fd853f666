"""The interval of an area's mean fraction, from the maps alone.

Pixels do not err independently: a field whose spectrum is unusual is misread as a whole, and a library's bias
is in every field. So most of the error stays, however many pixels are averaged. The constants were fitted to
landscapes of measured spectra.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tiledunmix.model.calibration import Z90
from tiledunmix.model.options import CLASS_MODEL

# The part of a pixel's deviation that it shares with the rest of an area, and once plots have taken out the
# scene's bias. A class fit that has no `misreading` left the library's error out of its deviations.
_COMMON, _COMMON_WITHOUT_MISREADING, COMMON_WITHOUT_BIAS = 0.62, 0.9, 0.5
# The deviation of a share s that no posterior shows, over the root of s (1 - s).
_UNSEEN = 0.04


def common_part(settings: Mapping[str, Any]) -> float:
    narrow = settings.get("model") == CLASS_MODEL and "misreading" not in settings
    return _COMMON_WITHOUT_MISREADING if narrow else _COMMON


def remaining(pixels: np.ndarray | float, common: float) -> np.ndarray:
    """How much of a pixel's deviation is left in the mean of so many."""
    return np.asarray(np.sqrt(common**2 + (1 - common**2) / np.maximum(pixels, 1)))


def share_interval(
    share: np.ndarray, mean_sd: np.ndarray, pixels: np.ndarray | float, settings: Mapping[str, Any]
) -> np.ndarray:
    """The lower and upper ends of the 90% interval, along a new first axis."""
    share, left = np.clip(share, 0, 1), remaining(pixels, common_part(settings)) * mean_sd
    reach = Z90 * np.sqrt(left**2 + _UNSEEN**2 * share * (1 - share))
    return np.clip([share - reach, share + reach], 0, 1)
