"""The plain words at the top of the report."""

from dataclasses import dataclass

import numpy as np

from tiledunmix.model.scoring import angles
from tiledunmix.report.findings import Findings

# The median residual as a share of the signal.
CLOSE_FIT, FAIR_FIT = 0.04, 0.1
ALIKE_DEGREES = 3.0
UNUSED_SHARE = 1e-4
# A mean posterior deviation above this leaves little to read from one pixel.
VAGUE_ABUNDANCE = 0.1


@dataclass(frozen=True)
class Verdict:
    headline: str
    tone: str
    facts: dict[str, str]
    advice: list[str]


def judge(findings: Findings) -> Verdict:
    attributes = findings.attributes
    residual = attributes["residual"]
    misfit = residual["median"] / residual["signal"] if residual["signal"] else np.inf
    fit = "close" if misfit <= CLOSE_FIT else "fair" if misfit <= FAIR_FIT else "loose"
    advice = [*attributes["warnings"], *_advice(findings, fit)]
    if not attributes["converged"]:
        headline, tone = "Not converged: treat these results as provisional", "bad"
    elif advice:
        headline, tone = f"Converged, with a {fit} fit and {_counted(len(advice), 'point')} to check", "mixed"
    else:
        headline, tone = f"Converged, with a {fit} fit", "good"
    facts = {
        "Found": f"{len(findings.names)} endmembers, by the {attributes['model']} model.",
        "Convergence": " ".join(
            f"{label} {'settled' if attributes['diagnostics'][stage]['converged'] else 'did not settle'}."
            for stage, label in (
                ("endmember chain", "The chains on the subsample"),
                ("tiled sweeps", "The sweeps over the whole scene"),
            )
        ),
        "Fit": f"A typical pixel is fitted to within {percent(misfit)} of the signal, sensor noise included. "
        + _unexplained(residual["unexplained"], attributes["area"]["pixels"]),
        "Pixels": f"{attributes['pixels']['valid']:,} unmixed; {_left_out(attributes['pixels']['left_out'])}.",
        "Bands": f"{len(findings.band):,} used; "
        + _left_out({why: len(bands) for why, bands in attributes["reading"]["bands"]["dropped"].items()})
        + ".",
    }
    return Verdict(headline, tone, facts, advice)


def percent(share: float) -> str:
    return (
        f"{share:.1%}"
        if share >= 0.001 or share == 0
        else f"{np.format_float_positional(100 * share, 1, fractional=False)}%"
    )


def _advice(findings: Findings, fit: str) -> list[str]:
    names, area = findings.names, findings.attributes["area"]
    advice = []
    if fit == "loose":
        advice.append(
            "The residual is large. If its map shows features of the scene, try more endmembers (-n). "
            "If it looks like noise, the cube is noisy: --exclude drops the worst bands."
        )
    first, second = np.triu_indices(len(names), 1)
    with np.errstate(all="ignore"):
        apart = np.nan_to_num(angles(findings.spectra[first], findings.spectra[second]), nan=90)
    if apart.min() < ALIKE_DEGREES:
        pair = apart.argmin()
        advice.append(
            f"The spectra of “{names[first[pair]]}” and “{names[second[pair]]}” are only {apart.min():.1f}° "
            "apart, and may be one material. Add their abundances, or try one endmember fewer."
        )
    if unused := _named(names, np.array(area["share"]) < UNUSED_SHARE):
        advice.append(
            f"The scene holds almost none of {unused}. Try without, unless you expect a rare material."
        )
    if vague := _named(names, np.array(area["mean_sd"]) > VAGUE_ABUNDANCE):
        advice.append(
            f"A single pixel says little about the abundance of {vague}. Read the deviation maps beside the "
            "abundances, or try fewer endmembers."
        )
    return advice


def _named(names: list[str], chosen: np.ndarray) -> str:
    return ", ".join(f"“{names[index]}”" for index in np.flatnonzero(chosen))


def _unexplained(count: int, pixels: int) -> str:
    if not count:
        return "No pixel stands out as unexplained."
    return f"Unexplained: {_counted(count, 'pixel')} ({percent(count / pixels)})."


def _left_out(counts: dict[str, int]) -> str:
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in counts.items() if count)
    return f"{sum(counts.values()):,} left out ({reasons})" if reasons else "none left out"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
