import json
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio

from tests.commands import invoke
from tests.model.classes.small import labelled_scene, write_cube, write_library
from tests.runs import Halt, assert_identical, halt, once_at
from tiledunmix import InputError, label, open_result, pixel_posterior, unmix
from tiledunmix.postprocessing.labelling import write_labelled
from tiledunmix.postprocessing.labels import grouping_of, labels_in
from tiledunmix.results.writers.export import export
from tiledunmix.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::tiledunmix.UnmixingWarning")
SCENE = labelled_scene((3, 3, 3, 3), (24, 30))
NAMES = ("grass", "soil", "concrete", "tile")
MODELS = ("paper", "scaled", "varied", "classes")
QUICK = {"chains": 1, "sample_size": 150, "burn_in": 20, "sweeps": 60, "tile_size": 16, "quiet": True}


@pytest.fixture(scope="module")
def made(tmp_path_factory, two_workers):
    folder = tmp_path_factory.mktemp("label")
    cube = write_cube(folder / "scene.tif", SCENE.cube, SCENE.wavelength)
    uniform = simulate(4, 40, height=24, width=30, abundances="dirichlet", brightness_sd=0, snr=25)
    mixed = write_cube(folder / "mixed.tif", uniform.cube, SCENE.wavelength)
    library = write_library(folder / "library.csv", SCENE, NAMES)

    def result_of(model):
        options = {"n_endmembers": 4, "model": model, "start": "nfindr"}
        if model == "classes":
            options = {"library": library, "classes": "cover"}
        scene = mixed if model == "paper" else cube
        unmix(scene, output=folder / model, client=two_workers, **options, **QUICK)
        return folder / model

    return result_of


def slow(model):
    return pytest.param(model, marks=pytest.mark.slow)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.mark.slow
