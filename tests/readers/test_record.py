"""A scene's record gives the same scene again, whatever the rules have become."""

import pickle
import shutil

import fsspec
import numpy as np
import pytest
import xarray as xr
from affine import Affine

from tests.later_rules import change_rules
from tests.readers.builders import UTM, canvas, left_out, scene_of, write_envi, write_geotiff
from tests.readers.kinds import CUBE, DELIVERED, KINDS, PATCH, WAVELENGTH, write_kinds
from tiledunmix import InputError
from tiledunmix.readers import ReadOptions
from tiledunmix.readers.given import Named
from tiledunmix.readers.record import Record, record_of
from tiledunmix.readers.stamps import stamp_beside

READABLE = {kind: given for kind, given in (KINDS | DELIVERED).items() if "does not fit" not in kind}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_kinds(folder := tmp_path_factory.mktemp("kinds"))
    return folder


def replayed(text, inputs, **options):
    named = Named.of(inputs, ReadOptions(**options))
    return Record(text).scene(named.inputs, named.masks)


def on_the_map(scene):
    return scene.read_output(scene.grid.window)


@pytest.mark.parametrize("kind", READABLE)
def test_a_record_outlasts_the_rules_and_follows_a_copy(folder, tmp_path, monkeypatch, kind):
    inputs, options = READABLE[kind]
    monkeypatch.chdir(folder)
    scene = scene_of(inputs, **options)
    text, values = record_of(scene), on_the_map(scene)
    change_rules(monkeypatch)
    assert not np.array_equal(on_the_map(scene_of(inputs, **options)), values, equal_nan=True)

    again = pickle.loads(pickle.dumps(replayed(text, inputs, **options)))
    np.testing.assert_array_equal(on_the_map(again), values)
    assert (again.grid, again.describe(), left_out(again)) == (scene.grid, scene.describe(), left_out(scene))
    assert again.fingerprint() == scene.fingerprint() and record_of(again) == text

    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    copied = replayed(text, inputs, **options)
    assert all("/copy/" in location for location in copied.files)
    np.testing.assert_array_equal(on_the_map(copied), values)


def test_arrays_are_taken_again_and_not_stored():
    cubes = [xr.Dataset({"cube": (("y", "x", "band"), CUBE)}), np.ma.masked_greater(CUBE, 0.55)]
    mask = np.vstack([PATCH, ~PATCH])
    scene = scene_of(cubes, mask=mask)
    assert len(text := record_of(scene)) < 2000
    np.testing.assert_array_equal(canvas(replayed(text, cubes, mask=mask)), canvas(scene))
    with pytest.raises(InputError, match="shape"):
        replayed(text, [cubes[0], CUBE[1:]], mask=mask)


@pytest.mark.slow
def test_each_file_of_a_mosaic_adds_little(tmp_path):
    for number in range(200):
        place = UTM @ Affine.translation(2 * (number % 20), 2 * (number // 20))
        write_geotiff(tmp_path / f"tile_{number}.tif", CUBE[:2, :2], place, wavelength=WAVELENGTH)
    scene = scene_of(tmp_path / "*.tif")
    assert len(text := record_of(scene)) < 200 * 200
    assert len(pickle.dumps(replayed(text, tmp_path / "*.tif"))) < 1.5 * len(pickle.dumps(scene))


def test_credentials_are_not_stored_but_given_again(tmp_path):
    header, address = write_envi(tmp_path / "a.img", CUBE), "memory://user:secret@record/a"
    system = fsspec.filesystem("memory")
    system.pipe({f"{address}{path.suffix}": path.read_bytes() for path in (header, tmp_path / "a.img")})
    try:
        text = record_of(scene_of(f"{address}.hdr"))
        assert "record/a.img" in str(Record(text).rows) and "secret" not in str(Record(text).rows)
        np.testing.assert_array_equal(canvas(replayed(text, f"{address}.hdr")), CUBE)
    finally:
        system.rm("memory://user:secret@record", recursive=True)


def test_a_stamp_follows_what_a_sidecar_declares_but_not_its_statistics(tmp_path):
    def stamp(content):
        band = f'<PAMDataset><PAMRasterBand band="1">{content}</PAMRasterBand></PAMDataset>'
        (tmp_path / "a.tif.aux.xml").write_text(band)
        return stamp_beside([(tmp_path / "a.tif").as_posix()])

    alone = stamp_beside([write_geotiff(tmp_path / "a.tif", CUBE).as_posix()])
    assert stamp('<Metadata><MDI key="STATISTICS_MEAN">0.3</MDI></Metadata>') == alone
    assert len({alone, stamp("<Scale>2</Scale>"), stamp("<Scale>3</Scale>")}) == 3
