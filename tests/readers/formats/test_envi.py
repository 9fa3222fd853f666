import gzip

import numpy as np
import pytest
import rasterio
from affine import Affine
from rasterio.crs import CRS

from tests.readers.builders import UTM, positions, said, scene_of, values_of, write_envi, write_geotiff
from tiledunmix.errors import InputError

CUBE = positions()
HEADER = """ENVI
description = {
  a = b; taken at 20 °C {north}
  lines = 99}
samples = 7
lines   = 6
bands = 4
data type = 4
interleave = bil
byte order = 0
wavelength units = µm
wavelength = {
 0.4, 0.5,
 0.6, 0.7 }
"""


@pytest.fixture
def header(tmp_path):
    return write_envi(tmp_path / "cube.img", CUBE)


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(HEADER.encode(), id="equals in the description"),
        pytest.param(
            HEADER.replace(" 0.6", "; lines = 1\n 0.6").replace("= 4\n", "= 4 ; x\n").encode(), id="comments"
        ),
        pytest.param(
            (HEADER + "sensor type =\nbbl = {}\nmap info = { }\nfwhm =\n").encode(), id="empty values"
        ),
        pytest.param(HEADER.upper().replace("Μ", "U").encode(), id="upper case"),
        pytest.param(HEADER.replace("\n", "\r\n").encode(), id="CRLF"),
        pytest.param(HEADER.replace("\n", "\r").encode(), id="CR"),
        pytest.param(HEADER.encode("utf-8-sig"), id="BOM"),
        pytest.param(HEADER.encode("utf-16"), id="UTF-16"),
        pytest.param(HEADER.encode("latin-1"), id="Latin-1"),
        pytest.param(HEADER.replace("= {", "=\n{").replace("0.7 }", "0.7,\n}").encode(), id="loose braces"),
        pytest.param(HEADER.replace("data type", "\tdata_type").encode(), id="underscores"),
    ],
)
def test_headers_are_read_as_people_write_them(header, content):
    header.write_bytes(content)
    assert np.array_equal(values_of(header), CUBE)
    assert scene_of(header).wavelength.tolist() == [400, 500, 600, 700]
    assert "assumed" not in said(scene_of(header))


def test_assumptions_are_stated(tmp_path):
    header = write_envi(tmp_path / "cube.img", CUBE, "bsq", byte_order=None, wavelength=[0.4, 0.5, 0.6, 0.7])
    header.write_text(header.read_text().replace("interleave = bsq\n", ""))
    scene = scene_of(header)
    assert np.array_equal(values_of(header), CUBE)
    assert "little-endian is assumed" in said(scene) and "µm is assumed" in said(scene)
    assert "BSQ is assumed" in said(scene, "warnings")


@pytest.mark.parametrize(
    ("binary", "header"),
    [
        ("a", "a.hdr"),
        ("a.img", "a.img.hdr"),
        ("a.BSQ", "a.HDR"),
        ("a.v2", "a.hdr"),
        ("a [1].dat", "a [1].hdr"),
    ],
)
def test_either_file_of_the_pair_or_both_can_be_named(tmp_path, binary, header):
    write_envi(tmp_path / "x.img", CUBE).rename(tmp_path / header)
    (tmp_path / "x.img").rename(tmp_path / binary)
    for name in (binary, header, "*"):
        assert np.array_equal(values_of(tmp_path / name), CUBE)


def test_a_short_binary_is_refused_with_both_sizes(header):
    binary = header.with_suffix(".img")
    binary.write_bytes(binary.read_bytes()[:600])
    with pytest.raises(InputError, match="has 600 bytes, but its header implies 672"):
        scene_of(header)


def test_a_binary_cut_short_after_opening_is_never_read_as_zeros(header):
    scene = scene_of(header)
    header.with_suffix(".img").write_bytes(bytes(100))
    with pytest.raises(InputError, match="ends before its 672 bytes"):
        scene.read(scene.grid.window)


def test_a_long_binary_is_a_warning(tmp_path):
    scene = scene_of(write_envi(tmp_path / "cube.img", CUBE, lines=3))
    assert "672 bytes, but the header accounts for only 336" in said(scene, "warnings")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"lines": 10**6, "samples": 10**6}, "limit is 10,000,000,000 pixels"),
        ({"bands": 4097}, "limit is 4,096"),
        ({"lines": 0}, "is empty"),
        ({"lines": -6}, "lines = -6"),
        ({"lines": "six"}, "lines = six"),
        ({"samples": None}, "does not state `samples`"),
        ({"data_type": 6}, "no real number type"),
        ({"byte_order": 2}, "neither 0 nor 1"),
        ({"bbl": [1, 0]}, "2 values for 4 bands"),
        ({"wavelength": "{400, 500"}, "never closed"),
        ({"map_info": "{UTM, 1, 1}"}, "map info"),
        ({"reflectance_scale_factor": -1}, "not above zero"),
        ({"Lines": 3}, "stated again"),
        ({"file_type": "ENVI Spectral Library"}, "an image, not a spectral library"),
    ],
)
def test_faulty_headers_are_refused_by_name(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        scene_of(write_envi(tmp_path / "cube.img", CUBE, **fields))


def test_a_lone_header_or_binary_is_refused(header):
    moved = header.with_suffix(".img").rename(header.with_name("other.img"))
    with pytest.raises(InputError, match="binary file is missing"):
        scene_of(header)
    with pytest.raises(InputError, match="put its header other.hdr beside it"):
        scene_of(moved)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"reflectance_scale_factor": 10_000}, CUBE / 10_000),
        ({"data_gain_values": [1, 2, 3, 4], "data_offset_values": [5] * 4}, CUBE * [1, 2, 3, 4] + 5),
        ({"data_gain_values": [1e-4] * 4, "reflectance_scale_factor": 10_000}, CUBE / 10_000),
    ],
)
def test_scales_and_gains_are_applied_once(tmp_path, fields, expected):
    np.testing.assert_allclose(
        values_of(write_envi(tmp_path / "a", CUBE, dtype="i2", **fields)), expected, 1e-6
    )


