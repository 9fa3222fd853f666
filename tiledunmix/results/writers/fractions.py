"""What every map of fractions must satisfy. One that does not is never written."""

from collections.abc import Mapping

import numpy as np

from tiledunmix.errors import RunError
from tiledunmix.grid import Window

# Far above what float32 loses in a million sweeps' running means.
SUM_TOLERANCE = 1e-3


def check_fractions(maps: Mapping[str, np.ndarray], window: Window, valid: np.ndarray) -> None:
    """`maps` have a column for each pixel of the window that is `valid`. NaN fails every comparison."""
    if "abundance" not in maps:
        return
    mean, deviation = maps["abundance"], maps["abundance_sd"]
    lower, upper = maps.get("abundance_lower", mean), maps.get("abundance_upper", mean)
    sound = {
        "abundances that are not fractions of one whole": ((mean >= 0) & (mean <= 1)).all(axis=0)
        & (np.abs(mean.sum(axis=0) - 1) <= SUM_TOLERANCE),
        "a deviation outside 0 to 0.5": ((deviation >= 0) & (deviation <= 0.5)).all(axis=0),
        "an interval that is reversed or outside 0 to 1": (
            (lower >= 0) & (lower <= upper) & (upper <= 1)
        ).all(axis=0),
    }
    for fault, passes in sound.items():
        if not passes.all():
            row, column = np.argwhere(valid)[passes.argmin()] + window[:2]
            raise RunError(
                f"The pixel at row {row}, column {column} of the input came out with {fault}, so the maps "
                "were not written. That is a fault in tiledunmix: please report it, with that pixel's "
                "spectrum. To go on, leave the pixel out with --mask and add --overwrite."
            )
