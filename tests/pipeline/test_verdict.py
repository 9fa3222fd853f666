"""The verdict follows the library's fitness, and its advice the kind of run."""

import re

import numpy as np
import pytest

import tiledunmix
from tests.model.classes.small import labelled_scene, write_library
from tests.pipeline.test_classes import unmix
from tiledunmix.results.doubts import kind_of_run, remedy_for_unexplained, verdict_on, with_shares
from tiledunmix.simulation import simulate

AREA = {"pixels": 1000, "share": [0.7, 0.29, 0.01]}


@pytest.mark.parametrize(
    ("doubts", "verdict"),
    [
        ([], "plausible"),
        ([{"kind": "missing_material", "pixels": 16}], "plausible"),
        ([{"kind": "missing_material", "pixels": 16}] * 2, "in_doubt"),
        ([{"kind": "twins", "endmembers": [0, 2]}], "plausible"),
        ([{"kind": "twins", "endmembers": [0, 1]}], "in_doubt"),
        ([{"kind": "unsupported", "endmembers": [2]}], "plausible"),
        ([{"kind": "unstable", "endmembers": [1]}], "in_doubt"),
    ],
)
def test_a_doubt_counts_by_the_ground_that_it_touches(doubts, verdict):
    assert verdict_on(with_shares(doubts, AREA)) == verdict


@pytest.mark.parametrize(
    ("model", "pixels", "angle", "verdict"),
    [
        ("classes", 50, 3, "plausible"),
        ("classes", 100, 3, "in_doubt"),
        ("classes", 50, 12, "in_doubt"),
        ("varied", 50, 3, "in_doubt"),
    ],
)
def test_a_variety_that_a_library_of_classes_lacks_counts_for_less(model, pixels, angle, verdict):
    doubt = {"kind": "missing_material", "pixels": pixels, "angle": angle}
    assert verdict_on(with_shares([doubt], AREA, model)) == verdict


@pytest.mark.parametrize(
    ("attributes", "kind"),
    [
        ({"settings": {}}, "blind"),
        ({"settings": {"library": "a.csv"}}, "library"),
        ({"settings": {"library": "a.csv", "members": 9}}, "classes"),
        ({"settings": {"members": 9}}, "labelled"),
        ({"settings": {}, "like": {}}, "like"),
    ],
)
def test_only_a_run_that_takes_n_is_advised_to_raise_it(attributes, kind):
    assert kind_of_run(attributes) == kind
    assert ("(-n)" in remedy_for_unexplained(attributes)) == (kind in ("blind", "library"))


@pytest.mark.parametrize("fault", [None, "no green", "wavelengths"])
@pytest.mark.slow
def test_a_library_that_does_not_suit_the_scene_puts_it_in_doubt(two_workers, tmp_path, fault):
    scene = labelled_scene((100, 100, 100), bands=60, seen=False)
    wavelength, rows = scene.wavelength, scene.labels > 0 if fault == "no green" else slice(None)
    if fault == "wavelengths":
        scene.wavelength = 1.06 * wavelength
    library = write_library(tmp_path / "library.csv", scene, rows=rows)
    result = unmix(scene.cube, wavelength, library, two_workers, output=tmp_path / "out")
    assert result.attrs["verdict"] == ("in_doubt" if fault else "plausible")
    shares = {doubt["kind"]: doubt["share"] for doubt in result.attrs["doubts"]}
    assert ("mismatch" in shares) == bool(fault)
    if fault == "no green":
        assert shares["mismatch"] == pytest.approx(np.mean(scene.fractions[0] > 0.1), abs=0.1)
    box = (tmp_path / "out/report.html").read_text(encoding="utf-8").split("</section>")[0].split("<body")[1]
    assert "not been checked against the ground" in box and not re.search(r"[ (>]-n\b", box)


@pytest.mark.slow
@pytest.mark.parametrize("by_rmse", [True, False])
def test_a_small_material_without_an_endmember_is_placed_once(two_workers, monkeypatch, by_rmse):
    if not by_rmse:
        monkeypatch.setattr("tiledunmix.results.writers.finish.missing_materials", lambda *_: ([], 1.0))
    scene = simulate(6, 60, height=50, width=60, snr=40, variation=1, rare=2, rare_share=0.006)
    brief = {"chains": 2, "sample_size": 500, "burn_in": 10, "sweeps": 50}
    result = tiledunmix.unmix(scene.cube, 5, client=two_workers, quiet=True, **brief)
    (doubt,) = result.attrs["doubts"]
    assert doubt["kind"] == "missing_material"
    assert "row {row}, column {column}".format(**doubt) in doubt["message"]
    assert scene.abundances[doubt["row"], doubt["column"], 4:].max() > 0.9 and 5 <= doubt["pixels"] <= 30
    assert result.unexplained.values[*np.transpose(doubt["places"])].all()


@pytest.mark.slow
def test_intervals_allow_for_a_library_from_other_ground(two_workers, tmp_path):
    scene = labelled_scene(seen=False)
    result = unmix(scene.cube, scene.wavelength, write_library(tmp_path / "library.csv", scene), two_workers)
    lower, upper = result.abundance_lower.values, result.abundance_upper.values
    held = ((lower <= scene.fractions + 0.01) & (scene.fractions - 0.01 <= upper))[scene.fractions > 0.05]
    assert held.mean() > 0.9 - 3 * np.sqrt(0.9 * 0.1 / held.size)
    assert result.attrs["settings"]["misreading"] > 0 and lower.max() < 1 and np.mean(upper - lower) < 0.25