def test_a_gzipped_binary(tmp_path):
    header = write_envi(tmp_path / "cube.img", CUBE, "bsq", file_compression=1)
    binary = header.with_suffix(".img")
    binary.write_bytes(gzip.compress(binary.read_bytes()))
    assert np.array_equal(values_of(binary, window=(1, 2, 2, 3)), CUBE[1:3, 2:5])


def test_bytes_around_each_line(tmp_path):
    header = write_envi(tmp_path / "cube.img", CUBE, major_frame_offsets=[3, 5])
    header.with_suffix(".img").write_bytes(b"".join(b"abc" + row.T.tobytes() + b"defgh" for row in CUBE))
    assert np.array_equal(values_of(header), CUBE) and not said(scene_of(header), "warnings")


def test_a_rotated_grid_turns_about_its_reference_pixel(tmp_path):
    info = "{UTM, 3.5, 2.5, 500000, 4000000, 10, 10, 33, South, WGS-84, units=Meters, rotation=90}"
    grid = scene_of(write_envi(tmp_path / "cube.img", CUBE, map_info=info)).grid
    assert grid.crs.to_epsg() == 32733
    assert grid.transform @ (2.5, 1.5) == pytest.approx((500_000, 4_000_000))
    assert grid.transform @ (3.5, 1.5) == pytest.approx((500_000, 4_000_010))


@pytest.mark.parametrize(
    "turn", [Affine.rotation(angle) for angle in (0, 42, 90, 270)] + [Affine.scale(1, -1)]
)
@pytest.mark.parametrize("crs", ["EPSG:32633", "+proj=laea +lat_0=47 +lon_0=11 +datum=WGS84"])
def test_grids_that_gdal_writes_are_read_back(tmp_path, turn, crs):
    with rasterio.open(tmp_path / "a.img", "w", "ENVI", 7, 6, 4, crs, UTM @ turn, "float32") as file:
        file.write(CUBE.transpose(2, 0, 1))
    grid = scene_of(tmp_path / "a.hdr").grid
    assert grid.transform.almost_equals(UTM @ turn, 1e-6)
    assert grid.crs.to_dict() == CRS.from_string(crs).to_dict()


def test_wavelengths_come_from_band_names_when_there_is_no_list(tmp_path):
    names = [f"Band {band} ({400 + band}.5 Nanometers)" for band in range(4)]
    assert scene_of(write_envi(tmp_path / "a", CUBE, band_names=names)).wavelength[3] == 403.5


def test_wavelengths_of_the_wrong_count_are_not_used(tmp_path):
    scene = scene_of(write_envi(tmp_path / "a", CUBE, wavelength=[400, 500]))
    assert scene.wavelength is None and "2 wavelengths are listed for 4 bands" in said(scene, "warnings")


def test_an_esri_binary_is_read_through_gdal(tmp_path):
    with rasterio.open(tmp_path / "a.bil", "w", "EHdr", 7, 6, 4, None, UTM, "int16") as file:
        file.write(CUBE.transpose(2, 0, 1).astype("i2"))
    assert np.array_equal(values_of(tmp_path / "a.bil"), CUBE)


@pytest.mark.parametrize(("name", "file_type"), [("a.hdr", "TIFF"), ("a.tif.hdr", "ENVI Standard")])
def test_a_header_beside_a_tiff_describes_its_bands_and_not_its_bytes(tmp_path, name, file_type):
    fields = {"file_type": file_type, "wavelength": [400, 500, 600, 700], "bbl": [1, 1, 1, 0]}
    write_envi(tmp_path / "x", CUBE, **fields).rename(tmp_path / name)
    write_geotiff(tmp_path / "a.tif", CUBE)
    for given in (name, "a.tif"):
        assert np.array_equal(values_of(tmp_path / given), CUBE[..., :3])
        assert scene_of(tmp_path / given).wavelength.tolist() == [400, 500, 600]


def test_the_header_of_another_binary_is_not_applied_to_a_tiff(tmp_path):
    write_envi(tmp_path / "a.img", CUBE, reflectance_scale_factor=100)
    assert np.array_equal(values_of(write_geotiff(tmp_path / "a.tif", CUBE)), CUBE)
