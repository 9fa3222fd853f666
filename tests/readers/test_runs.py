"""Awkward inputs, from the file to the result."""

import dask.array
import numpy as np
import pytest
import rasterio
from affine import Affine

import tiledunmix
from tests.readers.builders import UTM, emit_table, scene_of, values_of, write_emit, write_envi, write_geotiff
from tiledunmix.errors import InputError
from tiledunmix.model.angles import angles, match
from tiledunmix.readers.library import read_library
from tiledunmix.simulation import simulate

pytestmark = [
    pytest.mark.usefixtures("current_client"),
    pytest.mark.filterwarnings("ignore::tiledunmix.errors.UnmixingWarning"),
]
QUICK = {"sample_size": 400, "chains": 1, "burn_in": 20, "sweeps": 60, "quiet": True}


def unmix(cube, count=3, **options):
    return tiledunmix.unmix(cube, count, **QUICK | options)


@pytest.fixture(scope="module")
def truth():
    return simulate(endmembers=3, bands=40, height=24, width=30, brightness_sd=0.05, seed=1)


@pytest.fixture(scope="module")
def clean(truth, current_client):
    return unmix(truth.cube)


def abundances(result, truth, bands=slice(None)):
    """(row, column, endmember) in the truth's order, once the spectra are seen to be the true ones."""
    spectra, wanted = result.spectra.values[:, bands], truth.spectra[:, result.band.values[bands]]
    order = match(spectra, wanted)
    assert angles(spectra[order], wanted).max() < 1.5
    return result.abundance.values[order].transpose(1, 2, 0)


def assert_near_truth(found, expected):
    assert np.array_equal(np.isnan(found), np.isnan(expected))
    assert np.sqrt(np.nanmean((found - expected) ** 2)) < 0.03


@pytest.mark.slow
def test_interleave_byte_order_type_and_offset_do_not_change_the_abundances(tmp_path, truth):
    stored = np.round(truth.cube * 10_000)
    first = unmix(write_envi(tmp_path / "a", stored, "bsq", ">i2", offset=13))
    second = unmix(write_envi(tmp_path / "b", stored, "bip", "<f8"))
    assert np.array_equal(first.abundance, second.abundance)
    assert_near_truth(abundances(first, truth), truth.abundances)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [10_000, 1e-9])
def test_the_cubes_units_do_not_change_the_abundances(truth, clean, factor):
    scaled = unmix(truth.cube * np.float32(factor))
    difference = (scaled.abundance - clean.abundance.values) ** 2
    assert np.sqrt(difference.mean()) < np.sqrt((clean.abundance_sd**2).mean())
    np.testing.assert_allclose(scaled.spectra / factor, clean.spectra, atol=0.01)


@pytest.mark.slow
def test_unflagged_bands_of_noise_do_not_steer_the_result(truth):
    cube, noisy = truth.cube.copy(), [18, 19, 26, 27, 28]
    cube[..., noisy] = np.random.default_rng(0).normal(0, 2, (24, 30, 5))
    result = unmix(cube)
    assert_near_truth(abundances(result, truth, np.setdiff1d(np.arange(40), noisy)), truth.abundances)


@pytest.mark.slow
@pytest.mark.parametrize(
    "saturate", [lambda pixels: np.minimum(4 * pixels, 1), np.ones_like], ids=["clipped", "flat"]
)
def test_five_saturated_pixels_show_as_misfits_and_not_as_a_material(truth, saturate):
    cube = truth.cube.copy()
    cube[7, 10:15] = saturate(cube[7, 10:15])
    result = unmix(cube, sample_size=720)
    assert_near_truth(np.delete(abundances(result, truth), 7, 0), np.delete(truth.abundances, 7, 0))
    assert result.rmse.values[7, 10:15].min() > 5 * np.median(result.rmse)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["auto", "paper"])
