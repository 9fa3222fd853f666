"""The pictures and the pixels of today's results, and of the earlier releases'."""

import shutil

import numpy as np
import pytest
import rasterio

from tests.commands import ROOT
from tiledunmix.monitor.colours import ALARM, blend
from tiledunmix.results.palette import colours_of
from tiledunmix.viewer.layers import LAYERS, NO_DATA, Choice
from tiledunmix.viewer.markup import html
from tiledunmix.viewer.naming import Naming
from tiledunmix.viewer.pixel import read_pixel
from tiledunmix.viewer.subject import Subject
from tiledunmix.viewer.viewport import Viewport

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def subject(line):
    return Subject(line)


def draw(subject, layer, typed=(), endmember=0, points=1000):
    choice = Choice(layer, Naming.of(subject.result, typed), endmember)
    return subject.layers.draw(choice, Viewport.whole(subject.maps.grid, points))


def hexadecimal(colour):
    return "#" + colour[:3].tobytes().hex()


def test_merged_endmembers_take_the_colour_of_the_larger(subject):
    fractions, colours = subject.result.abundance.values, colours_of(subject.result)
    larger = max((0, 2), key=subject.result.attrs["area"]["share"].__getitem__)
    picture, valid = draw(subject, "Composite", ["hard", "", " hard "]), np.isfinite(fractions[0])
    wanted = blend(fractions, [colours[larger], colours[1], colours[larger]])
    np.testing.assert_array_equal(picture.rgba[valid], wanted[valid])
    assert {hexadecimal(colour) for colour in picture.rgba[~valid]} == {NO_DATA}
    assert picture.legend.swatches == ((colours[larger], "hard"), (colours[1], "endmember 2"))


@pytest.mark.parametrize("layer", ["Fraction", "Deviation", "Residual"])
def test_a_colour_can_be_read_off_the_legend(subject, layer):
    result = subject.result
    maps = {"Fraction": result.abundance[0] + result.abundance[2], "Deviation": result.abundance_sd[2]}
    stored, picture = maps.get(layer, result.rmse).values, draw(subject, layer, ["hard", "", "hard"], 2)
    valid, table, top = np.isfinite(stored), picture.legend.ramp.table(), picture.legend.top
    levels = (picture.rgba[valid][:, None, :3] == table).all(axis=2).argmax(axis=1)
    np.testing.assert_allclose(levels / (len(table) - 1) * top, stored[valid].clip(0, top), atol=top / 50)


def test_one_unexplained_pixel_shows_at_every_zoom(subject):
    assert hexadecimal(draw(subject, "Unexplained").rgba[300, 20]) == ALARM
    picture = draw(subject, "Unexplained", points=60)
    red, green, _, _ = picture.rgba[300 // picture.viewport.step, 20 // picture.viewport.step].astype(int)
    assert picture.viewport.step == 8 and red > green + 50
    assert "do not explain this pixel" in html("place", read_pixel(subject.maps, 300, 20))


def test_a_pixel_without_data_has_a_place_and_no_fractions(subject):
    row, column = np.argwhere(subject.result.rmse.isnull().values)[0]
    text = html("place", read_pixel(subject.maps, row, column))
    assert "was not unmixed" in text and "latitude 34." in text


@pytest.mark.parametrize(
    ("archive", "case", "result"),
    [
        ("results/writers/format_1/result.zip", ".", "."),
        ("format_2/runs.tar.xz", "classes", "finished"),
        ("format_3/runs.tar.xz", "like", "finished"),
    ],
)
def test_earlier_results_show_every_layer_and_their_pixels(archive, case, result, tmp_path):
    safely = {} if archive.endswith(".zip") else {"filter": "data"}
    shutil.unpack_archive(ROOT / "tests" / archive, tmp_path, **safely)
    scene, stored = tmp_path / case / "scene.tif", np.load(tmp_path / case / "values.npz")
    subject = Subject(tmp_path / case / result, [str(scene)])
    for layer in LAYERS:
        assert len(np.unique(draw(subject, layer).rgba.reshape(-1, 4), axis=0)) > 10, layer

    pixel, measured = read_pixel(subject.maps, 6, 8), subject.spectra.at(6, 8)
    table = html("fractions", pixel.values, subject.naming, subject.result.attrs)
    for name in ("abundance", "abundance_lower", "abundance_upper"):
        assert f"{stored[name][1, 6, 8]:.3f}" in table
    with rasterio.open(scene) as raster:
        np.testing.assert_array_equal(measured, raster.read()[subject.result.band.values, 6, 8])
    assert np.linalg.norm(pixel.fit - measured) < 0.25 * np.linalg.norm(measured)
