"""Bands are known by name, wavelength and role: in one file, in a mosaic, and by the options."""

import numpy as np
import pytest
import rasterio
from affine import Affine

from tests.readers.builders import UTM, canvas, said, scene_of, values_of, write_envi, write_geotiff
from tests.readers.multispectral import (
    AT_20_M,
    CLOUD,
    DRONE,
    OLI,
    SHAPE,
    TM,
    ground,
    landsat_flags,
    scene_classes,
    under,
    write_named,
)
from tiledunmix import InputError
from tiledunmix.readers import ReadOptions
from tiledunmix.readers.band_matching import FitBands
from tiledunmix.readers.band_names import key_of, role_of

BESIDE = UTM @ Affine.translation(SHAPE[1], 0)
RISING = dict(sorted(DRONE.items(), key=lambda band: band[1]))
NARROW = {centre: centre for centre in range(450, 2401, 50)}


def test_spellings_of_one_band():
    for spellings in (
        ("B4", "b04", "SR_B4", "Band 4", "B4_sre", "T32_B04_10m"),
        ("RedEdge", "red edge", "RE"),
    ):
        assert len(set(map(key_of, spellings))) == 1
    assert len({key_of(name) for name in ("B8", "B8A", "B10", "ST_B10", "red", "rededge")}) == 6
    assert not any(
        map(
            role_of,
            (
                "cloud_free_B4",
                "tirol_red",
                "a_cloud_free (450 nm)",
                "nir",
                "SR_B1",
                "450 nm",
                "test_b1",
                "Band 1",
                "",
            ),
        )
    )


@pytest.mark.parametrize(
    "extra", [["SCL", "QA60"], ["ST_B10", "QA_PIXEL"], ["LWIR", "NDVI"], ["time", "DSM"]]
)
def test_layers_that_are_no_reflectance_are_dropped_by_name(tmp_path, extra):
    layers = np.dstack([scene_classes(), ground(AT_20_M), landsat_flags()])
    scene = scene_of(write_named(tmp_path / "a.tif", layers, [extra[0], *AT_20_M, extra[1]]))
    np.testing.assert_array_equal(canvas(scene), ground(AT_20_M))
    assert scene.bands.tolist() == list(range(1, 11)) and all(name in said(scene) for name in extra)
    np.testing.assert_allclose(scene.wavelength, list(AT_20_M.values()), rtol=0.01)


def test_a_thermal_band_is_known_by_its_wavelength_its_sensor_or_its_values(tmp_path):
    bands = dict(sorted((TM | {"B6": 11_450}).items()))
    stated = write_geotiff(tmp_path / "a.tif", ground(bands), wavelength=bands.values())
    named = write_named(tmp_path / "LT05_crop.tif", ground(bands), bands)
    for scene in (scene_of(stated), scene_of(named), scene_of(ground(bands), wavelengths="landsat-5")):
        assert scene.wavelength.tolist() == list(TM.values()) and scene.fwhm.tolist() == [
            70,
            80,
            60,
            140,
            200,
            270,
        ]
    kelvin = ground(bands) + 290 * (np.arange(7) == 5)
    assert scene_of(kelvin).bands.tolist() == [0, 1, 2, 3, 4, 6]
    infrared = write_geotiff(tmp_path / "b.tif", ground(OLI), wavelength=np.linspace(8000, 12_000, 7))
    assert len(scene_of(infrared).bands) == 7


@pytest.mark.parametrize("form", ["2023-06-{:02}", "NDVI_202306{:02}", "X2023.06.{:02}_B4"])
def test_dates_are_not_bands(tmp_path, form):
    path = write_named(tmp_path / "a.tif", ground(OLI), map(form.format, range(1, 8)))
    with pytest.raises(InputError, match="third axis of .* is time"):
        scene_of(path)


@pytest.mark.parametrize("form", ["Band_{}", "X{}", "Rrs_{}", "b{}.5", "wl {}"])
def test_wavelengths_in_names_need_no_unit(tmp_path, form):
    scene = scene_of(write_named(tmp_path / "a.tif", ground(NARROW), map(form.format, NARROW)))
    np.testing.assert_allclose(scene.wavelength, list(NARROW), atol=0.5)
    for counted in (range(1, 41), range(301, 341), range(1981, 2021)):
        names = map(form.replace(".5", "").format, counted)
        assert scene_of(write_named(tmp_path / "a.tif", ground(NARROW), names)).wavelength is None


def test_tags_in_a_producers_own_domain(tmp_path):
    path = write_geotiff(tmp_path / "a.tif", (10_000 * ground(AT_20_M)).round().astype("i2"))
    with rasterio.open(path, "r+") as file:
        for number, centre in enumerate(AT_20_M.values(), 1):
            tags = {"Wavelength": centre / 1000, "Wavelength_unit": "micrometers", "Scale": "10000.000"}
            file.update_tags(number, ns="FORCE", **tags)
    scene = scene_of(path)
    np.testing.assert_allclose(canvas(scene), ground(AT_20_M), atol=1e-6)
    assert scene.wavelength.tolist() == list(AT_20_M.values()) and scene.fwhm[-1] == 175


