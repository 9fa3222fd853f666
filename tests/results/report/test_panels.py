import io
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from tiledunmix.model.options import MOST_ENDMEMBERS
from tiledunmix.monitor.colours import ENDMEMBERS, endmember_ramp
from tiledunmix.results.report.panels import Layout, make_panels

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
SIGHT = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def cielab(colour, sight):
    channels = np.array(list(bytes.fromhex(colour[1:]))) / 255
    linear = np.where(channels > 0.04045, ((channels + 0.055) / 1.055) ** 2.4, channels / 12.92)
    xyz = TO_XYZ @ np.clip(np.dot(SIGHT[sight], linear), 0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("sight", SIGHT)
def test_every_endmember_has_a_colour_that_can_be_told_from_the_others(sight):
    assert len(ENDMEMBERS) == MOST_ENDMEMBERS
    colours = [cielab(colour, sight) for colour in ENDMEMBERS]
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(colours, 2)) > 15


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 3000), st.integers(1, 300), st.booleans())
def test_a_folded_image_is_bounded_and_shows_each_sampled_pixel_once(length, breadth, tall):
    shape = (length, breadth) if tall else (breadth, length)
    layout = Layout.fitting(shape, 10_000)
    sampled = layout.sample(np.arange(length * breadth, dtype=np.float32).reshape(shape))
    folded = layout.fold(sampled)
    assert sampled.size <= 10_000
    np.testing.assert_array_equal(np.sort(folded[~np.isnan(folded)]), sampled.ravel())
    assert max(folded.shape) / min(folded.shape) < 3


def test_the_pieces_of_a_strip_follow_in_reading_order():
    layout = Layout((6500, 598), 10)
    folded = layout.fold(layout.sample(np.indices(layout.shape)[0]))
    assert list(dict.fromkeys(folded[0][~np.isnan(folded[0])])) == [0, 2170, 4340]
    assert "3 pieces" in layout.caption()


def test_an_image_runs_along_its_ramp_and_is_clear_where_there_is_no_data():
    (panel,), _ = make_panels("abundance", np.array([[[0, 1], [np.nan, 1]]], np.float32), 1)
    pixels = np.array(Image.open(io.BytesIO(panel.png())).convert("RGBA"))
    np.testing.assert_array_equal(pixels[0, :, :3], endmember_ramp(ENDMEMBERS[0]).table()[[0, -1]])
    assert pixels[..., 3].tolist() == [[255, 255], [0, 255]]


def test_one_unexplained_pixel_shows_in_a_large_scene():
    rmse = np.zeros((2000, 1500), np.float32)
    rmse[1501, 1103] = 2
    (panel,), layout = make_panels("unexplained", rmse, 1)
    assert panel.values[1501 // layout.step, 1103 // layout.step] == 1
    assert panel.values.sum() < 20


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["quicklook", "abundance_sd", "brightness", "rmse"])
@pytest.mark.parametrize("value", [0, 0.5, np.nan])
def test_a_constant_map_gets_a_scale(name, value):
    shape = (2, 2) if name in ("brightness", "rmse") else (3, 2, 2)
    panel = make_panels(name, np.full(shape, value, np.float32), 1)[0][0]
    assert panel.limits[0] < panel.limits[1]
    assert Image.open(io.BytesIO(panel.png())).size == (2, 2)
