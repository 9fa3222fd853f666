"""The `mismatch` doubt: a library or a reused fit that suits the scene as a whole badly."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tiledunmix.model.doubts import Doubt
from tiledunmix.model.interface import Outcome
from tiledunmix.model.mixing import Mixing
from tiledunmix.model.subspace.joint import degrees_from_mixtures
from tiledunmix.results.doubts import ENOUGH_OF_A_VARIETY, kind_of_run

# Degrees from every mixture, and the share of the scene that must lie so far out. A library of classes that
# suits its scene seldom leaves so much, even if its members come from other sites. One spectrum for each
# material leaves all of their variation, so most of the scene must be off.
_TOO_FAR = {"classes": (2.0, ENOUGH_OF_A_VARIETY), "library": (3.0, 0.5)}
# The share of the scene, beyond the fit's own, that no group of alike pixels accounts for.
_MOST_UNEXPLAINED = 0.05


def mismatch(
    sample: np.ndarray, mixing: Mixing, outcome: Outcome, missing: list[Doubt], attributes: Mapping[str, Any]
) -> list[Doubt]:
    """`sample` holds pixels of the scene, as (band, pixel). `missing` are the groups that were found."""
    kind, pixels = kind_of_run(attributes), attributes["area"]["pixels"]
    if kind == "like":
        share = attributes["residual"]["unexplained"] / pixels
        usual = attributes["like"]["residual"]["unexplained_share"]
        if share - usual - sum(doubt["pixels"] for doubt in missing) / pixels < _MOST_UNEXPLAINED:
            return []
        message = (
            f"The fit suits this scene badly: it leaves {share:.0%} of the pixels unexplained, and left "
            f"{usual:.0%} of its own. The ground may be of another kind, or the atmospheric correction may "
            "differ. Do not compare the two results' fractions there; make a fit that includes this scene."
        )
    elif kind in _TOO_FAR:
        degrees, most = _TOO_FAR[kind]
        spectra = outcome.spectra if outcome.library is None else outcome.library
        apart = degrees_from_mixtures(mixing.to_linear(sample), mixing.to_linear(spectra))
        if (share := float(np.mean(apart > degrees))) < most:
            return []
        message = (
            f"The library suits this scene badly: about {share:.0%} of the pixels lie over {degrees:g}° from "
            "every mixture of its spectra. A material may be missing, or the two may differ in wavelengths "
            "or atmospheric correction. Fractions are then biased beyond their intervals. Add spectra from "
            "this scene, or correct the map by plots with `tiledunmix calibrate`."
        )
    else:
        return []
    return [{"kind": "mismatch", "message": message, "pixels": round(share * pixels)}]