def test_a_mosaic_is_joined_by_names_or_wavelengths(tmp_path):
    first = write_named(tmp_path / "1.tif", ground(DRONE), DRONE)
    names = [*(name.lower().replace("dedge", "d edge") for name in RISING), "Alpha"]
    counts = np.dstack([ground(RISING) * [1, 2, 3, 4, 5], np.ones(SHAPE)])
    with rasterio.open(second := write_named(tmp_path / "2.tif", counts, names, BESIDE), "r+") as file:
        file.scales = [1, 1 / 2, 1 / 3, 1 / 4, 1 / 5, 1]
    stated = [
        write_geotiff(tmp_path / f"w{number}.tif", ground(bands), place, wavelength=bands.values())
        for number, (bands, place) in enumerate([(DRONE, UTM), (RISING, BESIDE)])
    ]
    for inputs in ([first, second], stated, [stated[0], second]):
        scene = scene_of(inputs)
        np.testing.assert_allclose(canvas(scene), np.tile(ground(DRONE), (1, 2, 1)), atol=1e-6)
        assert "put in the first input's order" in said(scene)
    listed = scene_of([first, second], wavelengths=list(DRONE.values()))
    np.testing.assert_allclose(canvas(listed), np.tile(ground(DRONE), (1, 2, 1)), atol=1e-6)
    assert scene_of(stated, wavelengths="micasense").band_names == ("red", "green", "blue", "nir", "rededge")


def test_a_mosaic_says_when_it_goes_by_position_and_which_band_differs(tmp_path):
    first = write_named(tmp_path / "1.tif", ground(DRONE), DRONE)
    bare = write_geotiff(tmp_path / "2.tif", ground(DRONE), BESIDE)
    assert "matched by position" in said(scene_of([first, bare]), "warnings")
    assert "matched by position" in said(scene_of([write_geotiff(tmp_path / "0.tif", ground(DRONE)), bare]))
    other = write_named(tmp_path / "3.tif", ground(DRONE), ["Yellow", *list(DRONE)[1:]], BESIDE)
    with pytest.raises(InputError, match="3.tif has Yellow where .*1.tif has Red.*--exclude"):
        scene_of([first, other])
    assert values_of([first, other], exclude="red,yellow").shape == (12, 36, 4)


def test_a_drones_files_are_stacked_by_their_names(tmp_path):
    for name, centre in (DRONE | {"ndvi": 1, "dsm": 2}).items():
        write_geotiff(tmp_path / f"field 7_reflectance_{name}.tif", ground({name: centre}))
    scene = scene_of(tmp_path / "*.tif", wavelengths="MicaSense")
    np.testing.assert_array_equal(canvas(scene), ground(RISING))
    assert scene.band_names == tuple(RISING) and scene.wavelength.tolist() == list(RISING.values())


def test_plain_files_of_two_resolutions_are_one_cube_and_nodata_is_not_averaged(tmp_path):
    for name in ("B02", "B03", "B8A", "B11"):
        values, fine = ground({name: AT_20_M[name]}), name < "B04"
        values = values.repeat(1 + fine, 0).repeat(1 + fine, 1)
        values[0, 0] = 9
        write_geotiff(
            tmp_path / f"{name}.tif", values, UTM @ Affine.scale(1 / (1 + fine)), nodata=9 if fine else None
        )
    write_geotiff(tmp_path / "SCL.tif", scene_classes()[..., None])
    expected = under(CLOUD, ground({name: AT_20_M[name] for name in ("B02", "B03", "B8A", "B11")}))
    expected[0, 0] = np.nan
    np.testing.assert_allclose(values_of(tmp_path / "*.tif"), expected, atol=1e-6)


def test_exclude_takes_names_beside_ranges(tmp_path):
    path = write_named(tmp_path / "a.tif", ground(AT_20_M), AT_20_M)
    assert scene_of(path, exclude="b1, 700-800,swir2").band_names == ("B02", "B03", "B04", "B8A", "B11")
    drone = write_named(tmp_path / "b.tif", ground(DRONE), DRONE)
    assert scene_of(drone, exclude=["red edge", "Blue"]).band_names == ("Red", "Green", "NIR")
    with pytest.raises(InputError, match="no band 'swir1'. Its bands are Red, Green"):
        scene_of(drone, exclude="swir1")
    with pytest.raises(InputError, match="--wavelengths, or exclude bands by name"):
        scene_of(drone, exclude="400-500")


