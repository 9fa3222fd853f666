"""Cubes as stackstac, odc-stac and rioxarray make them, from a catalogue of local files."""

from datetime import datetime

import numpy as np
import odc.stac
import pystac
import pytest
import rasterio
import rioxarray
import stackstac
import xarray as xr
from rasterio.warp import transform_bounds

from tests.readers.builders import UTM, canvas, said, scene_of, values_of, write_envi, write_geotiff
from tests.readers.multispectral import CLOUD, SHAPE, ground, scene_classes, under, write_named
from tiledunmix import InputError
from tiledunmix.readers import ReadOptions
from tiledunmix.readers.given import Named
from tiledunmix.readers.record import Record, record_of

pytestmark = pytest.mark.filterwarnings("ignore")
BANDS = {"blue": 490, "green": 560, "red": 665, "nir": 842, "swir16": 1610, "swir22": 2190}
WIDTHS = [98, 45, 38, 145, 143, 242]
COUNTS = (10_000 * ground(BANDS) + 1000).round().astype("u2")
PLACE = rasterio.Affine(30, 0, 500_010, 0, -30, 3_999_990)
EXTENSIONS = ("projection/v1.1.0", "eo/v1.1.0", "raster/v1.1.0")


@pytest.fixture(scope="module")
def items(tmp_path_factory):
    """Two dates of the same files."""
    folder, assets = tmp_path_factory.mktemp("catalogue"), {}
    for at, (name, centre) in enumerate(BANDS.items()):
        band = {"name": name, "center_wavelength": centre / 1000, "full_width_half_max": WIDTHS[at] / 1000}
        packing = {"data_type": "uint16", "nodata": 0, "scale": 1e-4, "offset": -0.1}
        assets[name] = COUNTS[..., [at]], {"eo:bands": [band], "raster:bands": [packing]}
    assets["scl"] = scene_classes()[..., None], {"raster:bands": [{"data_type": "uint8", "nodata": 0}]}
    west, south, east, north = box = transform_bounds(
        32633, 4326, *rasterio.transform.array_bounds(*SHAPE, PLACE)
    )
    ring = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    place = {"proj:epsg": 32633, "proj:shape": list(SHAPE), "proj:transform": list(PLACE)[:6]}
    schemas = [f"https://stac-extensions.github.io/{name}/schema.json" for name in EXTENSIONS]
    found = []
    for day in (1, 2):
        outline, date = {"type": "Polygon", "coordinates": [ring]}, datetime(2023, 6, day)
        found.append(pystac.Item(str(day), outline, list(box), date, dict(place), stac_extensions=schemas))
        for name, (values, fields) in assets.items():
            path = write_geotiff(folder / f"{name}.tif", values, PLACE, nodata=0)
            found[-1].add_asset(
                name, pystac.Asset(str(path), None, None, "image/tiff", ["data"], fields | place)
            )
    return found


@pytest.mark.parametrize("coordinates", ["topleft", "center"])
def test_stackstac(items, coordinates):
    stack = stackstac.stack(items, xy_coords=coordinates)
    for cube in (stack.isel(time=[0]), stack.isel(time=1), stack.median("time", keep_attrs=False)):
        scene = scene_of(cube)
        assert (scene.grid.transform, scene.grid.crs.to_epsg(), scene.in_memory) == (PLACE, 32633, False)
        assert scene.band_names == tuple(BANDS) and scene.wavelength.tolist() == list(BANDS.values())
        assert scene.fwhm.tolist() == WIDTHS
    np.testing.assert_allclose(canvas(scene), ground(BANDS), atol=1e-6)
    cut = stack.isel(time=0, x=slice(5, None), y=slice(2, 9))
    scene = scene_of(cut, mask=cut.sel(band="scl"))
    assert scene.grid.transform == PLACE @ PLACE.translation(5, 2)
    np.testing.assert_allclose(canvas(scene), under(CLOUD, ground(BANDS))[2:9, 5:], atol=1e-6)
    with pytest.raises(InputError, match=r"2 steps along `time`.*isel\(time=0\)"):
        scene_of(stack)


