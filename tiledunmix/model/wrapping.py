"""A sampler and a fit that pass every call on. A subclass says only what it changes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.model.interface import Fit, Footprint, Sampler


@dataclass(frozen=True)
class SamplerWrapper:
    own: Sampler

    @property
    def n_endmembers(self) -> int:
        return self.own.n_endmembers

    @property
    def map_names(self) -> tuple[str, ...]:
        return self.own.map_names

    @property
    def footprint(self) -> Footprint:
        return self.own.footprint

    @property
    def edge_variance(self) -> np.ndarray:
        return self.own.edge_variance

    @property
    def impurity(self) -> float:
        return self.own.impurity

    def surprise(self, projected: np.ndarray) -> np.ndarray:
        return self.own.surprise(projected)

    def start(self, projected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return self.own.start(projected, parameters)

    def sweep(self, *arguments: Any, **keywords: Any) -> np.ndarray:
        return self.own.sweep(*arguments, **keywords)

    def draw(self, parameters: np.ndarray, statistics: np.ndarray, sweep: int, keep: bool) -> np.ndarray:
        return self.own.draw(parameters, statistics, sweep, keep)

    def detached(self, parameters: np.ndarray) -> np.ndarray:
        return self.own.detached(parameters)


@dataclass(frozen=True)
class FitWrapper:
    own: Fit

    @property
    def model(self) -> str:
        return self.own.model

    @property
    def parameters(self) -> np.ndarray:
        return self.own.parameters
