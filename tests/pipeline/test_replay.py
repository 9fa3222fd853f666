"""A stored run goes on with its own reading under later rules, and still notices a change in its files."""

import os
import re
import shutil

import numpy as np
import pytest
import xarray as xr

from tests.later_rules import change_rules
from tests.readers.builders import write_envi
from tests.readers.kinds import CUBE, PATCH, WAVELENGTH
from tests.runs import assert_identical, run, run_until
from tiledunmix import open_cube, open_result, pixel_posterior
from tiledunmix.monitor.journal import Journal
from tiledunmix.pipeline.inputs import open_inputs
from tiledunmix.settings import Settings
from tiledunmix.workspace.identity import differences

SMALL = {"tile_size": 4, "coupled_pixels": 60}


@pytest.fixture
def header(tmp_path):
    table = np.column_stack([WAVELENGTH, CUBE[3, 0], CUBE[9, 6]])
    np.savetxt(tmp_path / "library.csv", table, delimiter=",", header="nm,sand,clay", comments="")
    np.save(tmp_path / "mask.npy", PATCH)
    return write_envi(tmp_path / "a.img", CUBE, wavelength=WAVELENGTH)


@pytest.fixture
def options(header):
    return SMALL | {"library": header.with_name("library.csv"), "mask": header.with_name("mask.npy")}


@pytest.mark.parametrize("fit_is_lost", [False, True])
@pytest.mark.slow
def test_a_streamed_run_with_a_library_resumes_under_later_rules(
    header, options, two_workers, tmp_path, monkeypatch, fit_is_lost
):
    run_until("project", header, begun := tmp_path / "out", two_workers, **options)
    expected = shutil.copytree(begun, tmp_path / "expected")
    assert "earlier release" not in run(header, expected, two_workers, **options)
    draws = pixel_posterior(expected, header, [(6, 4)], draws=5)
    assert open_result(expected).attrs["coupled"]["streamed_pixels"]
    if fit_is_lost:
        shutil.rmtree(begun / "work.zarr/fit")
    change_rules(monkeypatch)
    assert "its reading of the input is kept" in run(header, begun, two_workers, **options)
    assert_identical(begun, expected)
    assert "already finished" in run(header, expected, two_workers, **options)
    np.testing.assert_array_equal(pixel_posterior(begun, header, [(6, 4)], draws=5), draws)


def write_scale(folder):
    bands = "".join(f'<PAMRasterBand band="{n + 1}"><Scale>2</Scale></PAMRasterBand>' for n in range(40))
    (folder / "a.img.aux.xml").write_text(f"<PAMDataset>{bands}</PAMDataset>")


def edit_library(folder):
    (folder / "library.csv").write_text((folder / "library.csv").read_text().replace("sand", "gravel"))


CHANGES = {
    "the input .*a.img has changed": lambda folder: os.utime(folder / "a.img", (0, 0)),
    "the mask .*mask.npy has changed": lambda folder: os.utime(folder / "mask.npy", (0, 0)),
    "--library holds other spectra": edit_library,
    "read with other bands|a.img has changed": write_scale,
}


@pytest.fixture
def begin(monkeypatch, tmp_path):
    """Stores a run's identity and no more, and gives a function that says how another run differs from it."""

    def identity(inputs, options):
        return open_inputs(inputs, Settings.from_options(**options), tmp_path / "out", Journal([])).identity

    def begin(inputs, **options):
        monkeypatch.setattr("tiledunmix.pipeline.inputs.stored_identity", lambda *_: None)
        earlier = identity(inputs, options)
        monkeypatch.setattr("tiledunmix.pipeline.inputs.stored_identity", lambda *_: earlier)
        return lambda inputs: "; ".join(differences(earlier, identity(inputs, options)))

    return begin


@pytest.mark.parametrize("later", [False, True])
@pytest.mark.parametrize("message", CHANGES)
def test_a_changed_file_is_noticed(header, options, begin, monkeypatch, message, later):
    compared_with = begin(header, **options)
    if later:
        change_rules(monkeypatch)
    assert not compared_with(header)
    CHANGES[message](header.parent)
    assert re.search(message, compared_with(header))


def test_the_same_files_may_be_named_otherwise_and_a_library_touched(header, options, begin):
    compared_with = begin(header, **options)
    os.utime(options["library"], (0, 0))
    assert not compared_with(header.with_suffix(".img"))


def test_a_cube_is_known_by_its_labels_and_its_options(header, begin):
    cube = xr.DataArray(CUBE, {"wavelength": ("band", WAVELENGTH)}, ("y", "x", "band"))
    compared_with = begin(cube)
    assert not compared_with(cube.copy()) and compared_with(cube.assign_attrs(scale_factor=2.0))
    compared_with = begin(open_cube(header, scale=2))
    assert not compared_with(open_cube(header, scale=2)) and compared_with(open_cube(header, scale=3))


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        ({"--like": "a"}, {"--like": "b"}, "--like gives another fit"),
        ({"--like": "a"}, {}, "--like was given"),
        ({"label": "a"}, {"label": "b"}, "the labels differ"),
        ({}, {"label": "b"}, "it was not made by label"),
    ],
)
def test_other_digests_are_explained(before, after, said):
    earlier, later = ({"scene": {}, "options": {}, "libraries": each} for each in (before, after))
    assert differences(earlier, later) == [said]