def test_a_negative_band_mean_still_gives_non_negative_spectra(truth, model):
    cube = truth.cube.copy()
    cube[..., 0] = np.random.default_rng(0).normal(-0.005, 0.003, (24, 30))
    result = unmix(cube, model=model, start="nfindr")
    assert result.band[0] == 0 and (result.spectra >= 0).all()
    np.testing.assert_allclose(result.abundance.sum("endmember", skipna=False), 1, atol=1e-4)


@pytest.mark.parametrize(
    ("key", "message"), [(np.s_[:1, :2], r"\b2 valid pixels"), (np.s_[..., :2], r"\b2 (usable |good )?bands")]
)
def test_too_few_pixels_or_bands_are_refused_with_the_counts(truth, key, message):
    with pytest.raises(InputError, match=message):
        unmix(truth.cube[key], 4)


def test_more_than_sixteen_endmembers_are_refused(truth):
    with pytest.raises(InputError, match="16"):
        unmix(truth.cube, 17)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("turn", "crs"),
    [
        (Affine.rotation(42), "EPSG:32633"),
        (Affine.rotation(90), "+proj=laea +lat_0=47 +lon_0=11 +datum=WGS84"),
        (Affine.rotation(270), None),
        (Affine.scale(1, -1), "EPSG:32633"),
    ],
    ids=["42", "90 with no EPSG code", "270 with no CRS", "south-up"],
)
def test_output_corners_equal_input_corners(tmp_path, truth, turn, crs):
    path = write_geotiff(tmp_path / "a.tif", truth.cube, UTM @ turn, crs)
    result = unmix(path, output=tmp_path / "out", library=known(tmp_path, truth), fix_endmembers=True)
    with rasterio.open(path) as given, rasterio.open(tmp_path / "out" / "abundance.tif") as written:
        assert (written.shape, written.transform, written.crs) == (given.shape, given.transform, given.crs)
        assert_near_truth(written.read().transpose(1, 2, 0), truth.abundances)
        assert result.rio.transform().almost_equals(given.transform) and result.rio.crs == given.crs


def known(folder, truth, names=("a", "b", "c")):
    rows = [f'"{name}",' + ",".join(map(str, row)) for name, row in zip(names, truth.spectra, strict=True)]
    (folder / "known.csv").write_text("\n".join(["name," + ",".join(map(str, truth.wavelength)), *rows]))
    return folder / "known.csv"


@pytest.mark.slow
def test_emit_results_are_placed_by_the_table_with_left_out_pixels_counted(tmp_path, truth):
    cube, expected = truth.cube.copy(), truth.abundances.copy()
    cube[0, :4], cube[5, 5, 20], cube[9, :3] = -9999, np.nan, -0.005
    expected[0, :4] = expected[5, 5] = expected[9, :3] = np.nan
    with pytest.warns(tiledunmix.errors.UnmixingWarning, match="3 pixels left out as undeclared fill"):
        result = unmix(write_emit(tmp_path / "a.nc", cube), tile_size=16)
    rows, columns = emit_table(24, 30)
    assert_near_truth(
        abundances(result, truth), np.where(rows[..., None], expected[rows - 1, columns - 1], np.nan)
    )
    assert result.attrs["pixels"]["left_out"] == {
        "nodata": 4,
        "nodata in some bands": 1,
        "undeclared fill": 3,
    }
    assert result.attrs["reading"]["bands"]["dropped"] == {"flagged in good_wavelengths": [3]}


@pytest.mark.slow
def test_crossing_lines_share_endmembers_and_one_north_up_result(tmp_path, truth):
    for name, angle, rows in (("a", 20, np.s_[:12]), ("b", -35, np.s_[12:])):
        for folder, values in (("cubes", truth.cube), ("truth", truth.abundances + [0, 1, 2])):
            line = values[rows].copy()
            line[:, :4] = np.nan
            (tmp_path / folder).mkdir(exist_ok=True)
            write_geotiff(tmp_path / folder / f"{name}.tif", line, UTM @ Affine.rotation(angle))
    expected = tiledunmix.open_cube(tmp_path / "truth" / "*.tif")
    result = unmix(tmp_path / "cubes" / "*.tif")
    assert np.array_equal(result.x, expected.x) and np.array_equal(result.y, expected.y)
    assert_near_truth(abundances(result, truth), expected.values - [0, 1, 2])