@pytest.mark.parametrize("model", [slow("varied"), slow("classes"), "scaled"])
def test_renaming_changes_no_number_and_needs_no_input(made, model, tmp_path):
    source = shutil.copytree(made(model), tmp_path / "source")
    before, names = open_result(source).load(), ["=1+1", "<b>é</b>"]
    named = label(
        source,
        {names[0]: 1, names[1]: [before.endmember.values[2]]},
        output=tmp_path / "named",
        cube="nowhere",
    )
    expected = [names[0], before.endmember.values[1], names[1], before.endmember.values[3]]
    assert named.endmember.values.tolist() == expected
    assert set(named) == set(before) and named.attrs["area"] == before.attrs["area"]
    for name in before:
        np.testing.assert_array_equal(named[name], before[name], err_msg=name)
    assert named.rio.transform() == before.rio.transform() and named.rio.crs == before.rio.crs
    with rasterio.open(tmp_path / "named/abundance.tif") as raster:
        assert list(raster.descriptions) == expected
    page = (tmp_path / "named/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;é" in page and "<b>é" not in page and "NAME1" not in page
    if model == "classes":
        assert set(named.member_class.values) == set(expected)
    cube = made(model).parent / "scene.tif"
    old, new = (pixel_posterior(result, cube, [(3, 4)], 20) for result in (source, named))
    np.testing.assert_array_equal(old, new)
    assert new.endmember.values.tolist() == expected


@pytest.mark.parametrize("model", [slow("paper"), "scaled", slow("classes")])
def test_merging_sums_the_draws(made, model, two_workers):
    before = open_result(made(model)).load()
    merged = label(made(model), {"both": [2, 3]}, client=two_workers, quiet=True)
    assert merged.endmember.values.tolist() == [
        before.endmember.values[0],
        "both",
        before.endmember.values[3],
    ]
    assert set(merged) == set(before) and merged.attrs["coupled"]["pixels"] == 0
    assert merged.attrs["labels"]["both"] == before.endmember.values[1:3].tolist()
    both, cube = merged.sel(endmember="both"), before.attrs["reading"]["inputs"][0]
    # Independent truth: single pixels of the result before merging, added draw by draw.
    draws = pixel_posterior(before, cube, np.argwhere(np.ones(SCENE.cube.shape[:2])), 300)
    sums = draws.isel(endmember=[1, 2]).sum("endmember").values.reshape(300, *SCENE.cube.shape[:2])
    deviation = rms(sums.std(axis=0))
    assert rms(both.abundance - sums.mean(axis=0)) < 0.5 * deviation
    assert rms(both.abundance_sd) == pytest.approx(deviation, rel=0.2)
    width = np.diff(np.quantile(sums, [0.05, 0.95], axis=0), axis=0).mean()
    assert float((both.abundance_upper - both.abundance_lower).mean()) == pytest.approx(width, rel=0.25)
    assert pixel_posterior(merged, cube, [(1, 2)], 10).sizes["endmember"] == 3
    if model == "classes":
        assert merged.member_weight.groupby("member_class").sum().values == pytest.approx(1)
        present = both.best_member.values[both.best_member.values >= 0]
        assert set(merged.member_class.values[present]) == {"both"}


@pytest.mark.slow
def test_varieties_become_the_members_of_a_class(made, two_workers, tmp_path):
    before = open_result(made("varied")).load()
    merged = label(before, {"both": [2, 3]}, output=tmp_path, client=two_workers, quiet=True).load()
    assert merged.attrs["model"] == "classes" and merged.sizes["endmember"] == 3
    found = before.abundance.values.reshape(4, -1)
    truth = SCENE.fractions.reshape(4, -1)[(found @ SCENE.fractions.reshape(4, -1).T).argmax(axis=1)]
    errors = [
        np.abs(each - truth[1] - truth[2]).mean()
        for each in (merged.abundance[1].values.ravel(), found[1] + found[2])
    ]
    assert errors[0] < errors[1]
    assert set(pd.read_csv(tmp_path / "members.csv").endmember) == set(merged.endmember.values)


@pytest.mark.slow
def test_a_merge_resumes_and_can_be_merged_again(made, two_workers, tmp_path):
    result = open_result(made("scaled"))
    names = result.endmember.values.tolist()
    grouping = grouping_of({"a": [1, 2]}, names, names)
    with pytest.raises(Halt):
        write_labelled(
            result, grouping, tmp_path / "cut", None, two_workers, {}, [once_at("stream", halt, 1)]
        )
    events = []
    write_labelled(result, grouping, tmp_path / "cut", None, two_workers, {}, [events.append])
    assert any("Resuming" in getattr(event, "text", "") for event in events)
    whole = label(result, {"a": [1, 2]}, output=tmp_path / "whole", client=two_workers, quiet=True)
    assert_identical(tmp_path / "cut", tmp_path / "whole")
    with pytest.raises(InputError, match="differs"):
        label(result, {"a": [1, 3]}, output=tmp_path / "whole", client=two_workers, quiet=True)
    twice = label(whole, {"b": ["a", 2]}, client=two_workers, quiet=True)
    np.testing.assert_allclose(twice.abundance[0], whole.abundance[:2].sum("endmember"), atol=1e-4)


@pytest.mark.slow
def test_a_result_in_memory_or_cut_is_labelled_whole(two_workers):
    result = unmix(SCENE.cube, 4, model="scaled", start="nfindr", client=two_workers, **QUICK)
    cut = result.sel(endmember=["endmember 2", "endmember 3"])
    np.testing.assert_array_equal(label(cut, {"x": 3}).abundance.sel(endmember="x"), result.abundance[2])
    with pytest.raises(InputError, match="not in this selection"):
        label(cut, {"x": 1})
    with pytest.raises(InputError, match="whole maps"):
        label(result.isel(y=slice(4)), {"x": 1})
    with pytest.raises(InputError, match="cube"):
        label(cut, {"x": [2, 3]}, client=two_workers)
    with pytest.raises(InputError, match="not the one"):
        label(cut, {"x": [2, 3]}, cube=SCENE.cube[::-1], client=two_workers)
    assert label(cut, {"x": [2, 3]}, cube=SCENE.cube, client=two_workers, quiet=True).sizes["endmember"] == 3


def test_a_result_is_never_labelled_into_itself(made):
    with pytest.raises(InputError, match="would also replace"):
        label(made("scaled"), {"x": 1}, output=made("scaled"), overwrite=True)
    assert open_result(made("scaled")).endmember.values[0] == "endmember 1"


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({}, "Give each new name"),
        ({"a": [4]}, "no endmember 4.*from 1 to 3"),
        ({"a": [0]}, "no endmember 0"),
        ({"a": [True]}, "no endmember True"),
        ({"a": ["sand"]}, "no endmember 'sand'.*'soil'"),
        ({"a": []}, "has no endmember"),
        ({" ": [1]}, "needs a name"),
        ({"a": [1], "b": [1]}, "both 'a' and 'b'"),
        ({"a": [1, 2, 3]}, "nothing to unmix"),
        ({"a": ["1"]}, "name of one endmember and the number of another"),
    ],
)
def test_bad_labels_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        grouping_of(labels, ["grass", "soil", "1"], ["grass", "soil", "1"])


