"""Labels as other programs write them."""

import numpy as np
import pytest
import rasterio
from affine import Affine

from tests.readers.builders import UTM, scene_of, write_envi, write_geotiff
from tests.readers.library.builders import BANDS, materials, write_rows, write_sli
from tiledunmix import InputError
from tiledunmix.readers.library import read_labelled, read_library

CUBE = (np.random.default_rng(0).dirichlet([1] * 3, (8, 10)) @ materials(BANDS)).astype("f4").round(4)
NAMES = ("dry grass", "=1+1", "water")
CODES = np.zeros((8, 10), "u1")
CODES[1:3, 1:4], CODES[4:7, 2:4], CODES[2:7, 6:9] = 1, 2, 3


@pytest.fixture
def cube(tmp_path):
    return write_geotiff(tmp_path / "cube.tif", CUBE, wavelength=BANDS)


def assert_members(path, scene, names=NAMES, column="name", codes=CODES):
    members = read_labelled(path, column, (), scene).unscaled
    assert members.classes == names
    for index in range(3):
        np.testing.assert_allclose(
            members.spectra[members.labels == index], CUBE[codes == index + 1], atol=1e-6
        )
    return " ".join(members.notes)


def test_an_envi_classification(cube, tmp_path):
    fields = {"file_type": "ENVI Classification", "class_names": ["Unclassified", *NAMES]}
    header = write_envi(tmp_path / "training.img", CODES[..., None], dtype="u1", **fields)
    assert_members(header, scene_of(cube))
    assert_members(tmp_path / "training.img", scene_of(CUBE, window="1,1,7,8"), column="class")
    with pytest.raises(InputError, match="a raster of classes.*--classes"):
        read_library(header)
    with pytest.raises(InputError, match="has 8 × 10 pixels and the cube 4 × 10"):
        read_labelled(header, "name", (), scene_of(CUBE[:4]))
    plain = write_envi(tmp_path / "plain.img", CODES[..., None], dtype="u1")
    assert "put plain.csv beside it" in assert_members(plain, scene_of(cube), ("1", "2", "3"))


def test_a_finer_geotiff_gives_the_pixels_that_one_class_fills(cube, tmp_path):
    fine = CODES.repeat(4, 0).repeat(4, 1)
    fine[4:6, 4:8], fine[0, :20] = 2, 3
    path = write_geotiff(tmp_path / "map.tif", 10 * fine[..., None], UTM @ Affine.scale(1 / 4), nodata=0)
    write_rows(
        tmp_path / "map.csv", [["value", "short", "cover"], *zip((10, 20, 30), "abc", NAMES, strict=True)]
    )
    pure = CODES.copy()
    pure[1, 1] = 0
    assert_members(path, scene_of(cube), column="cover", codes=pure)
    assert read_labelled(path, "value", ["30", "10"], scene_of(cube)).classes == ("30", "10")


def test_images_that_hold_no_classes_are_refused(cube, tmp_path):
    for path, message in (
        (cube, "an image of 65 bands"),
        (write_geotiff(tmp_path / "a.tif", CUBE[..., :1]), "one band of measurements"),
        (write_geotiff(tmp_path / "b.tif", CODES[..., None], UTM @ Affine.translation(50, 0)), "No class of"),
    ):
        with pytest.raises(InputError, match=message):
            read_labelled(path, "name", (), scene_of(cube))


def write_roi_text(path, values=True, delimiter="  "):
    lines = ["; ENVI Output of ROIs (5.6)", "; Number of ROIs: 3", "; File Dimension: 10 x 8"]
    for code, name in enumerate(NAMES, 1):
        lines += [
            ";",
            f"; ROI name: {name}",
            "; ROI rgb value: {9, 9, 9}",
            f"; ROI npts: {np.sum(code == CODES)}",
        ]
    bands = [f"B{number + 1}" for number in range(len(BANDS))] * values
    lines += [
        "; " + delimiter.join(["ID", "File X" if "," in delimiter else "X", "Y", "Map X", "Map Y", *bands])
    ]
    for code in (1, 2, 3):
        for number, (row, column) in enumerate(np.argwhere(code == CODES), 1):
            cells = [number, column + 1, row + 1, *UTM @ (column, row), *CUBE[row, column][: len(bands)]]
            lines.append(delimiter.join(map(str, cells)))
        lines.append("")
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize(("values", "delimiter"), [(True, "  "), (True, ", "), (False, "  ")])
def test_envis_rois_as_text(cube, tmp_path, values, delimiter):
    path = write_roi_text(tmp_path / "regions.txt", values, delimiter)
    assert_members(path, scene_of(cube))
    assert_members(path, scene_of(cube, window="1,1,7,8"))
    path.write_text(path.read_text().rstrip().rpartition("\n")[0])
    with pytest.raises(InputError, match="declares 27 pixels in 3 regions, and lists 26"):
        read_labelled(path, "name", (), scene_of(cube))


