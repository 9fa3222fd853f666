"""Doubts about the endmembers themselves, which no test of convergence would raise."""

import numpy as np

from tiledunmix.model.angles import angles, unit
from tiledunmix.model.arithmetic.nonnegative import cone_amounts
from tiledunmix.model.doubts import SAMPLED, Doubt
from tiledunmix.model.endmembers.materials.cloud import error_scales
from tiledunmix.model.endmembers.materials.varieties import FEWEST_MEMBERS
from tiledunmix.model.endmembers.model_choice import ModelChoice
from tiledunmix.model.endmembers.preparation import PreparedSample

# Real materials vary by this many degrees. Answers that differ by less are one answer, and spectra that
# differ by less are one material, unless the scene is clean enough to show otherwise.
ALIKE_DEGREES = 3.0
# On real scenes, sound endmembers lie within this many degrees of a pixel.
_FARTHEST_DEGREES = 5.0
# Water is so dark that it explains little, and so seems not distinct. No variety lies this far from the rest.
_UNLIKE_DEGREES = 20.0


def doubts_about(
    spectra: np.ndarray, names: list[str], known: int, sample: PreparedSample, choice: ModelChoice
) -> list[Doubt]:
    """The first `known` spectra are the user's own choice, and raise none by themselves."""
    doubts = []
    # Where noise is the only error and each endmember has its eigenvalue, the scene vouches for them all.
    if sample.varies or sample.evidence["significant"] < len(spectra):
        doubts = [
            *_twins(spectra, names, known, choice),
            *_unsupported(spectra, names, known, sample, choice),
        ]
    return [*doubts, *_unstable(names, choice.rivals), *_left_out(sample, choice)]


def _left_out(sample: PreparedSample, choice: ModelChoice) -> list[Doubt]:
    """They name pixels of the sample, and whoever drew it must place them."""
    return [
        {
            "kind": "missing_material",
            "message": "",
            "angle": group.degrees,
            "spectrum": sample.values[:, group.pixels].mean(axis=1).tolist(),
            SAMPLED: sampled[sampled >= 0].tolist(),
        }
        for group in (choice.inventory.left_out if choice.inventory else ())
        if (sampled := sample.origins[group.pixels]).max() >= 0
    ]


def _twins(spectra: np.ndarray, names: list[str], known: int, choice: ModelChoice) -> list[Doubt]:
    apart = angles(spectra[:, None], spectra)
    np.fill_diagonal(apart, np.inf)
    suspects = apart.min(axis=1) < ALIKE_DEGREES
    if (inventory := choice.inventory) is not None:
        suspects = ~inventory.distinct & ~_few_members(choice)
    doubts = {}
    for index in known + np.flatnonzero(suspects[known:]):
        others, nearest = np.delete(spectra, index, axis=0), apart[index].argmin()
        if angles(cone_amounts(others, spectra[[index]])[0] @ others, spectra[index]) > _UNLIKE_DEGREES:
            continue
        pair, angle = sorted((int(index), int(nearest))), float(apart[index, nearest])
        message = f"“{names[index]}” is probably a variety of “{names[nearest]}”, {angle:.1f}° away"
        if angle > 2 * ALIKE_DEGREES:
            message += ", or a mixture of it with the others"
        message += ". If they are one material, give them one name with `tiledunmix label`."
        doubts[tuple(pair)] = {"kind": "twins", "message": message, "endmembers": pair, "angle": angle}
    return list(doubts.values())


def _few_members(choice: ModelChoice) -> np.ndarray:
    if choice.inventory is None:
        return np.zeros(choice.sampler.n_endmembers, bool)
    return choice.inventory.members.sum(axis=1) < FEWEST_MEMBERS


def _unsupported(
    spectra: np.ndarray, names: list[str], known: int, sample: PreparedSample, choice: ModelChoice
) -> list[Doubt]:
    overview = sample.overview
    points = spectra @ overview.axes.T
    nearest = np.degrees(np.arccos(np.clip((unit(points) @ overview.cloud.directions.T).max(axis=1), -1, 1)))
    lengths = np.maximum(np.linalg.norm(points, axis=1), 1e-12)
    # Noise keeps even pure pixels this far off, and an angle counts for less in a dark spectrum.
    noise = np.degrees(np.linalg.norm(overview.axes * sample.noise) / lengths)
    far = (nearest - noise) * np.minimum(lengths / error_scales(points)[:, 0], 1) > _FARTHEST_DEGREES
    doubts = []
    for index in (known + np.flatnonzero((far | _few_members(choice))[known:])).tolist():
        fault = "rests on one or two pixels, and lies far from all others"
        if far[index]:
            fault = (
                f"lies {nearest[index]:.0f}° from the nearest pixel, farther than this scene can vouch for"
            )
        message = (
            f"“{names[index]}” {fault}. It may be no real material. Merge it into the one that it is most "
            "like with `tiledunmix label`, or give known spectra with --library."
        )
        doubts.append(
            {"kind": "unsupported", "message": message, "endmembers": [index], "angle": float(nearest[index])}
        )
    return doubts


def _unstable(names: list[str], rivals: np.ndarray) -> list[Doubt]:
    moved = np.flatnonzero(rivals > ALIKE_DEGREES).tolist()
    if not moved:
        return []
    listed = ", ".join(f"“{names[index]}”" for index in moved)
    message = (
        f"Another answer fits about as well, and differs by up to {rivals.max():.0f}° "
        f"in {listed}. The scene does not decide between them. Give known spectra with --library."
    )
    return [{"kind": "unstable", "message": message, "endmembers": moved, "angle": float(rivals.max())}]
