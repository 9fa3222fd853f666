import copy
from dataclasses import replace

import pytest

from tiledunmix import open_result
from tiledunmix.results.report.findings import Findings
from tiledunmix.results.report.verdict import judge


@pytest.fixture
def findings(run):
    """A run in which nothing is amiss."""
    sound = copy.deepcopy(Findings.of(open_result(run.output)))
    sound.attributes.update(converged=True, warnings=[])
    return sound


def test_a_sound_run_gets_no_advice_and_names_what_was_left_out(findings):
    verdict = judge(findings)
    assert (verdict.headline, verdict.tone, verdict.advice) == (
        "The result is plausible: the run converged, and the fit is close.",
        "good",
        [],
    )
    assert f"left out {60 - len(findings.band)} " in verdict.facts["Bands"]
    assert f"left out {32 * 48 - findings.attributes['area']['pixels']} (nodata)" in verdict.facts["Pixels"]


def test_a_run_that_did_not_converge_says_so_first(findings):
    findings.attributes.update(converged=False, warnings=["Try this."])
    findings.attributes["diagnostics"]["tiled sweeps"]["converged"] = False
    verdict = judge(findings)
    assert verdict.headline.endswith("the run did not converge.")
    assert "whole scene did not settle" in verdict.facts["Convergence"]
    assert verdict.advice == ["Try this."]


@pytest.mark.parametrize(
    ("attribute", "change", "advice"),
    [
        ("residual", {"median": 1}, "The residual is large"),
        ("residual", {"percentile_90": 1}, "The residual is large"),
        ("area", {"share": [0.5, 0.5, 0]}, "almost none of"),
        ("area", {"mean_sd": [0, 0.2, 0]}, "says little about"),
        ("evidence", {"cliff": True, "suggested": 5}, "Try -n 5"),
    ],
)
def test_each_fault_gets_its_advice(findings, attribute, change, advice):
    findings.attributes[attribute] |= change
    verdict = judge(findings)
    assert verdict.headline.endswith("1 point to check below.")
    assert advice in verdict.advice[0]


def test_endmembers_that_are_nearly_one_are_named(findings):
    findings.attributes.pop("doubts", None)  # As in a result of format 1.
    (advice,) = judge(replace(findings, names=["a", "b", "c"], spectra=findings.spectra[[0, 1, 0]])).advice
    assert "“a” and “c” are only 0.0° apart" in advice


def test_a_doubt_heads_the_verdict_of_a_converged_run_and_is_said_once(findings):
    doubt = {"kind": "twins", "message": "These two are one."}
    findings.attributes.update(doubts=[doubt], warnings=[doubt["message"]])
    verdict = judge(findings)
    assert (verdict.headline, verdict.tone) == (
        "The result is in doubt: two endmembers may be one material.",
        "bad",
    )
    assert (verdict.doubts, verdict.advice) == ({0: doubt}, [])
