"""Whole runs on multispectral inputs."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from scipy import ndimage

from tests.readers.builders import scene_of, write_geotiff
from tests.readers.library.builders import write_rows
from tests.readers.multispectral import CLOUD, DRONE, OLI, ground, landsat_counts, write_landsat, write_named
from tiledunmix import InputError, open_cube, pixel_posterior, unmix
from tiledunmix.readers.library import read_library
from tiledunmix.readers.library.resampling import resample

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::tiledunmix.UnmixingWarning")]
QUICK = {"chains": 1, "sample_size": 100, "burn_in": 10, "sweeps": 40, "quiet": True}
BLIND = QUICK | {"n_endmembers": 3, "model": "scaled", "start": "nfindr"}


def test_a_products_fit_serves_its_exported_counts_and_its_input_is_found_again(tmp_path, two_workers):
    write_landsat(product := tmp_path / "product")
    first = unmix(product, output=tmp_path / "out", client=two_workers, exclude="B1", **BLIND)
    assert np.array_equal(first.rmse.isnull(), CLOUD) and first.band_name.values[0] == "SR_B2"
    assert first.spectra.max() < 0.6 and open_cube(product).band_name.values[0] == "SR_B1"
    assert np.isfinite(pixel_posterior(first, product.rename(tmp_path / "moved"), [(0, 0)], draws=5)).all()
    export = write_named(tmp_path / "a.tif", landsat_counts(OLI)[..., ::-1], list(OLI)[::-1])
    options = {"like": first, "client": two_workers, "quiet": True, "output": tmp_path / "later"}
    second = unmix(export, scale=36363.636, offset=-0.2, **options)
    assert np.nanmean(np.abs(second.abundance.values - first.abundance.values)) < first.abundance_sd.mean()
    with pytest.raises(InputError, match="--offset was -0.2 and is now -0.1"):
        unmix(export, scale=36363.636, offset=-0.1, **options)


def test_a_fit_made_on_counts_is_not_used_on_reflectance(tmp_path, two_workers, capsys):
    counts = unmix([landsat_counts(OLI)] * 2, client=two_workers, **BLIND | {"quiet": False})
    assert "matched by position" in capsys.readouterr().err
    with pytest.raises(InputError, match="counts that still held their offset"):
        unmix(write_landsat(tmp_path), like=counts, client=two_workers, quiet=True)


def test_a_lazy_dataset_of_bands_gives_spectra_that_keep_their_bands_names(tmp_path, two_workers):
    bands = (
        xr.DataArray(ground(DRONE), {"band": list(DRONE)}, ("y", "x", "band")).to_dataset("band").chunk(x=9)
    )
    result = unmix(bands, output=tmp_path / "out", client=two_workers, **BLIND)
    assert result.band_name.values.tolist() == ["Blue", "Green", "Red", "RedEdge", "NIR"]
    other = scene_of(write_named(tmp_path / "a.tif", ground(DRONE), DRONE))
    expected = result.spectra.swap_dims(band="band_name").sel(band_name=list(DRONE))
    for name in ("endmembers.csv", "endmembers.sli"):
        (spectra,) = read_library(tmp_path / "out" / name, scene=other).groups
        np.testing.assert_allclose(resample(spectra, other).values, expected, 1e-6)


def test_half_of_a_landsat_scenes_polygons_tell_the_classes_of_the_rest(data_folder, tmp_path, two_workers):
    with rasterio.open(data_folder / "scenes/amazon_labels.tif") as file:
        labels, place = file.read(1), (file.transform, file.crs)
    taught = np.any([ndimage.label(labels == code)[0] % 2 for code in range(1, 5)], axis=0)
    library = write_geotiff(tmp_path / "half.tif", (labels * taught)[..., None], *place)
    write_rows(
        tmp_path / "half.csv", [("value", "name"), *enumerate(["cleared", "dry", "forest", "water"], 1)]
    )
    result = unmix(
        data_folder / "scenes/amazon.tif", library=library, classes="name", client=two_workers, quiet=True
    )
    tested = (labels > 0) & ~taught
    assert np.mean(result.abundance.values.argmax(axis=0)[tested] + 1 == labels[tested]) >= 0.97
