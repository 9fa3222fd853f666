"""What stages 1 and 2 learn about the endmembers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tiledunmix.model.endmembers.sampler import EndmemberSampler


@dataclass(frozen=True)
class Learned:
    sampler: EndmemberSampler
    parameters: np.ndarray
    names: list[str]
    settings: dict[str, Any]
    notes: list[str]
    evidence: dict[str, Any]
    diagnostics: dict[str, Any]
    trace: np.ndarray  # (chain, draw, parameter), after burn-in and thinned
    remainder_sd: np.ndarray  # (endmember, band)
    points: np.ndarray  # some of the projected sample
    # Pixels farther than this from the subspace may be a missed material. None if no refit could use them.
    unusual_rho: float | None
    doubts: list[dict[str, Any]] = field(default_factory=list)

    def sampled_share(self, valid_pixels: int) -> float:
        return min(self.settings["sample_size"] / valid_pixels, 1.0)
