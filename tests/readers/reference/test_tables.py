"""Tables and vector files of plots."""

import numpy as np
import pandas as pd
import pytest
import shapely
from rasterio.crs import CRS

from tests.postprocessing.painted import UTM
from tests.readers.features import write_features
from tiledunmix import InputError
from tiledunmix.grid import Grid, reproject
from tiledunmix.readers.reference import Frame, read_reference

FRAME = Frame(UTM, ("grass", "dry grass", "roof"))
PLACES, FRACTIONS = [[3, 50], [30, 45], [12, 41]], [[0.5, 0.25, 0.25], [0, 1, 0], [0.125, 0.075, 0.8]]
X, Y = UTM.to_map(*(np.array(PLACES).T[::-1] + 0.5))
LONGITUDE, LATITUDE = reproject(X, Y, UTM.crs, CRS.from_epsg(4326))
HEAD = "row,column,grass,dry grass,roof\n"


@pytest.fixture
def read(tmp_path):
    def read(text, frame=FRAME, encoding="utf-8"):
        (tmp_path / "plots.csv").write_text(text, encoding)
        return read_reference(tmp_path / "plots.csv", frame)

    return read


def assert_read(plots):
    np.testing.assert_array_equal(plots.places, PLACES)
    np.testing.assert_allclose(plots.fractions, FRACTIONS)
    assert plots.warnings == []


def table(**places):
    return pd.DataFrame(places | dict(zip(FRAME.endmembers, np.transpose(FRACTIONS), strict=True)))


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "3,50,.5,.25,.25\n30,45,0,1,0\n12,41,.125,.075,.8\n",
        (HEAD + "3,50,.5,.25,.25\n30,45,0,1,0\n12,41,.125,.075,.8\n").replace(",", ", "),
        HEAD + "3,50,50,25,25\n30,45,0,100,0\n12,41,12.5,7.5,80\n",
        HEAD + "3,50,50%,25%,25 %\n30,45,0%,100%,0%\n12,41,12.5%,7.5%,80%\n",
        "Survey of 2024\n\nROOF cover (%);Col;Row;Dry_Grass_fraction;pct_grass;note\n"
        "25;50;3;25;50;a, b\n\n0;45;30;100;0;\n80;41;12;7,5;12,5;\nChecked by AB\n",
        '"row" "column" "grass" "dry grass" "roof"\n'
        '"1" 3 50 .5 .25 .25\n"2" 30 45 0 1 0\n"3" 12 41 .125 .075 .8',
    ],
    ids=["fractions", "spaced", "percent", "signs", "spreadsheet", "R"],
)
def test_tables_as_people_write_them(text, read):
    assert_read(read(text, encoding="utf-16"))


@pytest.mark.parametrize(
    "places", [{"x": X, "Y": Y}, {"Lat": LATITUDE, "lon": LONGITUDE}, {"easting (m)": X, "northing (m)": Y}]
)
def test_tables_placed_on_the_map(places, read):
    assert_read(read(table(**places).to_csv()))
    assert_read(read_reference(table(**places), FRAME))


@pytest.mark.parametrize("name", ["plots.shp", "plots.geojson", "plots.gpkg"])
def test_points_in_another_crs(name, tmp_path):
    cut = slice(10 if name.endswith("shp") else None)
    fields = {f"{title}_fraction"[cut]: list(column) for title, column in table().items()}
    path = write_features(tmp_path / name, shapely.points(LONGITUDE, LATITUDE), "EPSG:4326", **fields)
    assert_read(read_reference(path, FRAME))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("row,column,grass\n1,1,.2\n2,2,.4\n3,3,45\n", "line 4: 45 under 'grass' cannot be a fraction"),
        ("row,column,grass\n1,1,20\n2,2,140\n", "line 3: 140 .* from 0 to 100"),
        ("row,column,grass\n1,1,.2\n2,2,-9999\n", "-9999 .* left empty"),
        ("row,column,grass\n1,1,.2\n2,2,<5\n", "line 3: '<5' under 'grass' is not a number"),
        ("row,column,grass\n1,1,\n", "gives no fraction"),
        (HEAD + "1,1,.7,.6,0\n", "line 2: the fractions sum to 130%"),
        ("row,column,grass,roof\n1,1,40,.6\n2,2,70,.3\n", "'grass' is in percent, but 'roof'"),
        ("row,column,tree,grass_height\n1,1,.2,.1\n", "No column .* 'tree'.* endmembers are 'grass'"),
        ("row,column,grass,Grass cover\n1,1,.2,.2\n", "both 'grass' and 'Grass cover'"),
        ("plot,grass\n1,.2\n", "does not say where"),
        ("row,column,grass\n1.5,1,.2\n", "whole numbers"),
        ("row,column,grass\n1,1,.2\n2,2,0,4\n3,3,.1\n", "line 3 has 4 cells"),
        (HEAD + "1,1,.2,.2,.6\n2,.1,.1,.8\n3,3,0,0,1\n", "line 3 has 4 cells"),
        (HEAD, "no plots"),
        ("", "no table"),
        (table(x=Y, y=X).to_csv(), "look swapped"),
        (table(longitude=LATITUDE, latitude=LONGITUDE).to_csv(), "look swapped"),
        (table(row=[50, 45, 41], column=[3, 30, 12]).to_csv(), "look swapped"),
        (table(x=LONGITUDE, y=LATITUDE).to_csv(), "for degrees, head the columns `longitude`"),
        (table(row=[1, 2, 3], column=[1, 1, 1], x=X, y=Y).to_csv(), "in other pixels"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_rare_material_in_percent_is_known_by_the_sums(read):
    assert read(HEAD + "1,1,60,39.5,.5\n2,2,30,69,1\n").fractions[:, 2].tolist() == [0.005, 0.01]


def test_a_misspelt_name_is_told(read):
    plots = read("row,column,roof,gras\n1,1,.5,.2\n")
    assert np.isnan(plots.fractions[0, :2]).all() and "'gras'" in plots.warnings[0]


def test_degrees_need_a_crs(read):
    with pytest.raises(InputError, match="no CRS"):
        read(table(lon=LONGITUDE, lat=LATITUDE).to_csv(), FRAME._replace(grid=Grid(40, 60)))


def test_swapped_points_are_named(tmp_path):
    path = write_features(
        tmp_path / "p.geojson", shapely.points(LATITUDE, LONGITUDE), "EPSG:4326", roof=[0, 0, 1]
    )
    with pytest.raises(InputError, match="look swapped"):
        read_reference(path, FRAME)


def test_what_is_no_reference_is_refused(tmp_path):
    (tmp_path / "plots.xlsx").write_bytes(b"PK\3\4")
    for given, message in [
        (tmp_path / "none.csv", "not exist"),
        (tmp_path / "plots.xlsx", "as CSV"),
        (7, "path"),
    ]:
        with pytest.raises(InputError, match=message):
            read_reference(given, FRAME)
