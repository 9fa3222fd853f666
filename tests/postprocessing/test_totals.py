from dataclasses import replace

import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from rasterio.crs import CRS

from tests.postprocessing.painted import NAMES, UTM, biased, fields, in_memory, on_map, random_plots
from tests.readers.features import write_features
from tiledunmix import InputError, UnmixingWarning, totals
from tiledunmix.grid import Grid, reproject
from tiledunmix.postprocessing import placed_maps

pytestmark = pytest.mark.filterwarnings("error")

COLUMNS = "zone endmember pixels share share_lower share_upper area_ha area_ha_lower area_ha_upper basis"
TRUTH = fields()
GRIDS = {
    "north-up": UTM,
    "rotated": replace(UTM, transform=UTM.transform @ Affine.rotation(35)),
    "south-up": replace(UTM, transform=UTM.transform @ Affine.scale(1, -1)),
    "feet": Grid(40, 60, Affine(30, 0, 6.5e6, 0, -30, 1.85e6), CRS.from_epsg(2229)),
    "geographic": Grid(40, 60, Affine(0.05, 0, 10, 0, -0.05, 70), CRS.from_epsg(4326)),
    "mercator": Grid(40, 60, Affine(900, 0, 1e6, 0, -900, 8e6), CRS.from_epsg(3857)),
}


def in_degrees(shapes, grid):
    def move(points):
        return np.column_stack(reproject(*points.T, grid.crs, CRS.from_epsg(4326)))

    return shapely.transform(on_map(shapely.segmentize(shapes, 0.5), grid), move)


@pytest.fixture
def zones_file(tmp_path):
    return lambda *shapes, **fields: write_features(
        tmp_path / "z.gpkg", on_map(shapes), "EPSG:32633", **fields
    )


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_zones_count_parts_of_pixels_and_true_hectares(grid, tmp_path, monkeypatch):
    monkeypatch.setattr(placed_maps, "_STEP_IN_MEMORY", 32)
    monkeypatch.setattr(placed_maps, "_VALUES_AT_ONCE", 1)
    abundance = np.zeros((3, 40, 60))
    abundance[0, :20], abundance[1, 20:] = 1, 1
    ring = shapely.Point(30, 17).buffer(12.3).difference(shapely.box(28.5, 10, 33, 30))
    shapes = np.array([ring, shapely.box(20.25, 19.5, 40, 21) | shapely.box(1, 1, 1.5, 1.5)])
    grass = shapely.intersection(shapes, shapely.box(0, 0, 60, 20))
    path = write_features(tmp_path / "zones.geojson", in_degrees(shapes, grid), "EPSG:4326")

    table = totals(in_memory(abundance, grid), path).query("endmember == 'grass'")

    np.testing.assert_allclose(table.pixels, shapely.area(shapes), rtol=1e-4)
    np.testing.assert_allclose(table.share, shapely.area(grass) / shapely.area(shapes), rtol=1e-4)
    parts = [shapely.get_parts(shape) for shape in in_degrees(grass, grid)]
    measure = pyproj.Geod(ellps="WGS84").geometry_area_perimeter
    true = [sum(abs(measure(shapely.geometry.polygon.orient(part))[0]) for part in own) for own in parts]
    # A UTM grid's own areas are kept, which here are 0.06% short.
    np.testing.assert_allclose(table.area_ha, np.array(true) / 1e4, rtol=1e-3)
    assert ((table.area_ha_lower < table.area_ha) & (table.area_ha < table.area_ha_upper)).all()


def test_the_whole_map_is_zone_zero_and_says_what_it_cannot_cover():
    table = totals(in_memory(TRUTH))
    assert list(table) == [*COLUMNS.split(), "no_data"] and table.endmember.tolist() == NAMES
    assert set(table.zone) == {0} and set(table.basis) == {"model"} and set(table.pixels) == {2400}
    np.testing.assert_allclose(table.area_ha, 24 * TRUTH.mean(axis=(1, 2)), rtol=1e-6)
    assert "cannot cover the bias" in table.attrs["notes"][0]


def test_a_map_without_georeferencing_has_shares_and_no_hectares(tmp_path):
    path = write_features(tmp_path / "zones.gpkg", [shapely.box(0, 0, 10, 5)], None)
    table = totals(in_memory(TRUTH, Grid(40, 60)), path)
    np.testing.assert_allclose(table.share, TRUTH[:, :5, :10].mean(axis=(1, 2)), rtol=1e-6)
    assert table.filter(like="area_ha").isna().all(axis=None)


def test_odd_zones_keep_their_rows_and_tell_their_gaps(zones_file):
    abundance = TRUTH.copy()
    abundance[:, :10, :10] = np.nan
    bow_tie = shapely.Polygon([(20, 20), (30, 30), (30, 20), (20, 30)])
    boxes = [
        shapely.box(*bounds) for bounds in [(5, 0, 25, 10), (55, 0, 65, 2), (0, 0, 9, 9), (90, 0, 99, 9)]
    ]
    with pytest.warns(UnmixingWarning) as caught:
        table = totals(in_memory(abundance), zones_file(bow_tie, *boxes, None, shapely.Point(30, 30)))
    table = table[table.endmember == "soil"]
    np.testing.assert_allclose(table.pixels, [50, 150, 10, 0, 0, 0, 0])
    np.testing.assert_allclose(table.no_data, [0, 0.25, 0.5, 1, 1, 1, 1])
    assert table.share.isna().tolist() == [False] * 3 + [True] * 4
    assert "4 zones (3, 4, 5, 6)" in str(caught[0].message) and "50% of zone 2" in str(caught[1].message)


