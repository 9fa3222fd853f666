"""The verdict follows the library's fitness, and its advice the kind of run."""

import re

import numpy as np
import pytest

from tests.model.classes.small import labelled_scene, write_library
from tests.pipeline.test_classes import unmix
from tiledunmix.results.doubts import kind_of_run, remedy_for_unexplained, verdict_on, with_shares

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
