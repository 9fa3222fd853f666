from unittest import mock

import numpy as np
import pytest

from tests.results.writers.runs import QUICK, unmix_here
from tiledunmix import open_result
from tiledunmix.cli.summary import result_lines
from tiledunmix.model.angles import angles
from tiledunmix.model.endmembers.discovery import fit_sample
from tiledunmix.results.stored import summarise_result
from tiledunmix.simulation import built_in_materials, simulate

pytestmark = pytest.mark.slow
STRANGER = built_in_materials(5, 40).spectra[-1]


def unmixed(tmp_path, change):
    """The fit does not see the change, as a sample of a large scene may not."""
    cube = simulate(3, 40, height=60, width=60).cube.copy()
    fit = fit_sample(cube.reshape(-1, 40).T, QUICK)
    change(cube)
    with mock.patch("tests.results.writers.runs.fit_sample", return_value=fit):
        warnings = unmix_here(cube, str(tmp_path), QUICK)
    return open_result(tmp_path), warnings


@pytest.mark.parametrize("side", [3, 15])
def test_a_patch_of_another_material_is_sized_placed_and_shown(tmp_path, side):
    def paint(cube):
        cube[30 : 30 + side, 25 : 25 + side] = STRANGER

    result, warnings = unmixed(tmp_path, paint)
    (doubt,) = result.attrs["doubts"]
    assert (doubt["kind"], doubt["pixels"]) == ("missing_material", side**2)
    places = np.array([*doubt["places"], (doubt["row"], doubt["column"])]) - (30, 25)
    assert places.min() >= 0 and places.max() < side
    assert angles(doubt["spectrum"], STRANGER) < 0.1
    assert doubt["share"] == pytest.approx(side**2 / 3600)
    assert result.unexplained[30 : 30 + side, 25 : 25 + side].all() and result.unexplained.sum() < side**2 + 5
    # Only the larger patch is ground enough to change an answer.
    large = side == 15
    assert result.attrs["verdict"] == ("in_doubt" if large else "plausible")
    assert warnings == [doubt["message"]] * large
    assert doubt["message"] in result.attrs["warnings" if large else "notes"]
    assert ("IN DOUBT: a material is missing" in "".join(result_lines(summarise_result(tmp_path)))) == large
    verdict, notes = (tmp_path / "report.html").read_text(encoding="utf-8").split("</section>", 1)
    assert ("is in doubt: a material is missing" in verdict) == large
    assert "Where the missing material lies" in (verdict if large else notes)
    assert "not been checked against the ground" in verdict


def test_glitches_that_are_unlike_each_other_are_no_material(tmp_path):
    def glitch(cube):
        cube[10, :12] += np.random.default_rng(0).normal(0, 0.2, (12, 40))

    result, warnings = unmixed(tmp_path, glitch)
    assert result.attrs["doubts"] == warnings == [] and "do not explain 12 pixels" in result.attrs["notes"][0]
