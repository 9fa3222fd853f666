from dataclasses import replace

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from affine import Affine
from rasterio.crs import CRS

from tests.postprocessing.painted import NAMES, UTM, fields, in_memory
from tiledunmix import InputError, UnmixingWarning, validate
from tiledunmix.grid import Grid
from tiledunmix.readers.reference import Frame, read_reference, regridding

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

FRAME, TRUTH = Frame(UTM, tuple(NAMES)), fields()
FINE = replace(UTM, height=120, width=180, transform=UTM.transform @ Affine.scale(1 / 3))
CLASSES = fields(FINE.shape).argmax(axis=0)
COUNTED = np.array([(at == CLASSES).reshape(40, 3, 60, 3).mean(axis=(1, 3)) for at in range(3)])
CODES, LEGEND = np.array([3, 1, 2], np.uint8)[CLASSES][None], {1: "Soil", 2: "Roof", 3: "Grass"}


def write(path, values, grid=UTM, names=None, **profile):
    shape = dict(zip(("count", "height", "width"), values.shape, strict=True))
    with rasterio.open(
        path, "w", dtype=values.dtype, crs=grid.crs, transform=grid.transform, **shape, **profile
    ) as file:
        file.write(values)
        file.descriptions = names or file.descriptions
    return path


def as_maps(plots):
    maps = np.full(TRUTH.shape, np.nan)
    maps[:, *plots.places.T] = plots.fractions.T
    return maps


def beside(path, suffix, text):
    path.with_name(f"classes{suffix}").write_text(text)


def aux_xml(path, text):
    beside(path, ".tif.aux.xml", f'<PAMDataset><PAMRasterBand band="1">{text}</PAMRasterBand></PAMDataset>')


def categories(path):
    names = "".join(f"<Category>{name}</Category>" for name in ["Unclassified", *LEGEND.values()])
    aux_xml(path, f"<CategoryNames>{names}</CategoryNames>")


def attribute_table(path):
    titles = [("Value", 0), ("Group", 2), ("Class", 2)]
    text = "".join(
        f'<FieldDefn index="{at}"><Name>{title}</Name><Type>{kind}</Type><Usage>0</Usage></FieldDefn>'
        for at, (title, kind) in enumerate(titles)
    )
    text += "".join(
        f'<Row index="{code - 1}"><F>{code}</F><F>land</F><F>{name}</F></Row>'
        for code, name in LEGEND.items()
    )
    aux_xml(path, f"<GDALRasterAttributeTable>{text}</GDALRasterAttributeTable>")


def value_table(path):
    columns = [np.array(list(LEGEND), np.int32), np.array(list(LEGEND.values()), object)]
    pyogrio.raw.write(f"{path}.vat.dbf", None, columns, ["Value", "Cover"], driver="ESRI Shapefile")


def style(path):
    entries = "".join(f'<paletteEntry value="{code}" label="{name}"/>' for code, name in LEGEND.items())
    beside(path, ".qml", f"<qgis>{entries}</qgis>")


def table(path):
    beside(path, ".csv", "name;value\n" + "".join(f"{name};{code}\n" for code, name in LEGEND.items()))


def tags(path):
    with rasterio.open(path, "r+") as file:
        file.update_tags(**{f"CLASS_{code}": name for code, name in LEGEND.items()})


def envi(path):
    binary = write(path.with_name("envi.img"), CODES, FINE, driver="ENVI")
    with binary.with_suffix(".hdr").open("a") as header:
        header.write("classes = 4\nclass names = {Unclassified, Soil, Roof, Grass}\n")
    return binary.with_suffix(".hdr")


@pytest.mark.parametrize("name_them", [categories, attribute_table, value_table, style, table, tags, envi])
def test_a_finer_raster_of_classes_is_counted(name_them, tmp_path):
    path = write(tmp_path / "classes.tif", CODES, FINE)
    plots = read_reference(name_them(path) or path, FRAME)
    np.testing.assert_allclose(as_maps(plots), COUNTED, atol=1e-6)
    assert plots.warnings == []


def test_unmapped_ground_is_left_out_and_other_classes_count_towards_none(tmp_path):
    codes = CODES.copy()
    codes[0, 0, 0], codes[0, 0, 3], codes[0, 3:6, :3] = 0, 255, 4
    beside(
        path := write(tmp_path / "classes.tif", codes, FINE, nodata=255),
        ".csv",
        "value,name\n1,soil\n2,roof\n3,grass\n4,pond",
    )
    plots = read_reference(path, FRAME)
    assert len(plots.places) == 2398 and np.isnan(as_maps(plots)[:, 0, :2]).all()
    assert not as_maps(plots)[:, 1, 0].any() and "'pond'" in plots.warnings[0]


