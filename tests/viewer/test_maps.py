"""What is read for a picture, whatever has become of the result's COGs."""

import shutil

import numpy as np
import pytest
import rasterio.shutil
import xarray as xr

from tiledunmix import open_result
from tiledunmix.grid import Grid, Window
from tiledunmix.results.stored import QUICKLOOK, DamagedMap
from tiledunmix.results.writers.export import export
from tiledunmix.viewer.maps import AVERAGED, MODELLED, SKETCHED, Maps
from tiledunmix.viewer.viewport import Viewport


def means(directory, name, viewport):
    stored = xr.open_zarr(
        directory / "result.zarr", group="report" if name == QUICKLOOK else None, chunks=None
    )
    pixels = stored[name.removeprefix("report/")].load()
    coarse = pixels.coarsen(y=viewport.step, x=viewport.step, boundary="pad").mean().values
    return coarse.reshape(-1, *coarse.shape[-2:])[:, *viewport.cells.slices]


def whole(maps, step):
    return Viewport.showing(maps.grid, maps.grid.window, step)


def damage_chunks(directory, name, keep=()):
    """All but those in some rows of chunks."""
    for chunk in (directory / "result.zarr" / name).glob("[0-9]*"):
        if int(chunk.name.split(".")[-2]) not in keep:
            chunk.write_bytes(b"damaged")


@pytest.mark.parametrize("side", [100, 10**4, 10**6])
@pytest.mark.parametrize("points", [1, 900, 8000])
def test_a_picture_covers_the_map_in_a_bounded_number_of_cells(side, points):
    viewport = Viewport.whole(Grid(side, side), points)
    assert viewport.cells.size <= min(2.1 * points**2 + 3, 2**21)
    assert viewport.pixels[:2] == (0, 0) and side <= viewport.pixels.width < side + viewport.step


@pytest.mark.slow
def test_zoomed_in_only_the_chunks_in_view_are_read(line, line_copy):
    maps = Maps(open_result(line_copy))
    viewport = Viewport.showing(maps.grid, Window(-5, 10, 30, 100), 0.1)
    damage_chunks(line_copy, "abundance", keep=[0])
    np.testing.assert_array_equal(maps.read("abundance", viewport).values, means(line, "abundance", viewport))
    with pytest.raises(DamagedMap, match="abundance is damaged"):
        maps.read("abundance", whole(maps, 1))
    assert Viewport.showing(maps.grid, Window(600, 0, 30, 30), 1) is None


@pytest.mark.slow
def test_zoomed_out_only_the_overviews_are_read(line, line_copy):
    maps = Maps(open_result(line_copy))
    damage_chunks(line_copy, "abundance")
    for step in (2, 4, 16):
        viewport = Viewport.showing(maps.grid, Window(270, 0, 200, 45), step)
        values, caveat = maps.read("abundance", viewport)
        # An overview is a mean of means, which differs from the pixels' own beside a gap.
        apart = np.abs(values - means(line, "abundance", viewport))
        assert not caveat and np.nanmedian(apart) < (1e-6 if step < 16 else 0.02)
        np.testing.assert_array_equal(np.isnan(values), np.isnan(apart))


@pytest.mark.slow
def test_north_up_cogs_are_turned_back_even_while_the_viewer_runs(line, line_copy):
    maps = Maps(open_result(line_copy))
    maps.read("abundance", whole(maps, 2))
    export(line_copy, north_up=True)
    damage_chunks(line_copy, "abundance")
    for step in (2, 4):
        values, caveat = maps.read("abundance", whole(maps, step))
        wanted = means(line, "abundance", whole(maps, step))
        both = np.isfinite(values + wanted)
        assert not caveat and both.sum() > 0.9 * np.isfinite(wanted).sum()
        assert np.corrcoef(values[both], wanted[both])[0, 1] > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["missing", "cut short", "another map", "a VRT"])
def test_without_a_usable_cog_the_pixels_are_averaged(line, line_copy, unbroken, fate):
    cog = line_copy / "abundance.tif"
    content = cog.read_bytes()
    cog.unlink()
    if fate == "cut short":
        cog.write_bytes(content[:3000])
    elif fate == "another map":
        shutil.copy(unbroken / "abundance.tif", cog)
    elif fate == "a VRT":
        rasterio.shutil.copy(line / "abundance_sd.tif", cog, driver="VRT")
    maps = Maps(open_result(line_copy))
    viewport = Viewport.showing(maps.grid, Window(140, 0, 390, 45), 4)
    values, caveat = maps.read("abundance", viewport)
    assert not caveat
    np.testing.assert_allclose(values, means(line, "abundance", viewport), atol=1e-6)


def test_without_a_cog_a_large_map_is_sketched_from_a_few_chunks(line, line_copy):
    (line_copy / "rmse.tif").unlink()
    maps = Maps(open_result(line_copy))
    height, width = maps.stored["rmse"].chunk_shape
    first, second = 133 // height, 399 // height
    damage_chunks(line_copy, "rmse", keep=[first, second])
    values, caveat = maps.read("rmse", whole(maps, 2), budget=2 * height * width)
    assert caveat == SKETCHED and values.shape == (1, 265, 23)
    rmse = open_result(line).rmse.values
    wanted = [np.nanmean(rmse[at * height : (at + 1) * height]) for at in (first, second)]
    np.testing.assert_allclose(values[0, [0, -1], 0], wanted, rtol=1e-5)


@pytest.mark.slow
def test_a_large_quicklook_is_drawn_from_the_fit_and_says_so(line, line_copy):
    maps = Maps(open_result(line_copy))
    viewport = whole(maps, 2)
    measured = means(line, QUICKLOOK, viewport)
    damage_chunks(line_copy, QUICKLOOK)
    values, caveat = maps.read(QUICKLOOK, viewport, budget=1000)
    assert caveat == MODELLED
    assert np.nanmean(np.abs(values - measured)) < 0.1 * np.nanmean(measured)
    values, caveat = Maps(open_result(line)).read(QUICKLOOK, viewport)
    assert not caveat
    np.testing.assert_allclose(values, measured, atol=1e-6)


@pytest.mark.slow
def test_a_result_without_the_map_finds_unexplained_ground_by_the_residual(line_copy):
    (line_copy / "unexplained.tif").unlink()
    maps = Maps(open_result(line_copy).drop_vars("unexplained"))
    values, caveat = maps.read("unexplained", whole(maps, 4))
    assert not caveat and values[0, 300 // 4, 20 // 4] == 1 / 16
    values, caveat = maps.read("unexplained", whole(maps, 2), budget=1000)
    assert caveat == AVERAGED and values[0, 300 // 2, 20 // 2] == 1 and np.nanmean(values) < 0.01
