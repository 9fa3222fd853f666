"""A quick look at a sample under a fit: what each pixel holds, and which pixels are pure."""

import numpy as np

from tiledunmix.model.arithmetic.indexing import evenly
from tiledunmix.model.interface import Fit

# Enough to tell which pixels are rich in a material. Half are kept.
_SWEEPS = 16
# More members than this for each endmember gain nothing.
MOST_PURE_PIXELS = 100
# An endmember with too few pure pixels takes its purest, if those are nearly pure.
NEARLY_PURE, PURE, _FEWEST_PURE_PIXELS = 0.9, 0.97, 5


def survey(fit: Fit, values: np.ndarray) -> np.ndarray:
    """Rough abundances as (endmember, pixel), of (band, pixel) values."""
    sampler, projected = fit.sampler, fit.sampler.project(values)
    state = sampler.start(projected, fit.parameters)
    for sweep in range(_SWEEPS):
        sampler.sweep(projected, state, fit.parameters, 0, sweep, 2 * sweep >= _SWEEPS)
    return sampler.maps(projected, state, fit.parameters)["abundance"]


def pure_pixels(abundance: np.ndarray) -> list[np.ndarray]:
    """For each endmember, the indices of pixels that are pure. Many are thinned evenly, to show its range."""
    purest = np.sort(abundance, axis=1)[:, -_FEWEST_PURE_PIXELS:][:, :1]
    return [
        evenly(np.flatnonzero(own), MOST_PURE_PIXELS) for own in abundance >= purest.clip(NEARLY_PURE, PURE)
    ]