def test_classes_on_a_turned_grid_in_another_crs_count_by_area(tmp_path):
    crs = CRS.from_epsg(3035)
    x, y = Grid(1, 1, None, crs).to_pixels(*UTM.to_map(np.array(30), np.array(20)), UTM.crs)
    grid = Grid(50, 50, Affine.translation(x, y) @ Affine.rotation(20) @ Affine.scale(2.2, -2.2), crs)
    codes = np.full((1, 50, 50), 1, np.uint8)
    codes[0, 15:30, 15:35] = 3
    table(path := write(tmp_path / "classes.tif", codes, grid))
    # An equal-area grid's 300 pixels, in those of a UTM zone.
    assert np.nansum(as_maps(read_reference(path, FRAME))[0]) == pytest.approx(300 * 2.2**2 / 100, rel=1e-3)


def test_codes_without_names_are_the_endmembers_numbers_if_the_map_agrees(tmp_path):
    result = in_memory(COUNTED)
    with pytest.warns(UnmixingWarning, match="1 for 'grass', 2 for 'soil'"):
        assert (
            validate(result, write(tmp_path / "a.tif", CLASSES[None].astype("u1") + 1, FINE)).mae.max() < 1e-6
        )
    for codes, message in [
        (CODES, "another order"),
        (CODES - 1, "numbers, 1 to 3"),
        (10 * CODES, "10, 20, 30"),
    ]:
        with pytest.raises(InputError, match=f"{message}.*b.csv beside it"):
            validate(result, write(tmp_path / "b.tif", codes, FINE))


def test_named_bands_in_percent_with_gaps(tmp_path):
    values = (100 * TRUTH[[2, 0], 5:, 10:]).astype("f4")
    values[:, 0, :4] = -1
    grid = Grid(35, 50, UTM.transform @ Affine.translation(10, 5), UTM.crs)
    maps = as_maps(
        read_reference(write(tmp_path / "f.tif", values, grid, ["Roof", "grass_cover"], nodata=-1), FRAME)
    )
    assert np.isnan(maps[1]).all() and np.isfinite(maps[0]).sum() == 35 * 50 - 4
    np.testing.assert_allclose(maps[::2, 6:, 10:], TRUTH[::2, 6:, 10:], atol=1e-6)


@pytest.mark.parametrize("grid", [FINE, Grid(120, 180)], ids=["georeferenced", "bare"])
def test_finer_fractions_are_averaged(grid, tmp_path):
    path = write(tmp_path / "grass.tif", (CLASSES == 0)[None].astype("f4"), grid)
    np.testing.assert_allclose(as_maps(read_reference(path, FRAME))[0], COUNTED[0], atol=1e-6)


def test_coarser_fractions_are_plots_of_several_pixels(tmp_path):
    grid = Grid(10, 15, UTM.transform @ Affine.scale(4), UTM.crs)
    path = write(tmp_path / "f.tif", TRUTH.reshape(3, 10, 4, 15, 4).mean(axis=(2, 4)), grid, NAMES)
    np.testing.assert_allclose(shapely.area(read_reference(path, FRAME).polygons), [16] * 150)
    assert validate(in_memory(TRUTH), path).mae.max() < 1e-6


def test_very_many_pixels_are_thinned(tmp_path, monkeypatch):
    monkeypatch.setattr(regridding, "MOST_PLOTS", 100)
    monkeypatch.setattr(regridding, "_BLOCK_SIDE", 16)
    plots = read_reference(write(tmp_path / "f.tif", TRUTH, names=NAMES), FRAME)
    np.testing.assert_allclose(plots.fractions, TRUTH[:, *plots.places.T].T)
    assert "Of the 2,400 pixels" in plots.notes[0] and len(plots.places) == 100
    assert abs(plots.places[:, 0].mean() - 19.5) < 4 * np.arange(40).std() / 10


@pytest.mark.parametrize(
    ("values", "grid", "names", "message"),
    [
        (TRUTH, UTM, None, "No band .* named after an endmember"),
        (TRUTH[:1], UTM, None, "No band .* named after an endmember"),
        (TRUTH * 1e4, UTM, NAMES, "cannot be a fraction"),
        (TRUTH, replace(UTM, transform=UTM.transform @ Affine.translation(99, 0)), NAMES, "does not overlap"),
        (TRUTH[:, :30], Grid(30, 60), NAMES, "no georeferencing"),
        (TRUTH * np.nan, UTM, NAMES, "maps no whole pixel"),
    ],
)
def test_faults_are_named(values, grid, names, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_reference(write(tmp_path / "f.tif", values, grid, names), FRAME)