def test_a_zone_in_another_crs_knows_how_much_of_it_is_off_the_map(tmp_path):
    path = write_features(tmp_path / "z.gpkg", in_degrees([shapely.box(50, 0, 150, 10)], UTM), "EPSG:4326")
    with pytest.warns(UnmixingWarning, match="90% of zone 0"):
        np.testing.assert_allclose(totals(in_memory(TRUTH), path).no_data, 0.9, atol=1e-4)


def test_fields_follow_and_yield_to_the_columns(zones_file):
    path = zones_file(shapely.box(0, 0, 9, 9), name=["a"], Share=[7], zone=["x"], zone_zone=["y"])
    table = totals(in_memory(TRUTH), path)
    assert table.iloc[0, 10:-1].to_dict() == {
        "name": "a",
        "zone_Share": 7,
        "zone_zone_zone": "x",
        "zone_zone": "y",
    }


@pytest.mark.parametrize(
    ("shape", "message"),
    [(shapely.Point(3, 3), "no polygon"), (shapely.box(90, 0, 99, 9), "lies on the map")],
)
def test_zones_that_enclose_nothing_of_the_map_are_refused(shape, message, zones_file):
    with pytest.raises(InputError, match=message):
        totals(in_memory(TRUTH), zones_file(shape))


def test_a_cut_dataset_stays_in_its_place(zones_file):
    result, path = in_memory(TRUTH), zones_file(shapely.box(12, 7, 30.5, 20))
    whole = totals(result, path)
    cuts = result.isel(y=slice(5, 30), x=slice(10, None)), result.sortby("y"), result.transpose("x", ...)
    for cut in (*cuts, cuts[0].chunk({"y": 7, "x": 9})):
        np.testing.assert_allclose(totals(cut, path).area_ha, whole.area_ha, rtol=1e-6)
    np.testing.assert_allclose(totals(cuts[0]).share, TRUTH[:, 5:30, 10:].mean(axis=(1, 2)), rtol=1e-6)
    assert totals(result.sel(endmember="soil"), path).share.item() == whole.share[1]


def test_a_dataset_whose_place_is_lost_is_refused():
    result, rotated = in_memory(TRUTH), in_memory(TRUTH, GRIDS["rotated"])
    cuts = result.isel(x=slice(None, None, 2)), result.coarsen(y=2).mean(), rotated.isel(y=slice(5, 30))
    for cut in (*cuts, result.isel(y=3), result.abundance):
        with pytest.raises(InputError, match="whole result|needs a result"):
            totals(cut)


@pytest.mark.slow
def test_random_plots_correct_the_bias_with_intervals_that_hold(zones_file):
    result, repeats = in_memory(biased(TRUTH)), 60
    corners = [(x, y) for x in range(0, 60, 10) for y in range(0, 40, 10)]
    path = zones_file(shapely.box(0, 0, 60, 40), *(shapely.box(x, y, x + 10, y + 10) for x, y in corners))
    true = [
        TRUTH.mean(axis=(1, 2)),
        *(TRUTH[:, y : y + 10, x : x + 10].mean(axis=(1, 2)) for x, y in corners),
    ]
    tables = [totals(result, path, reference=random_plots(TRUTH, 60, seed)) for seed in range(repeats)]
    share, lower, upper = (
        np.reshape([table[name] for table in tables], (repeats, -1, 3)) for name in COLUMNS.split()[3:6]
    )
    held, error = (lower <= true) & (true <= upper), share[:, 0] - true[0]

    assert totals(result).share_lower[0] > true[0][0]
    assert (np.abs(error.mean(axis=0)) < 4 * error.std(axis=0) / np.sqrt(repeats)).all()
    assert min(held[:, 0].mean(), held[:, 1:].mean()) > 0.9 - 3 * np.sqrt(0.9 * 0.1 / repeats)
    width, alone = upper - lower, 2 * 1.67 * TRUTH.std(axis=(1, 2)) / np.sqrt(60)
    assert (width[:, 0].mean(axis=0) < 0.55 * alone).all() and (width[:, 1:] > width[:, :1]).mean() > 0.95
    np.testing.assert_allclose(share.sum(axis=2), 1, atol=1e-6)


def test_a_reference_of_every_pixel_leaves_no_doubt(zones_file):
    table = totals(
        in_memory(biased(TRUTH)), zones_file(shapely.box(0, 0, 9, 9)), reference=random_plots(TRUTH, 2400)
    )
    for column in COLUMNS.split()[3:6]:
        np.testing.assert_allclose(table[column], TRUTH[:, :9, :9].mean(axis=(1, 2)), atol=1e-5)


def test_only_the_endmembers_with_a_reference_rest_on_it():
    result = in_memory(biased(TRUTH))
    table = totals(result, reference=random_plots(TRUTH, 40).drop(columns=["soil", "roof"]))
    assert table.basis.tolist() == ["reference", "model", "model"]
    np.testing.assert_allclose(table.share_lower[1:], totals(result).share_lower[1:], rtol=1e-6)


@pytest.mark.parametrize(
    ("chosen", "sign"),
    [
        ("row < 12 and column < 20", "bunched"),
        ("grass > 0.6", "of 'grass' at them"),
        ("largest > 0.85", "largest"),
    ],
)
def test_plots_that_are_no_random_sample_are_told(chosen, sign):
    plots = random_plots(TRUTH, 2400).assign(largest=lambda plots: plots[NAMES].max(axis=1))
    with pytest.warns(UnmixingWarning, match=f"unlike a random sample.*{sign}"):
        totals(in_memory(TRUTH), reference=plots.query(chosen)[:60])


def test_too_few_plots_are_refused():
    with pytest.raises(InputError, match="Too few plots: the table has 4"):
        totals(in_memory(TRUTH), reference=random_plots(TRUTH, 4))
