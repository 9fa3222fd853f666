"""Shares corrected by reference plots, with intervals that need no trust in the model.

The whole map's is survey sampling's regression estimator: the map's mean, plus the error that the plots
predict for it. A zone has an error of its own beside that, which its plots reveal as far as they are many
(the nested error model of small-area estimation).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from tiledunmix.postprocessing.comparison import Comparison
from tiledunmix.postprocessing.sampling import Design
from tiledunmix.results.shares import COMMON_WITHOUT_BIAS, remaining

# Draws the slopes towards a map that is right, as strongly as one more pure plot would.
_RIDGE = 1.0
# Large errors are rare, so few plots tend to miss them. One of this size is counted as if it had been seen.
_UNSEEN_ERROR = 0.2


class Zones(NamedTuple):
    """What the map says of some zones, of which the last is the whole map."""

    shares: np.ndarray  # (endmember, zone)
    pixels: np.ndarray
    design: Design


def estimate(plots: Comparison, endmember: int, zones: Zones) -> tuple[np.ndarray, np.ndarray]:
    """Each zone's share of one endmember, and the half-width of its 90% interval."""
    known = ~np.isnan(plots.truth[endmember])
    fractions, count = plots.maps["abundance"][:, known].T, int(known.sum())
    errors, centre = plots.truth[endmember, known] - fractions[:, endmember], fractions.mean(axis=0)

    # All fractions predict each one's error, since a map's errors are mostly confusions.
    centred, offsets = fractions - centre, zones.shares.T - centre
    gram = centred.T @ centred
    inverse = np.linalg.inv(gram + _RIDGE * np.eye(len(centre)))
    slopes = inverse @ centred.T @ errors
    residuals = errors - errors.mean() - centred @ slopes
    leverage = 1 / count + np.einsum("pi,ij,pj->p", centred, inverse, centred)
    variance = (np.sum((residuals / (1 - leverage)) ** 2) + _UNSEEN_ERROR**2) / count

    members = zones.design.members[:, known]
    own = np.maximum(members.sum(axis=1), 1e-12)
    pixels = np.maximum(zones.pixels, 1e-12)
    unvisited = (1 - members @ (np.abs(plots.pixels[known] - 1) < 1e-6) / pixels).clip(0, 1)
    sampling = variance * zones.design.effect * unvisited / own
    pixel_variance = variance / np.mean(remaining(plots.pixels[known], COMMON_WITHOUT_BIAS) ** 2)
    apart = (
        pixel_variance * remaining(pixels, COMMON_WITHOUT_BIAS) ** 2 * (1 - pixels / pixels[-1]).clip(0, 1)
    )
    trust = np.divide(apart, apart + sampling, out=np.zeros(len(own)), where=apart > 0)

    share = zones.shares[endmember] + errors.mean() + offsets @ slopes + trust * (members @ residuals) / own
    leaning = offsets - (trust / own)[:, None] * (members @ centred)
    of_slopes = variance * np.einsum("zi,ij,zj->z", leaning, inverse @ gram @ inverse, leaning)
    total = (1 - trust) * apart + (1 - trust) ** 2 * sampling[-1] + of_slopes
    return share, stdtrit(max(count - leverage.sum(), 1), 0.95) * np.sqrt(total.clip(0))
