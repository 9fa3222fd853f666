"""The interval of an area's mean fraction, from the maps alone.

Pixels do not err independently: a field whose spectrum is unusual is misread as a whole. So part of the error
stays however many pixels are averaged. The two constants were fitted to landscapes of measured spectra.
"""

import numpy as np

from tiledunmix.model.calibration import Z90

# The part of a pixel's deviation that it shares with its neighbours.
COMMON = 0.5
# The deviation of a share s that no posterior shows, over the root of s (1 - s).
_UNSEEN = 0.09


def remaining(pixels: np.ndarray | float) -> np.ndarray:
    """How much of a pixel's deviation is left in the mean of so many."""
    return np.asarray(np.sqrt(COMMON**2 + (1 - COMMON**2) / np.maximum(pixels, 1)))


def share_interval(share: np.ndarray, mean_sd: np.ndarray, pixels: np.ndarray | float) -> np.ndarray:
    """The lower and upper ends of the 90% interval, along a new first axis."""
    share = np.clip(share, 0, 1)
    reach = Z90 * np.sqrt((remaining(pixels) * mean_sd) ** 2 + _UNSEEN**2 * share * (1 - share))
    return np.clip([share - reach, share + reach], 0, 1)
