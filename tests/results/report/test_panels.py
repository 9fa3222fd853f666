import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from tiledunmix.monitor.colours import SPARE, endmember_ramp
from tiledunmix.results.report.panels import Layout, make_panels

PALETTE = SPARE[:3]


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
    (panel,), _ = make_panels("abundance", np.array([[[0, 1], [np.nan, 1]]], np.float32), 1, PALETTE[:1])
    pixels = np.array(Image.open(io.BytesIO(panel.png())).convert("RGBA"))
    np.testing.assert_array_equal(pixels[0, :, :3], endmember_ramp(PALETTE[0]).table()[[0, -1]])
    assert pixels[..., 3].tolist() == [[255, 255], [0, 255]]


def test_one_unexplained_pixel_shows_in_a_large_scene():
    rmse = np.zeros((2000, 1500), np.float32)
    rmse[1501, 1103] = 2
    (panel,), layout = make_panels("unexplained", rmse, 1, PALETTE)
    assert panel.values[1501 // layout.step, 1103 // layout.step] == 1
    assert panel.values.sum() < 20


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["quicklook", "abundance_sd", "brightness", "rmse"])
@pytest.mark.parametrize("value", [0, 0.5, np.nan])
def test_a_constant_map_gets_a_scale(name, value):
    shape = (2, 2) if name in ("brightness", "rmse") else (3, 2, 2)
    panel = make_panels(name, np.full(shape, value, np.float32), 1, PALETTE)[0][0]
    assert panel.limits[0] < panel.limits[1]
    assert Image.open(io.BytesIO(panel.png())).size == (2, 2)
