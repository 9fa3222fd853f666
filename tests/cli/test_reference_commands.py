"""`totals`, `validate` and `calibrate` on stored results."""

import csv
import json
import shutil
import tarfile
import zipfile

import fsspec
import numpy as np
import pyogrio.raw
import pytest
import shapely

import tiledunmix
from tests.commands import ROOT, invoke
from tests.postprocessing.painted import UTM, biased, fields, maps_of, on_map, random_plots
from tests.readers.features import write_features
from tests.results.writers.runs import Painted
from tiledunmix.results.stored import load_result

NAMES, TRUTH = ["grass", "=1+1", "<b>roof</b>"], fields()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, mapped = tmp_path_factory.mktemp("ground"), biased(TRUTH)

    def paint(rows, columns):
        return maps_of(mapped[:, rows.astype(int), columns.astype(int)]) | {"rmse": np.full(len(rows), 0.01)}

    Painted(folder / "out", UTM, paint, names=NAMES, tile_shape=(16, 32)).finish()
    for seed, name in enumerate(["plots.csv", "others.csv"]):
        random_plots(TRUTH, 50, seed, NAMES).to_csv(folder / name, index=False)
    zones = on_map([shapely.box(0, 0, 30, 40), shapely.box(30, 0, 60, 40)])
    write_features(
        folder / "zones.geojson", zones, "EPSG:32633", name=["@Mitte", "Süd"], fid=[7, 7], geom=[-1, 2]
    )
    return folder


def stored_bytes(directory):
    return {path: path.read_bytes() for path in (directory / "result.zarr").rglob("*") if path.is_file()}


def test_totals_of_the_whole_map_are_the_result_s_own(folder):
    table, area = tiledunmix.totals(folder / "out"), tiledunmix.open_result(folder / "out").attrs["area"]
    for column in ("share", "share_lower", "share_upper"):
        np.testing.assert_allclose(table[column], area[column], rtol=1e-6)
    printed = invoke("totals", folder / "out")
    assert f"{table.area_ha[0]:.2f}" in printed.stdout and "cannot cover" in printed.stderr


def test_totals_as_files_keep_text_as_text(folder, tmp_path):
    words = (
        "totals",
        folder / "out",
        "--zones",
        folder / "zones.geojson",
        "--reference",
        folder / "plots.csv",
        "-o",
    )
    table = tiledunmix.totals(words[1], words[3], reference=words[5])
    for name in ("t.csv", "t.gpkg", "t.gpkg"):
        invoke(*words, tmp_path / name)

    rows = list(csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))
    assert [rows[1][key] for key in ("endmember", "name", "geom")] == ["'=1+1", "'@Mitte", "-1"]
    np.testing.assert_allclose([float(row["area_ha"]) for row in rows], table.area_ha)
    about, _, shapes, columns = pyogrio.raw.read(tmp_path / "t.gpkg")
    assert dict(zip(about["fields"], map(list, columns), strict=True)) == table.to_dict("list")
    assert about["crs"] == "EPSG:32633" and set(shapely.area(shapely.from_wkb(shapes))) == {120_000}
    assert ".csv or .gpkg" in invoke(*words, tmp_path / "t.xlsx", status=2).stderr
    assert "is an input" in invoke(*words, folder / "plots.csv", status=2).stderr


@pytest.mark.slow
def test_every_way_to_give_a_result_gives_the_same_rows(folder):
    plots, remote = folder / "plots.csv", f"memory://{folder.name}"
    fsspec.filesystem("memory").put(str(folder), remote, recursive=True)
    expected = tiledunmix.totals(folder / "out", reference=plots).share_upper
    np.testing.assert_allclose(
        tiledunmix.totals(f"{remote}/out", reference=f"{remote}/plots.csv").share_upper, expected
    )
    fsspec.filesystem("memory").rm(remote, recursive=True)
    for result in (tiledunmix.open_result(folder / "out"), load_result(folder / "out")):
        for chosen, rows in [(NAMES[::-2], [2, 0]), (NAMES[1], [1])]:
            cut = result.sel(endmember=chosen)
            np.testing.assert_allclose(
                tiledunmix.totals(cut, reference=plots).share_upper, expected[rows], rtol=1e-6
            )
            assert tiledunmix.validate(cut, plots).index.tolist() == [NAMES[row] for row in rows]


