"""A library's spectra, each corrected by its members only if they disown it."""

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.arithmetic.nonnegative import cone_amounts

# A spectrum within this many of its members' deviations could be one of them.
MEMBER_DEVIATIONS = 1.5


def corrected(
    spectra: np.ndarray, pixels: np.ndarray, shares: np.ndarray, crowded: np.ndarray, error: float
) -> np.ndarray:
    """Shape and brightness are judged apart, and each is weighed against the members' if they disown it.

    Unless a material is `crowded` with pure pixels, its members may be mixed, and only what no mixture of the
    spectra explains counts against it.
    `pixels` has a column for each pixel, and `shares` a row for each spectrum.
    """
    means, lengths = shares @ pixels.T, np.linalg.norm(pixels, axis=0)
    sizes, amounts = 1 / (shares**2).sum(axis=1), cone_amounts(spectra, means)

    def trust(squares: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        variances = (shares * deviations).sum(axis=1)
        # A rare material shows one patch, which understates how it varies.
        variances = np.maximum(variances, np.average(variances, weights=sizes))
        stands = squares <= MEMBER_DEVIATIONS**2 * variances
        return np.where(stands, 1, variances / (variances + error**2 * sizes))[:, None]

    misfits = ((means - amounts @ spectra) ** 2).sum(axis=1) / (means**2).sum(axis=1)
    misfits = np.where(crowded, ((unit(means) - unit(spectra)) ** 2).sum(axis=1), misfits)
    shape = trust(misfits, 2 * (1 - unit(means) @ unit(pixels.T).T))
    light = trust(
        np.log(amounts.sum(axis=1).clip(1e-12)) ** 2, (lengths / (shares @ lengths)[:, None] - 1) ** 2
    )
    stated, seen = (np.linalg.norm(each, axis=1, keepdims=True) for each in (spectra, means))
    return unit(shape * unit(spectra) + (1 - shape) * unit(means)) * (light * stated + (1 - light) * seen)