@pytest.mark.slow
def test_a_results_spectra_come_back_as_a_library_with_their_names(tmp_path, truth):
    names = ["=1+1", "a,b} <script>", "../x"]
    path = write_envi(tmp_path / "a", truth.cube, bbl=np.arange(40) % 9)
    result = unmix(path, output=tmp_path / "out", library=known(tmp_path, truth, names), fix_endmembers=True)
    for file in ("endmembers.csv", "endmembers.sli"):
        (spectra,) = read_library(tmp_path / "out" / file).groups
        assert spectra.names == names and np.array_equal(spectra.bands, result.band)
        np.testing.assert_allclose(spectra.values, result.spectra, 1e-6)


@pytest.mark.slow
def test_every_real_sample_runs_or_is_refused_for_a_true_reason(data_folder):
    outcomes = {
        "aviris_classic/*.hdr": r"\b1 valid pixel",
        "aviris_ng/*987_654.hdr": r"\b1 valid pixel",
        "aviris_ng/*400-410*.hdr": "100 undeclared fill",
        "aviris_ng/*[048]0-[24][0-9]?0_*.hdr": None,
        "emit/*.hdr": None,
        "emit/*.nc": "no reflectance",
        "headers_only/*": "binary file is missing|ESRI header",
        "lab/*.hdr": None,
        "neon/*": None,
        "wavelength_conventions/*.[th][id][fr]": r"\b[12] (usable |good )?bands?\b",
    }
    folder = data_folder / "formats"
    tried = set(folder.glob("enmap_potsdam/*"))
    for pattern, refusal in outcomes.items():
        for path in sorted(folder.glob(pattern)):
            tried.add(path)
            if refusal:
                with pytest.raises(InputError, match=refusal):
                    unmix(path)
            else:
                total = (
                    unmix(path, start="nfindr", sample_size=100)
                    .abundance.sum("endmember", skipna=False)
                    .values
                )
                assert np.isfinite(total).mean() >= 0.4 and np.nanmax(np.abs(total - 1)) < 1e-4
    assert tried == {path for path in folder.glob("*/*") if path.suffix in (".hdr", ".tif", ".nc", ".h5")}


@pytest.mark.slow
def test_the_enmap_mosaic_shows_vegetation_water_and_built_up_ground(data_folder):
    tiles = data_folder / "formats" / "enmap_potsdam" / "*.tif"
    result = unmix(tiles, "auto", sample_size=2000)
    cube = tiledunmix.open_cube(tiles).swap_dims(band="wavelength").sortby("wavelength").load()
    red, infrared = (cube.sel(wavelength=centre, method="nearest").values for centre in (670, 850))
    greenness = (infrared - red) / (infrared + red + 1e-6)
    covers = [(greenness > 0.8) & (infrared > 0.25), infrared < 0.03, (greenness < 0.2) & (infrared > 0.1)]
    means = np.array([result.abundance.values[:, cover].mean(axis=1) for cover in covers])
    assert np.isfinite(result.rmse).sum() == 18_429
    # Each endmember is given to the cover that has most of it; each cover must be mostly its own.
    own = means.argmax(axis=0) == np.arange(3)[:, None]
    assert ((means * own).sum(axis=1) > 0.6).all()


def test_a_cube_persisted_on_the_cluster_is_read_from_there(truth, current_client):
    cube = current_client.persist(dask.array.from_array(truth.cube, (10, 16, 40)) + 0)
    assert scene_of(cube).in_memory and np.array_equal(values_of(cube), truth.cube)