def test_a_lazy_dataset_that_was_changed_is_not_read_from_its_store(folder):
    result = tiledunmix.open_result(folder / "out")
    result["abundance"] = result.abundance.where(result.x < 400_300)
    np.testing.assert_allclose(
        tiledunmix.totals(result).share, biased(TRUTH)[..., :30].mean(axis=(1, 2)), rtol=1e-6
    )


def test_a_lost_chunk_is_no_gap_in_the_data(folder, tmp_path):
    (shutil.copytree(folder / "out", tmp_path / "out") / "result.zarr/abundance/0.1.0").unlink()
    assert "is damaged" in invoke("totals", tmp_path / "out", status=2).stderr


@pytest.mark.slow
def test_validate_adds_to_the_report_and_leaves_the_store(folder):
    before = stored_bytes(folder / "out")
    figures = json.loads(
        invoke("validate", folder / "out", "--reference", folder / "plots.csv", "--json").stdout
    )
    assert figures["samples"] == 50 and figures["endmembers"][0]["bias"] > 0.1
    page = (folder / "out/report.html").read_text("utf-8")
    assert page.count("<circle") == 150 and "<b>roof" not in page and stored_bytes(folder / "out") == before
    invoke("report", folder / "out")
    assert (folder / "out/report.html").read_text("utf-8") == page


def test_calibrate_gains_on_other_plots_and_knows_its_own(folder, tmp_path):
    printed = invoke(
        "calibrate", folder / "out", "--reference", folder / "plots.csv", "-o", tmp_path / "new"
    ).stdout
    before, after = (
        tiledunmix.validate(each, folder / "others.csv") for each in (folder / "out", tmp_path / "new")
    )
    assert "error falls" in printed and (after.mae < before.mae).all()
    assert after.covered.mean() > 0.9 - 3 * np.sqrt(2 * 0.9 * 0.1 / 50) > before.covered.mean()
    with pytest.warns(tiledunmix.UnmixingWarning, match="with which this map was calibrated"):
        tiledunmix.totals(tmp_path / "new", reference=folder / "plots.csv")
    with pytest.raises(tiledunmix.InputError, match="calibrated already"):
        tiledunmix.calibrate(tmp_path / "new", folder / "others.csv")


@pytest.mark.slow
def test_results_of_earlier_formats_serve(tmp_path):
    with zipfile.ZipFile(ROOT / "tests/results/writers/format_1/result.zip") as first:
        first.extractall(tmp_path / "1")
    with tarfile.open(ROOT / "tests/format_2/runs.tar.xz") as second:
        second.extractall(tmp_path / "2", filter="data")
    stores = [seal.parent for seal in tmp_path.rglob("result.zarr/.zgroup")]
    assert {tiledunmix.open_result(store).attrs["format_version"] for store in stores} == {1, 2}
    for store in stores:
        result = tiledunmix.open_result(store)
        np.testing.assert_allclose(tiledunmix.totals(store).share, result.attrs["area"]["share"], atol=1e-6)
        amounts = result.abundance.values * np.arange(1, result.sizes["endmember"] + 1)[:, None, None]
        plots = random_plots(amounts / amounts.sum(axis=0), 30, names=result.endmember.values).dropna()
        plots.to_csv(tmp_path / "plots.csv")
        assert (
            "Checked against"
            in invoke("validate", store.parent, "--reference", tmp_path / "plots.csv").stdout
        )
        assert tiledunmix.calibrate(store, plots).attrs["calibration"]["cross_validated"]["mae"] < 0.005