def test_odc_stac(items):
    dates = odc.stac.load(items, ["swir22", "scl", *list(BANDS)[:-1]], chunks={})
    for dataset in (dates.isel(time=[0]), dates.isel(time=0)):
        scene = scene_of(dataset)
        assert (scene.grid.transform, scene.grid.crs.to_epsg(), scene.in_memory) == (PLACE, 32633, False)
        assert scene.band_names == tuple(BANDS) and "--scale 10000 --offset -0.1" in said(scene, "warnings")
    options = {"scale": 10_000, "offset": -0.1, "wavelengths": "sentinel-2", "mask": dataset}
    scene, named = scene_of(dataset, **options), Named.of(dataset, ReadOptions(**options))
    replayed = Record(record_of(scene)).scene(named.inputs, named.masks)
    for each in (scene, replayed, scene_of(dataset.to_array("band").sel(band=list(BANDS)), **options)):
        np.testing.assert_allclose(canvas(each), under(CLOUD, ground(BANDS)), atol=1e-6)
        assert each.wavelength[3] == 832.8
    assert replayed.fingerprint() == scene.fingerprint() != scene_of(dataset + 1, **options).fingerprint()
    with pytest.raises(InputError, match="2 steps along `time`"):
        scene_of(dates)
    with pytest.raises(InputError, match="third axis of the array is time"):
        scene_of(dates.red)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf", "zarr"])
def test_their_cubes_once_saved(items, tmp_path, engine):
    stack = stackstac.stack(items[:1], list(BANDS)).compute()
    stack = stack.drop_vars(set(stack.coords) - {*stack.dims, "epsg", "center_wavelength"}).rename("stack")
    stack.attrs = {"crs": stack.crs, "transform": list(stack.transform)}
    variables = odc.stac.load(items[:1], list(BANDS)) / 10_000 - 0.1
    series = stack.isel(time=0, drop=True).drop_vars("center_wavelength").rename(band="time")
    series["time"] = np.datetime64("2023-06-01", "ns") + np.timedelta64(7, "D") * np.arange(6)
    for name, cube in (("stack", stack), ("variables", variables), ("series", series)):
        cube.to_zarr(tmp_path / name) if engine == "zarr" else cube.to_netcdf(tmp_path / name, engine=engine)
    for scene in map(scene_of, (tmp_path / "stack", tmp_path / "variables")):
        assert scene.grid.transform == PLACE and scene.band_names == tuple(BANDS)
        np.testing.assert_allclose(canvas(scene), ground(BANDS), atol=1e-6)
    with pytest.raises(InputError, match="third axis of .* is time"):
        scene_of(tmp_path / "series")


@pytest.mark.parametrize("options", [{}, {"masked": True, "chunks": True}, {"band_as_variable": True}])
def test_rioxarray_with_scales_that_differ_by_band(tmp_path, options):
    scales, offsets = np.linspace(2e-5, 7e-5, 6), np.linspace(-0.1, 0, 6)
    path = write_named(tmp_path / "a.tif", ((ground(BANDS) - offsets) / scales).round().astype("i4"), BANDS)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = scales, offsets
    cube = rioxarray.open_rasterio(path, **options)
    scene = scene_of(cube)
    assert scene.grid.transform == UTM and scene.band_names == tuple(BANDS)
    np.testing.assert_allclose(canvas(scene), ground(BANDS), atol=4e-5)
    if isinstance(cube, xr.DataArray):
        chosen = scene_of(cube.sel(band=[5, 1, 2]))
        assert chosen.band_names == ("swir16", "blue", "green")
        np.testing.assert_allclose(canvas(chosen), ground(BANDS)[..., [4, 0, 1]], atol=4e-5)
        converted = cube.copy(data=ground(BANDS).transpose(2, 0, 1))
        np.testing.assert_array_equal(values_of(converted), ground(BANDS))


def test_rioxarray_keeps_only_the_first_bands_tags(tmp_path):
    write_envi(
        tmp_path / "a.img",
        ground(BANDS),
        "bsq",
        wavelength=list(BANDS.values()),
        wavelength_units="Nanometers",
    )
    rioxarray.open_rasterio(tmp_path / "a.img").rio.to_raster(tmp_path / "copy.tif")
    for cube in (tmp_path / "copy.tif", rioxarray.open_rasterio(tmp_path / "copy.tif")):
        scene = scene_of(cube)
        assert scene.wavelength.tolist() == list(BANDS.values()) and not said(scene, "warnings")


def test_variables_that_are_not_named_like_bands_are_not_lost_in_silence():
    def dataset(*names):
        return xr.DataArray(ground(BANDS), {"band": [*names, *"abcdef"][:6]}, ("y", "x", "band")).to_dataset(
            "band"
        )

    assert "are left out: a, b, c." in said(scene_of(dataset("B2", "B3", "B4")), "warnings")
    with pytest.raises(InputError, match="If each variable is one band, stack them"):
        scene_of(dataset())
