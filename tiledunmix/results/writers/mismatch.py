"""The `mismatch` doubt: a library or a reused fit that suits the scene as a whole badly."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tiledunmix.model.doubts import Doubt
from tiledunmix.readers import Scene


def mismatch(
    scene: Scene, spectra: np.ndarray, summary: Mapping[str, Any], attributes: Mapping[str, Any]
) -> list[Doubt]:
    return []
