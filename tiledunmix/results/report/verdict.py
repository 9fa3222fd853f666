"""The plain words at the top of the report."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.model.angles import angles
from tiledunmix.readers.text import counted
from tiledunmix.results.report.findings import Findings
from tiledunmix.results.report.wording import doubts_in_brief, percent

# The median residual, or half its 90th percentile if that is more, as a share of the signal.
CLOSE_FIT, FAIR_FIT = 0.04, 0.1
ALIKE_DEGREES = 3.0
UNUSED_SHARE = 1e-4
# A mean posterior deviation above this leaves little to read from one pixel.
VAGUE_ABUNDANCE = 0.1
# Two classes are not told apart if this share of one is mapped as the other.
CONFUSED = 0.1
_NO_DOUBT = (
    "None: no material looks missing, doubled or invented, and no other answer rivals this one. "
    "Only knowledge of the ground can confirm it."
)


@dataclass(frozen=True)
class Verdict:
    headline: str
    tone: str
    facts: dict[str, str]
    doubts: list[dict[str, Any]]
    advice: list[str]


def judge(findings: Findings) -> Verdict:
    attributes = findings.attributes
    residual, pixels = attributes["residual"], attributes["pixels"]
    dropped = {reason: len(bands) for reason, bands in attributes["reading"]["bands"]["dropped"].items()}
    median, tail = (residual[name] / (residual["signal"] or np.nan) for name in ("median", "percentile_90"))
    misfit = max(median, tail / 2)
    fit = "close" if misfit <= CLOSE_FIT else "fair" if misfit <= FAIR_FIT else "loose"
    doubts = attributes.get("doubts", [])
    missing = any(doubt["kind"] == "missing_material" for doubt in doubts)
    said = [doubt["message"] for doubt in doubts]
    advice = [text for text in attributes["warnings"] if text not in said]
    advice += _class_advice(findings, fit) if findings.classes else _advice(findings, fit)
    headline, tone = f"Converged, with a {fit} fit", "good"
    if not attributes["converged"]:
        headline, tone = "Not converged: treat these results as provisional", "bad"
    elif doubts:
        headline, tone = f"In doubt: {doubts_in_brief(doubts)}", "bad"
    elif advice:
        headline, tone = f"{headline} and {counted(len(advice), 'point')} to check", "mixed"
    settled = {
        stage: "settled" if figures["converged"] else "did not settle"
        for stage, figures in attributes["diagnostics"].items()
    }
    facts = {
        "Found": _found(findings),
        "Convergence": f"The chains on the subsample {settled['endmember chain']}. "
        f"The sweeps over the whole scene {settled['tiled sweeps']}. "
        "That shows that the sampler has finished, not that the materials are the right ones.",
        "Fit": f"The residual, noise included, is under {percent(median)} of the signal in half the "
        f"pixels and under {percent(tail)} in nine of ten. "
        + ("" if missing else _unexplained(residual["unexplained"], attributes["area"]["pixels"])),
        "Pixels": f"{pixels['valid']:,} unmixed; {_left_out(pixels['left_out'])}.",
        "Bands": f"{len(findings.band):,} used; {_left_out(dropped)}.",
    }
    if not doubts:
        facts = {
            "Doubts": _NO_DOUBT if "doubts" in attributes else "This result predates those checks.",
            **facts,
        }
    return Verdict(headline, tone, facts, doubts, advice)


def _found(findings: Findings) -> str:
    count, attributes = len(findings.names), findings.attributes
    if findings.classes:
        return f"Fractions of {count} classes, from {attributes['settings']['members']:,} members."
    return f"{count} endmembers, by the {attributes['model']} model."


def _advice(findings: Findings, fit: str) -> list[str]:
    names, area = findings.names, findings.attributes["area"]
    advice = []
    if fit == "loose":
        advice.append(
            "The residual is large. If its map shows features of the scene, try more endmembers (-n). "
            "If it looks like noise, the cube is noisy: --exclude drops the worst bands."
        )
    evidence = findings.attributes["evidence"]
    if evidence.get("cliff") and evidence["suggested"] > len(names):
        advice.append(
            f"The eigenvalues show more materials than were unmixed. Try -n {evidence['suggested']}."
        )
    elif evidence.get("more_distinct") and evidence["method"] == "given":
        advice.append(
            "The sample holds more distinct materials, and those that explain least were left out. "
            "Raise -n if small ones matter to you."
        )
    first, second = np.triu_indices(len(names), 1)
    apart = angles(findings.spectra[first], findings.spectra[second])
    # Where the run has not judged that itself.
    if apart.min() < ALIKE_DEGREES and "doubts" not in findings.attributes:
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


def _class_advice(findings: Findings, fit: str) -> list[str]:
    names, confusion, advice = findings.names, np.array(findings.attributes["evidence"]["confusion"]), []
    if fit == "loose":
        advice.append(
            "The residual is large. If its map shows features of the scene, add members for them. Otherwise "
            "check that scene and library are both reflectance, and drop the worst bands with --exclude."
        )
    pairs = np.argwhere(np.triu(np.maximum(confusion, confusion.T), 1) >= CONFUSED)
    if len(pairs):
        listed = "; ".join(f"“{names[first]}” from “{names[second]}”" for first, second in pairs)
        advice.append(
            f"The library cannot well tell {listed}. Their sums are surer than their own fractions."
        )
    return advice


def _named(names: list[str], chosen: np.ndarray) -> str:
    return ", ".join(f"“{names[index]}”" for index in np.flatnonzero(chosen))


def _unexplained(count: int, pixels: int) -> str:
    if not count:
        return "No pixel stands out as unexplained."
    return f"Unexplained: {counted(count, 'pixel')} ({percent(count / pixels)})."


def _left_out(counts: dict[str, int]) -> str:
    counts = {reason: count for reason, count in counts.items() if count}
    reasons = "; ".join(f"{why}: {count:,}" if len(counts) > 1 else why for why, count in counts.items())
    return f"{sum(counts.values()):,} left out ({reasons})" if reasons else "none left out"