def test_words_name_endmembers_whose_own_names_hold_commas_and_signs():
    names = ["grass, dry", "a=b", "soil"]
    words = ["green=grass, dry", "green=a=b", "x=y=3"]
    assert labels_in(words, names) == {"green": ["grass, dry", "a=b"], "x=y": ["3"]}
    assert grouping_of({"soil": 1}, names, names).groups.tolist() == [0, 1, 0]


@pytest.mark.slow
def test_the_command_that_a_blind_run_suggests_works(made, current_client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(made("varied"), "out")
    assert "tiledunmix label DIR NAME1=1" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    cube = made("varied").parent / "scene.tif"
    options = [f"--{name.replace('_', '-')}={value}" for name, value in QUICK.items() if name != "quiet"]
    said = invoke("run", cube, "-o", "out", "-n4", "--model=varied", "--start=nfindr", *options).stdout
    (command,) = (line.split() for line in said.splitlines() if line.startswith("  tiledunmix label"))
    assert "NAME1" in invoke(*command[1:]).stdout
    moved = shutil.copy(cube, "moved.tif")
    invoke("label", "out-named", "a=NAME1,2", "-o", "merged", "--input", moved)
    assert json.loads(invoke("info", "merged", "--json").stdout)["endmembers"][0] == "a"


@pytest.mark.parametrize("wavelengths", [True, False])
@pytest.mark.slow
def test_members_are_pixels_of_the_scene_and_serve_as_a_library(made, two_workers, tmp_path, wavelengths):
    cube, folder = made("varied").parent / "scene.tif", tmp_path / "named"
    source = made("varied")
    if not wavelengths:
        cube = SCENE.cube.copy()
        cube[..., 7] = 0
        source = unmix(cube, 4, model="varied", start="nfindr", client=two_workers, **QUICK)
    named = label(source, {"=sum": 1, "é, a": 2}, output=folder).load()
    written = (folder / "members.csv").read_bytes()
    (folder / "members.csv").unlink()
    export(folder)
    assert (folder / "members.csv").read_bytes() == written
    table = pd.read_csv(folder / "members.csv", encoding="utf-8-sig")
    assert set(table.endmember) == {"'=sum", "é, a", "endmember 3", "endmember 4"}
    spectra = SCENE.cube[table.row, table.column][:, named.band]
    np.testing.assert_allclose(table.iloc[:, -named.sizes["band"] :], spectra, rtol=1e-6)
    if wavelengths:
        np.testing.assert_allclose(table.x, named.x[table.column.values])
    again = unmix(cube, library=folder / "members.csv", classes="endmember", client=two_workers, **QUICK)
    assert float(np.abs(again.abundance.sel(endmember=named.endmember) - named.abundance).mean()) < 0.05