@pytest.mark.parametrize(
    ("text", "widths"),
    [
        ("475\n560\n668.5\n", None),
        ("0.475, 0.56, 0.6685", None),
        ("0,475\r\n0,56\r\n0,6685\r\n", None),
        ("1 475 32\n2 560 27\n3 668.5 14\n", [32, 27, 14]),
        ("band;FWHM;Wavelength (µm)\nblue;0,032;0,475\ngreen;0,027;0,56\nred;0,014;0,6685\n", [32, 27, 14]),
        ("ENVI\nbands = 3\nwavelength = {475, 560,\n668.5}\nfwhm = {32, 27, 14}\n", [32, 27, 14]),
    ],
)
def test_wavelengths_from_a_file_replace_the_inputs(tmp_path, text, widths):
    (tmp_path / "bands.txt").write_text(text, encoding="utf-8")
    cube = write_envi(tmp_path / "a", ground(OLI)[..., :3], wavelength=[1000, 2000, 2400])
    options = ReadOptions(wavelengths=tmp_path / "bands.txt")
    scene = scene_of(cube, **options.to_json())
    assert scene.wavelength.tolist() == [475, 560, 668.5] and np.array_equal(scene.fwhm, widths)


def test_a_sensor_gives_its_bands_by_name_or_else_by_count(tmp_path):
    path = write_named(tmp_path / "a.tif", ground(OLI)[..., :4], ["nir", "red", "SWIR2", "B1"])
    assert scene_of(path, wavelengths="Landsat 9").wavelength.tolist() == [865, 654.5, 2200.5, 443]
    six = scene_of(ground(TM), wavelengths="landsat-8")
    assert six.band_names[0] == "B2" and "taken by position" in said(six)
    counted = scene_of(
        write_named(tmp_path / "b.tif", ground(TM), [f"b{n}" for n in range(1, 7)]), wavelengths="tm"
    )
    assert counted.band_names == tuple(TM) and "taken to count" in said(counted, "warnings")
    assert "If they are B1, B2" in said(scene_of(ground(AT_20_M), wavelengths="sentinel-2"), "warnings")
    for wavelengths, message in (
        ("sequoia", "has SWIR2, B1, which sequoia lacks"),
        ("450,550", "gives 2 bands, and .* has 4"),
        ("450,-1,5,6", "above zero"),
        ("landsat-12", "or a sensor .*sentinel-2"),
    ):
        with pytest.raises(InputError, match=message):
            scene_of(path, wavelengths=wavelengths)
    with pytest.raises(InputError, match="5 bands without names"):
        scene_of(ground(DRONE), wavelengths="landsat-8")


def test_a_fit_finds_its_bands_on_another_satellite_and_in_another_order(tmp_path):
    first = scene_of(write_named(tmp_path / "a.tif", ground(AT_20_M), AT_20_M))
    fit = FitBands("out", first.bands, 10, first.wavelength, first.fwhm, first.band_names)
    second = write_geotiff(tmp_path / "b.tif", ground(AT_20_M), wavelength=list(AT_20_M.values())[::-1])
    assert fit.match(scene_of(second).parts[0].source).positions.tolist() == list(range(10))[::-1]
    fit = FitBands("out", np.arange(5), 5, None, None, tuple(DRONE))
    renamed = write_named(tmp_path / "c.tif", ground(RISING), ["blue", "green", "red", "red_edge", "nir"])
    assert fit.match(scene_of(renamed).parts[0].source).positions.tolist() == [2, 1, 0, 4, 3]
    with pytest.raises(InputError, match="same sensor's bands"):
        FitBands("out", np.arange(6), 6, np.array([*TM.values()]), None, tuple(TM)).wanted(
            first.parts[0].source
        )


@pytest.mark.parametrize("name", ["x_QA_PIXEL", "T32_SCL_20m", "hls.Fmask"])
def test_a_quality_layer_masks_cloud_and_shadow_only(tmp_path, name):
    layers = {"x": landsat_flags(), "T": scene_classes(), "h": np.where(CLOUD, 72, 96).astype("u1")}
    cube, expected = write_geotiff(tmp_path / "a.tif", ground(OLI)), under(CLOUD, ground(OLI))
    for flags in (layers[name[0]], CLOUD.astype("u1")):
        mask = write_geotiff(tmp_path / f"{name}.tif", flags[..., None])
        np.testing.assert_array_equal(values_of(cube, mask=mask), expected)
    unnamed = write_geotiff(tmp_path / "flags.tif", layers[name[0]][..., None])
    with pytest.raises(InputError, match="have QA_PIXEL, SCL or Fmask in its name"):
        scene_of(cube, mask=unnamed).sample(10, 0)


def test_a_stack_is_its_own_mask(tmp_path):
    path = write_named(tmp_path / "a.tif", np.dstack([ground(AT_20_M), scene_classes()]), [*AT_20_M, "SCL"])
    assert "flags in SCL" in said(scene_of(path), "warnings")
    np.testing.assert_array_equal(values_of(path, mask=path), under(CLOUD, ground(AT_20_M)))
