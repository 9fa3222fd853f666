"""Library spectra among a scene's materials: each is corrected by its members only if they disown it."""

import numpy as np

from tiledunmix.model.angles import angles, match, unit
from tiledunmix.model.endmembers.materials.choice import least_missed, refined
from tiledunmix.model.endmembers.materials.cloud import Cloud
from tiledunmix.model.endmembers.materials.members import RESOLUTION, Materials, settle

# Members farther from a library spectrum than this many times its stated error are another material's.
_FARTHEST_ERRORS = 3.0
# Members that lie this many errors away are just not pure, if the spectrum explains the scene this many times
# better than their mean does. Nearer ones count, since stray light makes field spectra purer than any pixel.
_MIXED_ERRORS, _FAR_BETTER = 1.5, 1.3
# A spectrum within this many of its members' deviations could be one of them.
_MEMBER_DEVIATIONS = 1.5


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
            held[index] |= apart.argmin() != index or apart[index] > _FARTHEST_ERRORS * error + RESOLUTION
            if not held[index] and apart[index] > _MIXED_ERRORS * error:
                stated = materials.spectra.copy()
                stated[index] = spectra[index]
                held[index] = _FAR_BETTER * cloud.cost(stated) < materials.cost
        if (held == before).all():
            # An absent material settles among mixtures of the others, and can make them look mixed too.
            distinctness = np.where(held, np.inf, materials.distinctness)[:known]
            if distinctness.min() >= 1:
                return materials, held
            held[distinctness.argmin()] = True


def corrected(library: np.ndarray, pixels: np.ndarray, members: np.ndarray, error: float) -> np.ndarray:
    """Each spectrum's shape and brightness, weighed against its members' unless it could be one of them.

    `pixels` has a column for each pixel. `members` has a row for each material, the library's first.
    """
    shares, lengths = members / members.sum(axis=1, keepdims=True), np.linalg.norm(pixels, axis=0)
    means = shares @ pixels.T
    cosines = unit(means) @ pixels / np.maximum(lengths, np.finfo(float).tiny)
    variances = 2 * (shares * (1 - cosines)).sum(axis=1)
    # A rare material shows one patch, which understates how it varies.
    variances = np.maximum(variances, np.average(variances, weights=members.sum(axis=1)))

    def weighed(stated: np.ndarray, seen: np.ndarray, variance: float, share: np.ndarray) -> np.ndarray:
        if np.sum((stated - seen) ** 2) <= _MEMBER_DEVIATIONS**2 * variance:
            return stated
        return seen + (stated - seen) * variance / (variance + error**2 / np.sum(share**2))

    spectra = []
    for known, mean, variance, share in zip(library, means, variances, shares, strict=False):
        length = np.linalg.norm(mean)
        spread = share @ (lengths - length) ** 2 / length**2
        brightness = weighed(np.array([np.linalg.norm(known) / length]), np.ones(1), spread, share)
        spectra.append(unit(weighed(unit(known), unit(mean), variance, share)) * length * brightness)
    return np.array(spectra)
