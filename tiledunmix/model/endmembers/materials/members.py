"""A material's members: the pixels that hold its varieties and nothing else."""

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.endmembers.materials.cloud import Cloud, fractions
from tiledunmix.model.endmembers.materials.grouping import Grouping

# Other materials turn a member by about this many times the novelty of a usual variety.
REACH = 2.5
# And they cover about this share of it, which matters for those too dark to turn it.
FOREIGN_SHARE = 0.15
# A spectrum is centred on the members within this angle. Shores would draw the mean of water far aside.
CORE = np.radians(6.0)
_CENTRING_STEPS = 5
_LEAST_REACH = np.radians(0.1)


def membership(cloud: Cloud, grouping: Grouping) -> np.ndarray:
    """(material, pixel), from 0 to 1."""
    labels, pure = np.nonzero(grouping.pure)
    # A library's spectrum is a variety too, and so is the mean of a group that has no other.
    own_means = np.flatnonzero((np.arange(len(grouping)) < grouping.known) | ~grouping.pure.any(axis=1))
    varieties = np.vstack([grouping.means[own_means, :-1], grouping.varieties.points[pure]])
    labels, amounts = np.r_[own_means, labels], cloud.fit(varieties)[0]
    reach = max(REACH * np.median(grouping.varieties.novelty), _LEAST_REACH)
    mixtures, shares, squares = unit(amounts @ varieties), fractions(amounts), []
    for own in labels == np.arange(len(grouping))[:, None]:
        turned = ((mixtures - unit(amounts[:, own] @ varieties[own])) ** 2).sum(axis=1)
        squares.append(turned / reach**2 + ((1 - shares @ own) / FOREIGN_SHARE) ** 2)
    return np.exp(-np.minimum(squares, 100) / 2)


def centred(cloud: Cloud, members: np.ndarray) -> np.ndarray:
    """Each member's share in its material's spectrum, which falls with its angle from that spectrum."""
    weights = members
    for _ in range(_CENTRING_STEPS):
        squares = 2 * (1 - unit(weights @ cloud.points) @ cloud.directions.T)
        weights = members / (1 + squares / CORE**2) ** 2
    return fractions(weights)
