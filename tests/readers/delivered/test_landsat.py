import numpy as np
import pytest
from affine import Affine

from tests.readers.builders import UTM, canvas, left_out, said, scene_of, values_of
from tests.readers.multispectral import (
    CLOUD,
    LANDSAT_5,
    LANDSAT_8,
    OLI,
    SHAPE,
    TM,
    ground,
    landsat_counts,
    under,
    write_hls,
    write_landsat,
    write_named,
)
from tiledunmix import InputError

STEP = 2e-5


@pytest.mark.parametrize(
    ("product", "bands", "form"), [(LANDSAT_8, OLI, "txt"), (LANDSAT_8, OLI, "json"), (LANDSAT_5, TM, "xml")]
)
def test_a_folder_its_mtl_or_all_its_files_give_reflectance_without_cloud(tmp_path, product, bands, form):
    metadata = write_landsat(tmp_path, product, bands, form)
    for named in (tmp_path, metadata, tmp_path / "*", tmp_path / "*.TIF"):
        scene = scene_of(named)
        np.testing.assert_allclose(canvas(scene), under(CLOUD, ground(bands)), atol=STEP)
        assert scene.wavelength.tolist() == list(bands.values()) and scene.fwhm.min() >= 16
        assert scene.band_names == tuple(f"SR_{name}" for name in bands) and scene.grid.transform == UTM
        assert left_out(scene) == {"masked": CLOUD.sum()} and not said(scene, "warnings")


def test_the_bands_alone_get_the_scale_and_no_flags(tmp_path):
    write_landsat(tmp_path)
    scene = scene_of(tmp_path / "*_SR_B*.TIF")
    np.testing.assert_allclose(canvas(scene), ground(OLI), atol=STEP)
    assert "Clouds and shadows are not masked" in said(scene, "warnings")
    masked = scene_of(tmp_path / "*_SR_B[2-5].TIF", mask=tmp_path / "*QA_PIXEL.TIF")
    np.testing.assert_allclose(canvas(masked), under(CLOUD, ground(OLI)[..., 1:5]), atol=STEP)
    assert not said(masked, "warnings")


def test_each_band_has_the_factors_that_the_mtl_gives_it(tmp_path):
    metadata = write_landsat(tmp_path)
    metadata.write_text(metadata.read_text().replace("ADD_BAND_3 = -0.2", "ADD_BAND_3 = -0.1"))
    np.testing.assert_allclose(values_of(tmp_path)[0], ground(OLI)[0] + 0.1 * (np.arange(7) == 2), atol=STEP)
    metadata.write_text(metadata.read_text().replace("REFLECTANCE_ADD_BAND_2 = -0.2", ""))
    with pytest.raises(InputError, match="MTL.txt is damaged.*ADD_BAND_2.*--offset"):
        scene_of(tmp_path)


def test_options_replace_the_products_factors_and_are_not_added_to_them(tmp_path):
    write_landsat(tmp_path)
    np.testing.assert_allclose(
        values_of(tmp_path, scale=1 / 2.75e-5, offset=-0.2)[0], ground(OLI)[0], atol=STEP
    )
    np.testing.assert_allclose(values_of(tmp_path, scale=10_000)[0], ground(OLI)[0] / 0.275, atol=1e-4)
    np.testing.assert_array_equal(values_of(tmp_path, scale=1, offset=0)[0], landsat_counts(OLI)[0])


def test_level_1_is_corrected_for_the_sun_and_is_a_warning(tmp_path):
    write_landsat(tmp_path)
    for path in list(tmp_path.iterdir()):
        path.rename(tmp_path / path.name.replace("L2SP", "L1TP").replace("SR_", "").replace("ST_B", "B"))
    scene = scene_of(tmp_path / "*.TIF")
    np.testing.assert_allclose(canvas(scene)[0], (landsat_counts(OLI)[0] * 2e-5 - 0.1) / 0.5, atol=STEP)
    assert "includes the atmosphere" in said(scene, "warnings")


@pytest.mark.parametrize("values", [landsat_counts(OLI), ground(OLI)])
def test_bands_saved_again_as_floats_are_converted_only_if_they_are_counts(tmp_path, values):
    write_landsat(tmp_path)
    for at, name in enumerate(OLI):
        write_named(tmp_path / f"{LANDSAT_8}_SR_{name}.TIF", values[..., at].astype("f4"), [""])
    np.testing.assert_allclose(values_of(tmp_path), under(CLOUD, ground(OLI)), atol=STEP)


def test_what_is_missing_is_named(tmp_path):
    metadata = write_landsat(tmp_path)
    (tmp_path / f"{LANDSAT_8}_SR_B1.TIF").unlink()
    assert "lacks the files of SR_B1." in said(scene_of(tmp_path), "warnings")
    with pytest.raises(InputError, match=r"no band of reflectance among its files \(ST_B10\)"):
        scene_of(tmp_path / "*ST_B10.TIF")
    metadata.unlink()
    assert "--scale 36363.636 --offset -0.2" in said(scene_of(tmp_path), "warnings")


def test_products_in_one_folder_form_a_mosaic_whose_second_fills_the_firsts_clouds(tmp_path):
    write_landsat(tmp_path)
    write_landsat(tmp_path, LANDSAT_8.replace("LC08", "LC09"), transform=UTM @ Affine.translation(6, 0))
    values = values_of(tmp_path)
    assert values.shape == (12, 24, 7) and np.isfinite(values).all()
    np.testing.assert_allclose(values[3:6, 6:9], ground(OLI)[3:6, :3], atol=STEP)


@pytest.mark.parametrize("layers", ["SR_B", "B", ""])
def test_counts_with_nothing_declared_get_a_remedy_that_works(tmp_path, layers):
    counts = landsat_counts(OLI)
    path = write_named(tmp_path / "export.tif", counts, [layers and layers + name[1] for name in OLI])
    for options in ({}, {"scale": 10_000}):
        assert "--scale 36363.636 --offset -0.2" in said(scene_of(path, **options), "warnings")
    mended = scene_of(path, scale=36363.636, offset=-0.2)
    np.testing.assert_allclose(canvas(mended), ground(OLI), atol=STEP)
    assert not said(mended, "warnings")
    scaled = write_named(tmp_path / "scaled.tif", (10_000 * ground(OLI)).astype("u2"), [""] * 7)
    assert not said(scene_of(scaled), "warnings")


@pytest.mark.parametrize("kind", ["L30", "S30"])
def test_an_hls_granule(tmp_path, kind):
    bands = write_hls(tmp_path, kind)
    for named in (tmp_path, tmp_path / "HLS.*.tif"):
        scene = scene_of(named)
        np.testing.assert_allclose(canvas(scene), under(CLOUD, ground(bands)), atol=1e-6)
        assert scene.band_names == tuple(bands) and scene.wavelength.tolist() == list(bands.values())
        assert not said(scene, "warnings")


@pytest.mark.parametrize("kinds", [("L30", "S30"), ("S30", "L30")])
def test_hls_granules_of_both_kinds_share_bands_by_wavelength_and_not_by_name(tmp_path, kinds):
    for number, kind in enumerate(kinds):
        write_hls(tmp_path / str(number), kind, UTM @ Affine.translation(SHAPE[1] * number, 0))
    scene = scene_of(tmp_path / "?")
    np.testing.assert_allclose(canvas(scene), np.tile(under(CLOUD, ground(OLI)), (1, 2, 1)), atol=1e-6)
    assert "leaves out B05 at 704.1 nm" in said(scene, "warnings")
