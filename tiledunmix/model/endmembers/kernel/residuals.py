"""The likelihood's curvature, which all pixels share."""

import numpy as np


def likelihood_gram(endmembers: np.ndarray, noise: float) -> np.ndarray:
    return endmembers @ endmembers.T / noise**2
