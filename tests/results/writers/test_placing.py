import numpy as np
import pytest
import rasterio
from affine import Affine

from tests.readers.builders import write_emit
from tests.results.writers.runs import QUICK, unmix_here
from tiledunmix import open_result
from tiledunmix.results.pixels import pixel_posterior
from tiledunmix.simulation import simulate

pytestmark = pytest.mark.slow


def fitted_cube(result):
    return (result.abundance * result.brightness).values.transpose(1, 2, 0) @ result.spectra.values


@pytest.fixture(scope="module")
def crossing_lines(tmp_path_factory):
    """Two lines on different rotated grids, with nodata margins, unmixed as one."""
    folder = tmp_path_factory.mktemp("lines")
    lines = []
    for seed, degrees in enumerate((20, -35)):
        truth = simulate(endmembers=3, bands=30, height=60, width=24, margin=0.3, snr=50, seed=seed)
        transform = Affine(5, 0, 5e5 + 90 * (1 - seed), 0, -5, 4e6 - 60 * seed) @ Affine.rotation(degrees)
        path = folder / f"line{seed}.tif"
        profile = {"height": 60, "width": 24, "count": 30, "dtype": "float32", "nodata": np.nan}
        with rasterio.open(path, "w", crs="EPSG:32611", transform=transform, **profile) as raster:
            raster.write(truth.cube.transpose(2, 0, 1))
        lines.append((path, transform, truth))
    unmix_here([path for path, _, _ in lines], folder / "out", QUICK, tile_size=16)
    return lines, open_result(folder / "out")


def test_each_output_pixel_shows_the_first_line_with_data_under_its_centre(crossing_lines):
    lines, result = crossing_lines
    x, y = np.meshgrid(result.x, result.y)
    seen = []
    for _, transform, truth in lines:
        columns, rows = np.floor(~transform @ (x, y)).astype(int)
        inside = (rows >= 0) & (rows < 60) & (columns >= 0) & (columns < 24)
        seen.append(np.where(inside[..., None], truth.cube[rows % 60, columns % 24], np.nan))
    expected = np.where(np.isnan(seen[0]), seen[1], seen[0])
    assert np.isfinite(seen[0] + seen[1]).any(), "the lines must overlap"

    np.testing.assert_allclose(fitted_cube(result), expected, atol=0.03)
    assert result.attrs["area"]["pixels"] == np.isfinite(expected[..., 0]).sum()


def test_a_pixel_posterior_follows_the_placement(crossing_lines):
    lines, result = crossing_lines
    pixels = np.argwhere(result.rmse.notnull().values)[::400]
    draws = pixel_posterior(result, [path for path, _, _ in lines], pixels, draws=200)
    np.testing.assert_allclose(draws.mean("draw"), result.abundance.values[:, *pixels.T], atol=0.02)


def test_an_emit_swath_is_placed_by_its_table(tmp_path):
    cube = simulate(endmembers=3, bands=30, height=20, width=28, snr=50).cube
    unmix_here(write_emit(tmp_path / "granule.nc", cube), tmp_path / "out", QUICK, tile_size=12)
    result = open_result(tmp_path / "out")
    turned = np.pad(np.rot90(cube[..., result.band]), ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
    np.testing.assert_allclose(fitted_cube(result), turned, atol=0.03)
    with rasterio.open(tmp_path / "out" / "abundance.tif") as raster:
        assert (raster.crs.to_epsg(), raster.bounds.left, raster.bounds.top) == (4326, 61, 36)
        np.testing.assert_array_equal(raster.read(), result.abundance)
