"""Weighing a result's doubts by the ground that they touch, and the remedies that suit its kind of run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tiledunmix.model.doubts import Doubt
from tiledunmix.model.options import CLASS_MODEL

IN_DOUBT, PLAUSIBLE = "in_doubt", "plausible"
# Less ground than this cannot move a share of the scene by more than its interval allows.
ENOUGH_GROUND = 0.02
# Pixels within so many degrees of a mixture of classes are mostly a variety that the members lack, and are
# read nearly rightly. It takes more of them. Few endmembers can leave a whole material as near.
_VARIETY_DEGREES, ENOUGH_OF_A_VARIETY = 6.0, 0.08

_FOR_A_MISSING_MATERIAL = {
    "blind": "ask for one more endmember (-n)",
    "library": "add it to the library, or ask for one more endmember (-n)",
    "classes": "add members of it to the library",
    "labelled": "run blind again with more endmembers, and label that result",
    "like": "make a fit on a scene that holds it, and use that",
}


def kind_of_run(attributes: Mapping[str, Any]) -> str:
    settings = attributes["settings"]
    if "like" in attributes:
        return "like"
    if "members" in settings:
        return "classes" if settings.get("library") else "labelled"
    return "library" if settings.get("library") else "blind"


def remedy_for_unexplained(attributes: Mapping[str, Any]) -> str:
    return (
        f"If they are a material of their own, {_FOR_A_MISSING_MATERIAL[kind_of_run(attributes)]}; if they "
        "are cloud, glint or saturation, use --mask."
    )


def with_shares(doubts: list[Doubt], area: Mapping[str, Any], model: str | None = None) -> list[Doubt]:
    """Each with the `share` of the scene that it touches, the largest first."""

    def share(doubt: Doubt) -> float:
        if "endmembers" not in doubt:
            return min(doubt["pixels"] / area["pixels"], 1.0)
        own = np.array(area["share"])[doubt["endmembers"]]
        # If twins are one material, the ground that is misnamed is the lesser one's.
        return min(float(own.min() if doubt["kind"] == "twins" else own.sum()), 1.0)

    def weighed(doubt: Doubt) -> Doubt:
        variety = model == CLASS_MODEL and doubt.get("angle", np.inf) < _VARIETY_DEGREES
        return doubt | {"share": share(doubt)} | ({"variety": True} if variety else {})

    return sorted(map(weighed, doubts), key=lambda doubt: -doubt["share"])


def weighty(doubts: list[Doubt]) -> list[Doubt]:
    """Those that can change an answer. Groups of pixels that nothing explains count together."""
    unexplained = sum(_weight(doubt) for doubt in doubts if doubt["kind"] == "missing_material")
    return [
        doubt
        for doubt in doubts
        if (unexplained if doubt["kind"] == "missing_material" else _weight(doubt)) >= 1
    ]


def _weight(doubt: Doubt) -> float:
    """Its ground, over what is enough. The doubts of earlier releases have no share, and all count."""
    return float(doubt.get("share", 1) / (ENOUGH_OF_A_VARIETY if doubt.get("variety") else ENOUGH_GROUND))


def verdict_on(doubts: list[Doubt]) -> str:
    return IN_DOUBT if weighty(doubts) else PLAUSIBLE
