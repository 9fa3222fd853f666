"""Whether the purest pixels of a scene are its materials, or only the nearest that it comes to them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiledunmix.model.arithmetic.nonnegative import cone_amounts
from tiledunmix.model.endmembers.materials.cloud import Cloud, fractions
from tiledunmix.model.subspace.noise import eigen
from tiledunmix.model.survey import NEARLY_PURE

# Shares of pure pixels that an even spread of mixtures seldom reaches: of a scene, and of one material's.
MANY_PURE, _CROWDED = 0.25, 0.15
# The last material's axis spreads this many times as far as the next, unless the count splits a material.
CLEAR_GAP = 1.7


@dataclass(frozen=True)
class Corners:
    cloud: Cloud
    spectra: np.ndarray  # (material, dimension): the means of the purest pixels

    @cached_property
    def _shares(self) -> np.ndarray:
        return fractions(self.cloud.fit(self.spectra)[0])

    @cached_property
    def are_empty(self) -> bool:
        """Few pixels are pure, and the rest lie in the spectra's span, but beyond their mixtures."""
        cloud, spectra = self.cloud, self.spectra
        if np.average(self._shares.max(axis=1) > NEARLY_PURE, weights=cloud.weights) >= MANY_PURE:
            return False
        shapes = cloud.points / cloud.scales
        last, following = np.r_[eigen(shapes.T * cloud.weights @ shapes)[0], np.inf][len(spectra) - 1 :][:2]
        misfits, span = shapes - cone_amounts(spectra, shapes) @ spectra, np.linalg.qr(spectra.T)[0]
        beyond, whole = (cloud.weights @ (part**2).sum(axis=1) for part in (misfits @ span, misfits))
        return bool(last > CLEAR_GAP**2 * following and 2 * beyond > whole)

    @property
    def crowded(self) -> np.ndarray:
        """For each material, whether its purest pixels are surely pure."""
        led = np.bincount(self._shares.argmax(axis=1), self.cloud.weights, len(self.spectra))
        return (self.cloud.weights @ (self._shares > NEARLY_PURE) >= _CROWDED * led) & (not self.are_empty)
