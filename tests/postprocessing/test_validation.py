import numpy as np
import pandas as pd
import pytest
import shapely

from tests.postprocessing.painted import NAMES, biased, fields, in_memory, on_map, random_plots
from tests.readers.features import write_features
from tiledunmix import InputError, UnmixingWarning, validate
from tiledunmix.grid import Grid

pytestmark = pytest.mark.filterwarnings("error")

TRUTH = fields()


def test_the_figures_are_those_of_the_map_less_the_truth():
    mapped, plots = biased(TRUTH), random_plots(TRUTH, 50)
    errors = (mapped - TRUTH)[:, plots.row, plots.column]
    table = validate(in_memory(mapped), plots)
    expected = {
        "samples": [50] * 3,
        "mae": np.abs(errors).mean(axis=1),
        "rmse": np.sqrt((errors**2).mean(axis=1)),
        "bias": errors.mean(axis=1),
        "covered": (np.abs(errors) <= 1.645 * 0.02).mean(axis=1),
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected, pd.Index(NAMES, name="endmember")), atol=1e-6)


def test_plots_that_cannot_be_used_are_counted():
    mapped, plots = TRUTH.copy(), random_plots(TRUTH, 30)
    mapped[:, plots.row[:3], plots.column[:3]] = np.nan
    plots.loc[3:4, "row"], plots.loc[5, NAMES], plots.loc[6, "soil"] = 500, np.nan, np.nan
    with pytest.warns(UnmixingWarning, match="2 outside the map, 3 on no data, 1 without a fraction"):
        table = validate(in_memory(mapped), plots)
    assert table.samples.tolist() == [24, 23, 24] and table.attrs == {"outside": 2, "no_data": 3}


def test_polygons_lines_and_points_take_the_mean_of_what_they_cover(tmp_path):
    grass = TRUTH[0]
    plots = {
        shapely.box(2, 3, 6, 5): grass[3:5, 2:6].mean(),
        shapely.box(9.2, 9.2, 9.4, 9.3): grass[9, 9],
        shapely.box(19.5, 7, 21, 8): (grass[7, 19] + 2 * grass[7, 20]) / 3,
        shapely.MultiPoint([(1.5, 1.5), (30.5, 20.5)]): (grass[1, 1] + grass[20, 30]) / 2,
        shapely.LineString([(40.01, 5.5), (43.99, 5.5)]): grass[5, 40:44].mean(),
        **{shapely.Point(50.5, row + 0.9): grass[row, 50] for row in range(4)},
        shapely.box(58, 0, 70, 5): 1,
    }
    path = write_features(
        tmp_path / "plots.gpkg", on_map(list(plots)), "EPSG:32633", grass=list(plots.values())
    )
    with pytest.warns(UnmixingWarning, match="1 outside the map"):
        table = validate(in_memory(TRUTH), path)
    assert table.index.tolist() == ["grass"] and table.samples.item() == 9 and table.mae.item() < 1e-6


def test_the_library_s_own_sites_are_recognised():
    plots = random_plots(TRUTH, 60)
    members = [
        f"site {at}, row {row}, column {column}"
        for at, row, column in plots[["row", "column"]][:20].itertuples()
    ]
    result = in_memory(TRUTH).assign_coords(member=members)
    with pytest.warns(UnmixingWarning, match="20 of the 30 plots .* library's own sites"):
        validate(result, plots[:30])
    assert validate(result, plots[18:]).samples.min() == 42


def test_samples_of_a_table_go_by_name():
    names = [f"mix {number}" for number in range(40)]
    result = in_memory(TRUTH[:, :, :1], Grid(40, 1)).assign_coords(sample=("y", names))
    weighed = pd.DataFrame(100 * TRUTH[:, :, 0].T, pd.Index(names, name="sample"), NAMES)[::-2]
    assert validate(result, weighed).mae.max() < 1e-6
    with pytest.warns(UnmixingWarning) as caught:
        assert validate(result.isel(y=slice(10, None)), weighed).samples.tolist() == [15] * 3
    assert "no sample 'mix 9'" in str(caught[0].message)
    with pytest.raises(InputError, match="cut or sorted"):
        validate(result.isel(y=slice(10, None)), random_plots(TRUTH[:, :, :1], 9))
    with pytest.raises(InputError, match="No sample of the table is in the result"):
        validate(result, weighed.rename(index="other {}".format))
