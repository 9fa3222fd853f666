"""What stages 1 and 2 learn about the classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.model.classes.sampler import ClassSampler


@dataclass(frozen=True)
class Learned:
    sampler: ClassSampler
    parameters: np.ndarray
    names: list[str]
    settings: dict[str, Any]
    notes: list[str]
    member_names: list[str]
    member_spectra: np.ndarray
    confusion: np.ndarray
    diagnostics: dict[str, Any]
    trace: np.ndarray  # (chain, draw, parameter), after burn-in and thinned
    points: np.ndarray  # the directions of some of the sample
