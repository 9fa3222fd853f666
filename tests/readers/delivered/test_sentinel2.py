import fsspec
import numpy as np
import pytest
from affine import Affine

from tests.readers.builders import UTM, canvas, said, scene_of, values_of
from tests.readers.multispectral import AT_20_M, CLOUD, MSI, SHAPE, ground, under, write_named, write_safe
from tiledunmix import InputError
from tiledunmix.readers.record import Record, record_of

AS_DELIVERED = {
    10: ["B02", "B03", "B04", "B08", "WVP"],
    20: ["B02", "B03", "B04", "B05", "B06", "B07", "B8A", "B11", "B12", "SCL"],
    60: ["B01", "B02", "B09", "B12", "SCL"],
}


@pytest.fixture(scope="module")
def product(tmp_path_factory):
    return write_safe(tmp_path_factory.mktemp("safe"), resolutions=AS_DELIVERED)


@pytest.mark.parametrize("baseline", ["03.01", "05.10"])
def test_a_safe_its_metadata_or_its_bands_give_reflectance(tmp_path, baseline):
    product = write_safe(tmp_path, baseline)
    for named in (product, product / "MTD_MSIL2A.xml", product / "GRANULE/*/IMG_DATA/R20m"):
        scene = scene_of(named)
        np.testing.assert_allclose(canvas(scene), under(CLOUD, ground(AT_20_M)), atol=1e-6)
        assert scene.band_names == tuple(AT_20_M) and scene.wavelength.tolist() == list(AT_20_M.values())
        assert scene.grid.transform == UTM and not said(scene, "warnings")
    bands = product / "GRANULE/*/IMG_DATA/R20m/*_B*.jp2"
    np.testing.assert_allclose(values_of(bands), ground(AT_20_M), atol=1e-6)
    np.testing.assert_allclose(values_of(bands, scale=10_000), ground(AT_20_M), atol=1e-6)


def test_three_resolutions_are_brought_to_that_of_most_bands(product):
    bands = {name: centre for name, centre in MSI.items() if name not in ("B09", "B10")}
    expected = ground(bands)
    expected[..., 0] = expected[::3, ::3, 0].repeat(3, 0).repeat(3, 1)
    scene = scene_of(product)
    assert scene.band_names == tuple(bands) and scene.grid.transform == UTM
    np.testing.assert_allclose(canvas(scene), under(CLOUD, expected), atol=1e-6)
    np.testing.assert_allclose(values_of(product, window="1:11,2:7"), canvas(scene)[1:11, 2:7])
    np.testing.assert_array_equal(canvas(Record(record_of(scene)).scene([str(product)], [])), canvas(scene))
    assert "B08 is averaged" in said(scene) and "B01 is repeated" in said(scene)
    assert scene_of(product, exclude="B1,B09,nir").band_names == tuple(AT_20_M)[1:]


def test_the_10_m_bands_keep_their_grid_under_the_20_m_flags(product):
    folder = product / "GRANULE/*/IMG_DATA"
    hidden = CLOUD.repeat(2, 0).repeat(2, 1)
    for inputs, mask in (
        ([folder / "R10m", folder / "R20m/*SCL*"], None),
        (folder / "R10m", folder / "R20m/*SCL*"),
    ):
        values = values_of(inputs, mask=mask)
        assert values.shape == (24, 36, 4) and np.array_equal(np.isnan(values[..., 0]), hidden)


def test_each_product_of_a_mosaic_has_its_own_offset(tmp_path):
    write_safe(tmp_path, "03.01", day=20210704)
    write_safe(tmp_path, "05.10", transform=UTM @ Affine.translation(SHAPE[1], 0))
    expected = np.tile(ground(AT_20_M), (1, 2, 1))
    np.testing.assert_allclose(values_of(tmp_path / "*.SAFE/GRANULE/*/*/*/*_B*.jp2"), expected, atol=1e-6)
    np.testing.assert_allclose(values_of(tmp_path / "*.SAFE"), under(np.tile(CLOUD, 2), expected), atol=1e-6)


def test_a_product_is_read_from_a_url(product):
    fsspec.filesystem("memory").put(str(product), "/bucket/tile.SAFE", recursive=True)
    np.testing.assert_array_equal(values_of("memory://bucket/tile.SAFE"), values_of(product))


def test_metadata_that_is_damaged_or_absent_is_not_passed_over(tmp_path):
    metadata = write_safe(tmp_path) / "MTD_MSIL2A.xml"
    text = metadata.read_text()
    for damaged in (text[:-40], text.replace("BOA_ADD", "X"), text.replace("BOA_QUANT", "X")):
        metadata.write_text(damaged)
        with pytest.raises(InputError, match="MTD_MSIL2A.xml is damaged"):
            scene_of(metadata.parent)
    metadata.unlink()
    assert "--scale 10000 --offset -0.1" in said(scene_of(tmp_path / "**/*.jp2"), "warnings")


@pytest.mark.parametrize(
    ("offset", "remedy"), [(1000, "--scale 10000 --offset -0.1;"), (0, "Give --scale 10000.")]
)
def test_the_remedy_for_exported_counts_follows_their_darkest(tmp_path, offset, remedy):
    path = write_named(tmp_path / "export.tif", (10_000 * ground(AT_20_M) + offset).round(), AT_20_M)
    assert remedy in said(scene_of(path), "warnings")
    assert not said(scene_of(path, scale=10_000, offset=-0.1 if offset else None), "warnings")
