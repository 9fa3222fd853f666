"""What the user may choose about the model."""

from dataclasses import dataclass

import numpy as np

MOST_ENDMEMBERS = 16
DEFAULT_SAMPLE_SIZE = 10_000


@dataclass(frozen=True)
class ModelOptions:
    n_endmembers: int | None = None
    model: str = "auto"
    subspace: str | None = None
    seed: int = 0
    chains: int = 4
    sample_size: int | None = None
    known_names: tuple[str, ...] = ()
    known_spectra: np.ndarray | None = None
    known_confidence: float = 0.05
    fix_known: bool = False
    start: str = "auto"

    @property
    def chain_pixels(self) -> int:
        return self.sample_size or DEFAULT_SAMPLE_SIZE

    @property
    def pixels_wanted(self) -> int:
        """The subspace costs one product per pixel and the chains thousands, so it gets more pixels."""
        return 2 * max(self.chain_pixels, DEFAULT_SAMPLE_SIZE)
