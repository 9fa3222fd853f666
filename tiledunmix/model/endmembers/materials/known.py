"""Library spectra among a scene's materials: each is corrected by its members only if they disown it."""

import numpy as np

from tiledunmix.model.angles import angles, match, unit
from tiledunmix.model.endmembers.materials.choice import least_missed, refined
from tiledunmix.model.endmembers.materials.cloud import Cloud, nearest_mixture
from tiledunmix.model.endmembers.materials.members import RESOLUTION, Materials, settle

# Members farther from a library spectrum than this many times its stated error are another material's.
_FARTHEST_ERRORS = 3.0
# Members that lie this many errors away are just not pure, if mixing explains all but this share of that.
# Nearer ones count, since stray light makes a field spectrum look purer than any pixel.
_MIXED_ERRORS, _UNMIXED_SHARE = 1.5, 1 / 3
# A spectrum within this many of its members' deviations could be one of them.
_MEMBER_DEVIATIONS = 2.0


def beside_known(cloud: Cloud, known: np.ndarray, found: np.ndarray, error: float) -> np.ndarray:
    """The known spectra, then as many of those found without them as make up the same count."""
    order = match(found, known)
    same = order[np.radians(angles(found[order], known)) < _FARTHEST_ERRORS * error + RESOLUTION]
    spectra = np.vstack([known, np.delete(found, same, axis=0)])
    while len(spectra) > len(found):
        spectra = np.delete(spectra, least_missed(cloud, spectra, len(known)), axis=0)
    return spectra


def with_members(cloud: Cloud, spectra: np.ndarray, known: int, error: float) -> tuple[Materials, np.ndarray]:
    """Settled from `spectra`, and which of the first `known` have no members: absent, or never pure."""
    held = np.zeros(len(spectra), bool)
    while True:
        materials = refined(settle(cloud, spectra, RESOLUTION, held), held)
        before = held.copy()
        for index, mean in enumerate(materials.spectra[:known]):
            apart = np.radians(angles(mean, spectra[:known]))
            impure = np.linalg.norm(nearest_mixture(spectra, mean)[1]) < _UNMIXED_SHARE * apart[index]
            held[index] |= (
                apart.argmin() != index
                or apart[index] > _FARTHEST_ERRORS * error + RESOLUTION
                or (impure and apart[index] > _MIXED_ERRORS * error)
            )
        if (held == before).all():
            return materials, held


def corrected(known: np.ndarray, pixels: np.ndarray, shares: np.ndarray, error: float) -> np.ndarray:
    """A library spectrum's shape and brightness, each weighed against its members' unless it is like theirs.

    `pixels` has a column for each pixel, and `shares` says how much each counts.
    """
    mean, lengths = pixels @ shares, np.linalg.norm(pixels, axis=0)

    def weighed(stated: np.ndarray, seen: np.ndarray, variance: float) -> np.ndarray:
        if np.sum((stated - seen) ** 2) <= _MEMBER_DEVIATIONS**2 * variance:
            return stated
        return seen + (stated - seen) * variance / (variance + error**2 / np.sum(shares**2))

    cosines = unit(mean) @ pixels / np.maximum(lengths, np.finfo(float).tiny)
    shape = weighed(unit(known), unit(mean), 2 * shares @ (1 - cosines))
    length = np.linalg.norm(mean)
    brightness = weighed(
        np.array(np.linalg.norm(known) / length), np.ones(()), shares @ (lengths / length - 1) ** 2
    )
    return unit(shape) * length * brightness
