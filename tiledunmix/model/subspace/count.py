"""How many endmembers a scene holds, with the evidence."""

from typing import Any

import numpy as np

from tiledunmix.model.options import MOST_ENDMEMBERS
from tiledunmix.model.subspace.noise import eigen, noise_edge

# Where materials vary, eigenvalues fade slowly into the noise and every test against the noise overcounts.
# With no pure pixels to count either, counting stops when the rest is this share of the signal's power.
UNEXPLAINED_SHARE = 1e-3
# A count beyond twice what explains the scene, and this many more, is variation, however clean its end.
_SPARE_COUNT = 3
# An eigenvalue is faint within this many times the noise's own excess. With this many pixels for each band,
# one faint one may be a real material; more are a fade.
_FAINT, _AMPLE_PIXELS = 2, 5
# The rule of Dobigeon et al. (2009), given for comparison.
_PAPERS_ENERGY = 0.95
_EIGENVALUES_KEPT = 40
DISTINCT = "distinct materials"
BY_POWER = "share of the signal left unexplained"


def hysime_axes(moment: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, int]:
    """HySime's eigenvectors of the signal, best first, and how many carry more signal than noise."""
    _, vectors = eigen(moment - np.diag(noise**2))
    gain = (vectors * (moment @ vectors)).sum(axis=0) - 2 * noise**2 @ vectors**2
    return vectors[:, np.argsort(-gain)], int((gain > 0).sum())


def _above_noise(moment: np.ndarray, noise: np.ndarray, pixels: int) -> tuple[np.ndarray, np.ndarray, int]:
    eigenvalues, vectors = eigen(moment / np.outer(noise, noise))
    return eigenvalues, vectors, int((eigenvalues > noise_edge(len(noise), pixels)).sum())


def weigh_evidence(moment: np.ndarray, mean: np.ndarray, noise: np.ndarray, pixels: int) -> dict[str, Any]:
    """The count that the sample supports ("suggested"), and the figures behind it."""
    bands = len(noise)
    covariance = moment - np.outer(mean, mean)
    eigenvalues, vectors, significant = _above_noise(moment, noise, pixels)
    edge = noise_edge(bands, pixels)
    most = min(MOST_ENDMEMBERS, bands, pixels)

    # The signal in the cube's own units, where noisy bands add nothing.
    loadings = (
        noise[:, None] * vectors[:, :significant] * np.sqrt(np.maximum(eigenvalues[:significant] - 1, 0))
    )
    powers = np.zeros(most + significant + 1)
    powers[:significant] = np.linalg.svd(loadings, compute_uv=False) ** 2 if significant else 0
    unexplained = (powers[::-1].cumsum()[::-1] / max(powers.sum(), 1e-300))[1 : most + 1]

    enough = int(min((unexplained > UNEXPLAINED_SHARE).sum() + 1, most))
    faint = (eigenvalues[:significant] - 1 < _FAINT * (edge - 1)).sum()
    cliff = 0 < significant <= min(most, 2 * enough + _SPARE_COUNT) and faint <= (
        pixels >= _AMPLE_PIXELS * bands
    )
    energy = eigen(covariance)[0].cumsum()
    return {
        "suggested": max(significant if cliff else enough, 2),
        "method": "eigenvalues above the noise" if cliff else BY_POWER,
        "cliff": bool(cliff),
        "by_power": max(enough, 2),
        "significant": significant,
        "significant_centred": _above_noise(covariance, noise, pixels)[2],
        "hysime": hysime_axes(moment, noise)[1],
        "energy_95": int((energy < _PAPERS_ENERGY * energy[-1]).sum() + 2),
        "eigenvalues": eigenvalues[:_EIGENVALUES_KEPT].tolist(),
        "noise_floor": float(edge),
        "counts": list(range(1, most + 1)),
        "unexplained": unexplained.tolist(),
        "threshold": UNEXPLAINED_SHARE,
    }


def describe_count(evidence: dict[str, Any]) -> str:
    count = evidence["suggested"]
    if evidence["cliff"]:
        reason = f"{evidence['significant']} eigenvalues stand clear of the noise and the rest lie in it"
    elif evidence["method"] == DISTINCT:
        reason = "that many groups of pure pixels are neither varieties nor mixtures of each other"
    else:
        left = evidence["unexplained"][min(count, len(evidence["unexplained"])) - 1]
        reason = (
            f"few pixels are pure, and they leave {left:.2%} of the signal's power unexplained "
            f"(the limit is {UNEXPLAINED_SHARE:.1%}); {evidence['significant']} eigenvalues exceed the noise"
        )
    return (
        f"Chose {count} endmembers: {reason}. HySime counts {evidence['hysime']}, "
        f"and the 95% energy rule {evidence['energy_95']}. Set another count with -n."
    )
