"""What the charts and the verdict draw on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tiledunmix.errors import InputError
from tiledunmix.results.palette import colours_of
from tiledunmix.results.stored import group_of

STAGE_GROUPS = {"endmember chain": "sample_posterior", "tiled sweeps": "posterior"}
_LONGEST_LABEL = 22


@dataclass(frozen=True)
class ClassMembers:
    """One class of a run with --classes. Its leading members come by falling weight."""

    count: int
    names: list[str]
    weights: np.ndarray
    spectra: np.ndarray


@dataclass(frozen=True)
class Findings:
    """The small parts of a result as plain arrays, for those of its endmembers that are selected."""

    names: list[str]
    colours: list[str]
    shares: np.ndarray
    band: np.ndarray
    wavelength: np.ndarray | None
    spectra: np.ndarray
    spectra_sd: np.ndarray
    scatter_pixels: np.ndarray
    scatter_endmembers: np.ndarray
    # By stage and parameter: (chain, draw, ...).
    traces: dict[str, dict[str, np.ndarray]]
    attributes: dict[str, Any]
    classes: list[ClassMembers]  # empty without --classes

    @classmethod
    def of(cls, result: xr.Dataset) -> "Findings":
        report = group_of(result, "report")
        groups = {stage: group_of(result, group) for stage, group in STAGE_GROUPS.items()}
        names = np.atleast_1d(result.endmember.values).tolist()
        stored = groups["tiled sweeps"].endmember.values.tolist()
        if not names or not set(names) <= set(stored):
            raise InputError(
                f"The figures need some of the result's own endmembers: {', '.join(stored)}. "
                "To rename them, use tiledunmix.label."
            )
        places = [stored.index(name) for name in names]
        groups = {stage: group.isel(endmember=places) for stage, group in groups.items()}
        return cls(
            names,
            colours_of(result),
            np.array(result.attrs["area"]["share"])[places],
            result.band.values,
            result.wavelength.values if "wavelength" in result.coords else None,
            np.atleast_2d(result.spectra.values),
            np.atleast_2d(result.spectra_sd.values),
            report.scatter_pixels.values,
            report.scatter_endmembers.values[places],
            {stage: {str(name): group[name].values for name in group} for stage, group in groups.items()},
            dict(result.attrs),
            [_members_of(name, result, report) for name in names if "member_weight" in result],
        )


def _members_of(name: str, result: xr.Dataset, report: xr.Dataset) -> ClassMembers:
    own, leading = result.member_class.values == name, report.leading_members.values
    # Those of a merged class are stored by the classes that they came from.
    places = np.flatnonzero(own[leading])
    places = places[np.argsort(-result.member_weight.values[leading[places]], kind="stable")]
    shown = leading[places]
    return ClassMembers(
        int(own.sum()),
        result.member.values[shown].tolist(),
        result.member_weight.values[shown],
        report.leading_spectra.values[places],
    )


def chart_label(name: str) -> str:
    """A name cut to fit a chart."""
    text = "".join(character if character.isprintable() else " " for character in name)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
