"""Two dates of the same ground get a warning, and the inputs of a true mosaic get none."""

import numpy as np
import pytest
from affine import Affine
from pyproj import Transformer

from tests.readers.builders import UTM, positions, said, scene_of, write_emit, write_geotiff
from tiledunmix import InputError

CUBE = positions(60, 40)
ROWS, COLUMNS = np.mgrid[:60, :40]


def warned(inputs):
    return "--like DIR" in said(scene_of(inputs), "warnings")


def pair(folder, first, second, place=UTM, crs="EPSG:32633"):
    return [write_geotiff(folder / "a.tif", first), write_geotiff(folder / "b.tif", second, place, crs)]


@pytest.mark.parametrize(
    ("move", "expected"),
    [
        (Affine.identity(), True),
        (Affine.translation(4, 6), True),
        (Affine.rotation(10, (20, 30)) @ Affine.translation(0.3, 0), True),
        (Affine.translation(20, 0), False),
        (Affine.translation(28.5, 0), False),
        (Affine.translation(40, 0), False),
    ],
)
def test_it_takes_more_than_a_side_lap(tmp_path, move, expected):
    assert warned(pair(tmp_path, CUBE, CUBE + 1, UTM @ move)) == expected


def test_the_warning_names_both_in_any_crs(tmp_path):
    x, y = Transformer.from_crs(32633, 3857, always_xy=True).transform(UTM.c, UTM.f)
    inputs = pair(tmp_path, CUBE, CUBE, Affine(37, 0, x, 0, -37, y), "EPSG:3857")
    text = said(scene_of(inputs), "warnings")
    assert "a.tif covers about" in text and "of b.tif" in text and "--like DIR" in text


@pytest.mark.parametrize(("apart", "expected"), [(7, False), (1, True)])
def test_slanting_lines_are_judged_by_their_data_and_not_their_frames(tmp_path, apart, expected):
    lines = (np.abs(COLUMNS - 5 - 0.4 * ROWS - shift) < 5 for shift in (0, apart))
    assert warned(pair(tmp_path, *(np.where(line[..., None], CUBE, np.nan) for line in lines))) == expected


@pytest.mark.parametrize(("east", "expected"), [(0.0011, True), (0.02, False)])
def test_swaths_are_judged_on_the_map(tmp_path, east, expected):
    origins = {"a.nc": (61, 36), "b.nc": (61 + east, 36)}
    assert warned([write_emit(tmp_path / name, CUBE, origin) for name, origin in origins.items()]) == expected


def test_the_files_of_a_stack_are_one_input(tmp_path):
    assert not warned([write_geotiff(tmp_path / f"B{band + 1}.tif", CUBE[..., [band]]) for band in range(4)])


def test_inputs_with_other_bands_are_led_to_like(tmp_path):
    with pytest.raises(InputError, match="same bands.*--like DIR"):
        scene_of(pair(tmp_path, CUBE, CUBE[..., :3]))
