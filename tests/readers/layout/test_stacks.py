"""Bands spread over files or over the pages of a TIFF."""

import json

import fsspec
import numpy as np
import pytest
import rasterio
from affine import Affine
from PIL import Image

from tests.readers.builders import (
    UTM,
    canvas,
    positions,
    said,
    scene_of,
    values_of,
    write_envi,
    write_geotiff,
)
from tiledunmix.errors import InputError

CUBE = positions(6, 7, 11)
WAVELENGTH = 800 + 50 * np.arange(11)


def write_bands(folder, names, cube=CUBE, **profile):
    return [write_geotiff(folder / name, cube[..., [band]], **profile) for band, name in enumerate(names)]


def write_pages(path, pages, **options):
    first, *rest = map(Image.fromarray, pages)
    first.save(path, save_all=True, append_images=rest, **options)
    return path


@pytest.mark.parametrize("pattern", ["scene_2024_b{number}.tif", "{number:03}.tif", "B{number}_{nm}.tif"])
def test_files_are_stacked_by_their_numbers_and_not_by_the_alphabet(tmp_path, pattern):
    paths = write_bands(tmp_path, [pattern.format(number=n, nm=nm) for n, nm in enumerate(WAVELENGTH, 1)])
    scene = scene_of(tmp_path / "*.tif")
    assert np.array_equal(canvas(scene), CUBE) and scene.grid.transform == UTM and scene.wavelength is None
    assert "stacked by the numbers" in said(scene) and scene.files == [path.as_posix() for path in paths]


def test_wavelengths_in_names_or_tags_give_the_order(tmp_path):
    write_bands(tmp_path, [f"leaf_{nm}nm_raw.tif" for nm in WAVELENGTH])
    for band, name in enumerate("kjihgfedcba"):
        write_envi(tmp_path / f"{name}.img", CUBE[..., [band]], wavelength=[WAVELENGTH[band] / 1000])
    for pattern in ("*.tif", "[a-k].*"):
        scene = scene_of(tmp_path / pattern)
        assert np.array_equal(canvas(scene), CUBE) and np.array_equal(scene.wavelength, WAVELENGTH)


def test_each_file_keeps_its_type_scale_and_nodata(tmp_path):
    cube = CUBE[..., :3].copy()
    cube[0, 0, 1] = 1
    write_geotiff(tmp_path / "1.tif", cube[..., :1].astype("u1"))
    write_geotiff(tmp_path / "2.tif", cube[..., 1:2].astype("i2"), nodata=1)
    with rasterio.open(write_geotiff(tmp_path / "3.tif", cube[..., 2:] * 4), "r+") as file:
        file.scales = [0.25]
    cube[0, 0] = np.nan
    np.testing.assert_array_equal(values_of(tmp_path / "*.tif"), cube)


def test_tiles_of_bands_form_a_mosaic(tmp_path):
    write_bands(tmp_path, [f"a_{n}.tif" for n in range(3)])
    write_bands(
        tmp_path, [f"b_{n}.tif" for n in range(3)], CUBE + 1, transform=UTM @ Affine.translation(7, 0)
    )
    assert np.array_equal(values_of(tmp_path / "*.tif"), np.hstack([CUBE, CUBE + 1])[..., :3])
    assert scene_of(tmp_path / "?_0.tif").shape == (6, 14)
    with pytest.raises(InputError, match="not on one grid"):
        scene_of([tmp_path / "a_*", tmp_path / "b_0.tif"])


@pytest.mark.parametrize(
    "names",
    [
        ("left", "middle", "right"),
        ("ndvi_20240101", "ndvi_20240201"),
        ("ndvi_2023", "ndvi_2024"),
        ("d1_b1", "d1_b2", "d2_b1", "d2_b2"),
    ],
)
def test_files_with_no_plain_order_are_refused(tmp_path, names):
    with pytest.raises(InputError, match="one band on the same grid.*gdalbuildvrt"):
        scene_of(write_bands(tmp_path, [f"{name}.tif" for name in names]))


def test_two_detectors_are_stacked_but_two_sensors_are_not(tmp_path):
    vnir = write_geotiff(tmp_path / "vnir.tif", CUBE[..., :6], wavelength=WAVELENGTH[:6])
    swir = write_geotiff(tmp_path / "swir.tif", CUBE[..., 6:], wavelength=WAVELENGTH[6:] - 60)
    assert np.array_equal(values_of([swir, vnir]), CUBE)
    with pytest.raises(InputError, match="same bands"):
        scene_of([vnir, write_geotiff(tmp_path / "b.tif", CUBE[..., :6], wavelength=WAVELENGTH[2:8])])


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_the_pages_of_a_tiff_are_its_bands(tmp_path, dtype):
    pages = [*CUBE.astype(dtype).transpose(2, 0, 1), np.zeros((2, 2), "u1")]
    path = write_pages(tmp_path / "a.tif", pages, description="ImageJ=1.53\nimages=11\nslices=11\n")
    fsspec.filesystem("memory").pipe_file(url := f"memory://{tmp_path.name}/a.tif", path.read_bytes())
    for location in (path, url):
        scene = scene_of(location, window="1:5,2:6")
        assert np.array_equal(canvas(scene), CUBE[1:5, 2:6]) and "11 of the file's 12 pages" in said(scene)


def test_pages_keep_their_wavelengths_and_grid(tmp_path):
    for band in range(11):
        write_geotiff(
            tmp_path / "a.tif", CUBE[..., [band]], wavelength=WAVELENGTH[[band]], append_subdataset=band > 0
        )
    scene = scene_of(tmp_path / "a.tif")
    assert np.array_equal(canvas(scene), CUBE) and np.array_equal(scene.wavelength, WAVELENGTH)
    assert scene.grid.transform == UTM


def test_pages_that_may_not_be_bands(tmp_path):
    pages = CUBE.transpose(2, 0, 1)[:6]
    for description in (
        "ImageJ=1.53\nchannels=3\nframes=2\n",
        json.dumps({"shape": [6, 6, 7], "axes": "YXC"}),
    ):
        with pytest.raises(InputError, match="one page for each band"):
            scene_of(write_pages(tmp_path / "a.tif", pages, description=description))
    unnamed = write_pages(tmp_path / "b.tif", pages, description=json.dumps({"shape": [6, 6, 7]}))
    assert "unnamed axes" in said(scene_of(unnamed), "warnings")
    for date in range(2):
        write_geotiff(tmp_path / "c.tif", CUBE + date, append_subdataset=date > 0)
    assert "first of the file's 2 pages" in said(scene_of(tmp_path / "c.tif"), "warnings")


def test_overviews_are_not_pages(tmp_path):
    with rasterio.open(write_geotiff(tmp_path / "a.tif", CUBE[..., :1]), "r+") as file:
        file.build_overviews([2])
    scene = scene_of(tmp_path / "a.tif")
    assert len(scene.bands) == 1 and not scene.describe()["warnings"]
