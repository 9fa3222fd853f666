"""A sample on its leading axes, and what every search of it shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiledunmix.model.endmembers.materials.cloud import Cloud
from tiledunmix.model.endmembers.materials.varieties import Varieties, find_varieties
from tiledunmix.model.options import MOST_ENDMEMBERS
from tiledunmix.model.subspace.noise import eigen

# Room for the most endmembers and some of their variation.
DIMENSIONS = MOST_ENDMEMBERS + 4
# Crowded kinds of pixel are thinned to leave about this many. Rare kinds are all kept.
_SEARCH_PIXELS = 5000


@dataclass(frozen=True)
class Overview:
    values: np.ndarray  # (band, pixel)
    scale: np.ndarray
    moment: np.ndarray

    @cached_property
    def axes(self) -> np.ndarray:
        """(dimension, band): from a spectrum to a point of the cloud."""
        axes = eigen(self.moment / np.outer(self.scale, self.scale))[1][:, :DIMENSIONS].T / self.scale
        return axes / np.linalg.norm(axes @ self.values, axis=0).mean()

    @cached_property
    def cloud(self) -> Cloud:
        return Cloud(self.values.T @ self.axes.T, np.ones(self.values.shape[1]))

    @cached_property
    def thinned(self) -> Cloud:
        return self.cloud.thinned(_SEARCH_PIXELS)

    @cached_property
    def varieties(self) -> Varieties:
        return find_varieties(self.thinned)
