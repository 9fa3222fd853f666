"""Numbers and doubts as the report writes them."""

from typing import Any

import numpy as np

_DOUBTS = {
    "missing_material": "a material is missing",
    "twins": "two endmembers may be one material",
    "unsupported": "an endmember may not be real",
    "unstable": "another answer fits as well",
    "mismatch": "the library or fit suits this scene badly",
    "nonlinear": "the materials seem to mix as grains do, so try --mixing intimate",
}


def doubts_in_brief(doubts: list[dict[str, Any]]) -> str:
    return "; ".join(dict.fromkeys(_DOUBTS.get(doubt["kind"], doubt["kind"]) for doubt in doubts))


def percent(share: float) -> str:
    """To a tenth of a percent, but a small share is never shown as none."""
    if 0 < share < 0.001:
        return f"{np.format_float_positional(100 * share, 1, fractional=False)}%"
    return f"{share:.1%}"


def number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
