"""The plain words at the top of the report."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.model.angles import angles
from tiledunmix.readers.text import counted
from tiledunmix.results.doubts import kind_of_run, weighty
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
    "The scene itself gives no reason for doubt. But a biased library, or a missing material that looks like "
    "a mixture of the others, would leave no trace in the fit."
)
# Notes that begin so say what was not used of a library.
_LEFT_OUT = ("Left out", "The library has no measurements")
_FOR_A_LOOSE_FIT = {
    "blind": "try more endmembers (-n)",
    "library": "try more endmembers (-n), or add spectra to the library",
    "classes": "add members for them; if not, see that scene and library are both reflectance",
    "labelled": "run blind again with more endmembers, and label that result",
    "like": "make a fit on a scene that holds them",
}


@dataclass(frozen=True)
class Verdict:
    headline: str
    tone: str
    facts: dict[str, str]
    # By their places among the result's doubts: those that can change an answer, and the rest.
    doubts: dict[int, dict[str, Any]]
    notes: dict[int, dict[str, Any]]
    advice: list[str]


def judge(findings: Findings, table: bool = False) -> Verdict:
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
    if fit == "loose":
        advice.append(
            "The residual is large. If its map shows features of the scene, "
            f"{_FOR_A_LOOSE_FIT[kind_of_run(attributes)]}. If it looks like noise, the cube is noisy."
            + ("" if "like" in attributes else " --exclude drops the worst bands.")
        )
    advice += _class_advice(findings) if findings.classes else _count_advice(findings) + _advice(findings)
    heavy = {place: doubt for place, doubt in enumerate(doubts) if doubt in weighty(doubts)}
    light = {place: doubt for place, doubt in enumerate(doubts) if place not in heavy}
    headline, tone = f"The result is plausible: the run converged, and the fit is {fit}", "good"
    if not attributes["converged"]:
        headline, tone = "The result is provisional, because the run did not converge", "bad"
        headline += f", and in doubt: {doubts_in_brief(weighty(doubts))}" if heavy else ""
    elif heavy:
        headline, tone = f"The result is in doubt: {doubts_in_brief(weighty(doubts))}", "bad"
    elif advice:
        headline, tone = f"{headline}, with {counted(len(advice), 'point')} to check below", "mixed"
    settled = {
        stage: "settled" if figures["converged"] else "did not settle"
        for stage, figures in attributes["diagnostics"].items()
    }
    facts = {
        "Found": _found(findings),
        "Convergence": f"The chains on the subsample {settled['endmember chain']}, and "
        f"the sweeps over the whole scene {settled['tiled sweeps']}. "
        "Settling shows that the sampler has finished, not that the materials are the right ones.",
        "Fit": f"The residual, noise included, is under {percent(median)} of the signal in half the "
        f"pixels and under {percent(tail)} in nine of ten. "
        + ("" if missing else _unexplained(residual["unexplained"], attributes["area"]["pixels"])),
        "Samples"
        if table
        else "Pixels": f"The run unmixed {pixels['valid']:,}, and {_left_out(pixels['left_out'])}.",
        "Bands": f"It used {len(findings.band):,}, and {_left_out(dropped)}.",
    }
    if named := [entry for entry in attributes.get("named_from", []) if entry.get("named", True)]:
        apart = ", ".join(f"“{entry['endmember']}” {entry['angle']:.1f}°" for entry in named)
        facts["Names"] = f"They come from the nearest library spectra, which lie this far off: {apart}."
    if left_out := [text for text in attributes.get("notes", []) if text.startswith(_LEFT_OUT)]:
        facts["Library"] = " ".join(left_out)
    if not doubts:
        facts = {
            "Doubts": _NO_DOUBT
            if "doubts" in attributes
            else "This result is older than the checks for them.",
            **facts,
        }
    return Verdict(f"{headline}.", tone, facts, heavy, light, advice)


def _found(findings: Findings) -> str:
    count, attributes = len(findings.names), findings.attributes
    found = f"The {attributes['model']} model gave the fractions of {count} endmembers"
    if findings.classes:
        members = attributes["settings"]["members"]
        found = f"The run gave the fractions of {count} classes, from {members:,} members"
    if "like" in attributes:
        found += f", under the fit of “{attributes['like']['result']}”"
    return f"{found}."


def _count_advice(findings: Findings) -> list[str]:
    """Only ever for more: endmembers that are too many are merged by labelling, which loses nothing."""
    attributes = findings.attributes
    evidence = attributes["evidence"]
    if "like" in attributes or len(attributes.get("labels", findings.names)) < evidence.get("chosen", 0):
        return []
    if evidence.get("cliff") and evidence["suggested"] > len(findings.names):
        return [f"The eigenvalues show more materials than were unmixed. Try -n {evidence['suggested']}."]
    if evidence.get("more_distinct") and evidence["method"] == "given":
        return [
            "The scene holds more distinct materials, and those most like the rest were left out. "
            "Raise -n if small ones matter to you."
        ]
    return []


def _advice(findings: Findings) -> list[str]:
    names, area, advice = findings.names, findings.attributes["area"], []
    first, second = np.triu_indices(len(names), 1)
    apart = angles(findings.spectra[first], findings.spectra[second])
    # Where the run has not judged that itself.
    if apart.min() < ALIKE_DEGREES and "doubts" not in findings.attributes:
        pair = apart.argmin()
        advice.append(
            f"The spectra of “{names[first[pair]]}” and “{names[second[pair]]}” are only {apart.min():.1f}° "
            "apart, and may be one material. If so, give them one name with `tiledunmix label`."
        )
    if unused := _named(names, np.array(area["share"]) < UNUSED_SHARE):
        advice.append(f"The scene holds almost none of {unused}. See that it is a material you expect.")
    if vague := _named(names, np.array(area["mean_sd"]) > VAGUE_ABUNDANCE):
        advice.append(
            f"A single pixel says little about the abundance of {vague}. Read the deviation maps beside the "
            "abundances. Merging alike endmembers with `tiledunmix label` gives surer sums."
        )
    return advice


def _class_advice(findings: Findings) -> list[str]:
    names, confusion, advice = findings.names, np.array(findings.attributes["evidence"]["confusion"]), []
    pairs = np.argwhere(np.triu(np.maximum(confusion, confusion.T), 1) >= CONFUSED)
    if len(pairs):
        listed = "; ".join(f"“{names[first]}” from “{names[second]}”" for first, second in pairs)
        advice.append(
            f"The library cannot well tell {listed}. Their sums are surer than their own fractions: "
            "`tiledunmix label` merges them."
        )
    return advice


def _named(names: list[str], chosen: np.ndarray) -> str:
    return ", ".join(f"“{names[index]}”" for index in np.flatnonzero(chosen))


def _unexplained(count: int, pixels: int) -> str:
    if not count:
        return "No pixel stands out as unexplained."
    return f"The fit leaves {counted(count, 'pixel')} ({percent(count / pixels)}) unexplained."


def _left_out(counts: dict[str, int]) -> str:
    counts = {reason: count for reason, count in counts.items() if count}
    reasons = "; ".join(f"{why}: {count:,}" if len(counts) > 1 else why for why, count in counts.items())
    return f"left out {sum(counts.values()):,} ({reasons})" if reasons else "left out none"
