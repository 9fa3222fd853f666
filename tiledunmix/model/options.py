"""What the user may choose about the model."""

from dataclasses import dataclass

import numpy as np

MOST_ENDMEMBERS = 16
CLASS_MODEL = "classes"
LINEAR, INTIMATE = "linear", "intimate"
# Incidence and emission in degrees, as most laboratories measure.
USUAL_ANGLES = (30.0, 0.0)


@dataclass(frozen=True)
class Classes:
    """A labelled library, on the scene's bands and scale."""

    names: tuple[str, ...]
    member_names: tuple[str, ...]
    labels: np.ndarray  # each member's place in `names`
    spectra: np.ndarray  # (member, band)
    measured: np.ndarray  # whether the library covers each band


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
    classes: Classes | None = None
    angles: tuple[float, float] | None = None  # of intimate mixing; None if it is linear

    def chain_pixels(self, scaled: bool) -> int:
        """The paper's model learns only from the few pixels near a face, so it gets more."""
        return self.sample_size or (5_000 if scaled else 10_000)

    @property
    def pixels_wanted(self) -> int:
        """The subspace costs one product per pixel and the chains thousands, so it gets more still."""
        return max(2 * (self.sample_size or 0), 20_000)