def test_envis_rois_as_xml(cube, tmp_path):
    def polygon(system, corners):
        ring = " ".join(f"{x} {y}" for x, y in [*corners, corners[0]])
        shape = f"<Exterior><LinearRing><Coordinates>{ring}</Coordinates></LinearRing></Exterior>"
        return f"<GeometryDef><CoordSysStr>{system}</CoordSysStr><Polygon>{shape}</Polygon></GeometryDef>"

    pixels = " ".join(f"{column} {row}" for row, column in np.argwhere(CODES == 3))
    shapes = (
        polygon(
            rasterio.CRS.from_epsg(32633).to_wkt(), [UTM @ at for at in ((1, 1), (4, 1), (4, 3), (1, 3))]
        ),
        polygon("none", [(2, 4), (4, 4), (4, 7), (2, 7)]),
        f"<PixelDef><SpatialRef>none</SpatialRef><Coordinates>{pixels}</Coordinates></PixelDef>",
    )
    regions = (f'<Region name="{name}">{shape}</Region>' for name, shape in zip(NAMES, shapes, strict=True))
    (path := tmp_path / "regions.xml").write_text(
        f"<RegionsOfInterest>{''.join(regions)}</RegionsOfInterest>"
    )
    assert_members(path, scene_of(cube))
    assert_members(path, scene_of(cube, window="1,1,7,8"))


@pytest.mark.parametrize("headings", [("row", "column"), ("x", "y")])
def test_a_table_of_places_without_spectra(cube, tmp_path, headings):
    rows = [
        [NAMES[code - 1], *((row, column) if "row" in headings else UTM @ (column + 0.5, row + 0.5))]
        for code in (1, 2, 3)
        for row, column in np.argwhere(code == CODES)
    ]
    path = write_rows(tmp_path / "plots.csv", [["name", *headings], *rows])
    assert_members(path, scene_of(cube))
    assert_members(path, scene_of(cube, window="1,1,7,8"))


def test_a_class_table_in_order_may_misspell_a_name(cube, tmp_path):
    order = np.argsort(CODES[CODES > 0], kind="stable")
    names = ["edge", *(f"site {number:02}" for number in range(25)), "edge"]
    path = write_sli(tmp_path / "field.sli", CUBE[CODES > 0][order], names)
    rows = [[name, NAMES[code - 1]] for name, code in zip(names, CODES[CODES > 0][order], strict=True)]
    rows[4][0] = "site 3"
    write_rows(tmp_path / "field.csv", [["NAME", "cover"], *rows])
    assert "'site 3' for 'site 03'" in assert_members(path, scene_of(cube), column="cover")
    rows[4:6] = rows[5], rows[4]
    write_rows(tmp_path / "field.csv", [["NAME", "cover"], *rows])
    with pytest.raises(InputError, match="not in the library's order"):
        read_labelled(path, "cover", (), scene_of(cube))


def test_spectra_saved_as_images_of_one_pixel(tmp_path):
    for name, spectrum in zip("abc", materials(BANDS), strict=True):
        write_envi(tmp_path / f"{name}.spec", spectrum[None, None], "bip", wavelength=BANDS).rename(
            tmp_path / f"{name}.spec.hdr"
        )
    for named in (tmp_path / "*.spec", tmp_path / "*", tmp_path):
        library = read_library(named)
        assert library.names == list("abc") and np.array_equal(library.groups[0].wavelength, BANDS)
        np.testing.assert_allclose(
            np.vstack([group.values for group in library.groups]), materials(BANDS), 1e-6
        )
