"""Whether a material is more than a variety of the others.

It is, if it explains much that they do not, and its pixels do not merely trail off from its neighbour's.
"""

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.endmembers.materials.cloud import Cloud, fractions
from tiledunmix.model.endmembers.materials.grouping import Grouping

# The halves of an even spread lie this many of their own deviations apart, and those of any spread with one
# peak lie nearer. Two tight varieties of one material can lie any distance apart, so more counts for little.
_EVEN_SEPARATION, MOST_SEPARATION = np.sqrt(12), 5.0
# What a material of that separation must remove from the logarithm of the unexplained volume.
LEAST_GAIN = 1.55
# Pixels of which two materials hold this share show how those are separated.
_OF_THE_PAIR = 0.8


def _separations(cloud: Cloud, spectra: np.ndarray) -> np.ndarray:
    """Between each material's pixels and those of the one most like it, in their own deviations."""
    shares, corners, separations = fractions(cloud.fit(spectra)[0]), unit(spectra), []
    for own, other in enumerate((corners @ corners.T - 3 * np.eye(len(corners))).argmax(axis=1)):
        heights = cloud.directions @ unit(corners[own] - corners[other])
        weights = cloud.weights * (shares[:, own] + shares[:, other] > _OF_THE_PAIR)
        sides = fractions(np.array([weights * (heights > 0), weights * (heights <= 0)]))
        means = sides @ heights
        separations.append(
            (means[0] - means[1]) / np.sqrt(np.mean(sides @ heights**2 - means**2).clip(1e-12))
        )
    return np.array(separations)


def distinctness(cloud: Cloud, grouping: Grouping) -> np.ndarray:
    """For each of two or more materials; 1 or more if it is distinct."""
    gains = [grouping.without(place).log_volume - grouping.log_volume for place in range(len(grouping))]
    separations = np.minimum(_separations(cloud, grouping.means[:, :-1]), MOST_SEPARATION)
    return np.array(gains) / LEAST_GAIN * separations / _EVEN_SEPARATION
