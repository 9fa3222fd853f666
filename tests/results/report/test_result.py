import json
import shutil

import numpy as np
import pytest
import xarray as xr

from tiledunmix import InputError, __version__, open_cube, open_result
from tiledunmix.results.stored import group_of, summarise_result

BY_ENDMEMBER = ("abundance", "abundance_sd", "abundance_lower", "abundance_upper", "presence")


def test_plain_xarray_finds_the_documented_layout(run):
    result = xr.open_zarr(run.output / "result.zarr", consolidated=True)
    assert json.loads((run.output / "result.zarr" / ".zgroup").read_text()) == {"zarr_format": 2}
    assert {name: variable.dims for name, variable in result.data_vars.items()} == {
        **dict.fromkeys(BY_ENDMEMBER, ("endmember", "y", "x")),
        **dict.fromkeys(("brightness", "rmse", "unexplained"), ("y", "x")),
        **dict.fromkeys(("spectra", "spectra_sd"), ("endmember", "band")),
    }
    assert result.abundance.dtype == np.float32
    assert result.endmember.values.tolist() == run.names
    wavelength = open_cube(run.scene).wavelength.values
    assert result.band.values.tolist() == np.flatnonzero((wavelength < 1300) | (wavelength > 1500)).tolist()
    np.testing.assert_allclose(result.wavelength, wavelength[result.band])
    attributes = result.attrs
    assert (attributes["format_version"], attributes["tiledunmix_version"]) == (3, __version__)
    assert attributes["seed"] == attributes["settings"]["seed"] == 0
    assert isinstance(attributes["converged"], bool)


def test_the_recorded_shares_are_those_of_the_maps(run):
    result = open_result(run.output)
    area, abundance = result.attrs["area"], result.abundance.stack(pixel=("y", "x")).dropna("pixel")
    assert area["pixels"] == abundance.sizes["pixel"] < 32 * 48
    np.testing.assert_allclose(area["share"], abundance.mean("pixel"), rtol=1e-5)
    np.testing.assert_allclose(area["mean_sd"], result.abundance_sd.mean(("y", "x")), rtol=1e-5)
    largest = np.bincount(abundance.values.argmax(axis=0))
    np.testing.assert_allclose(area["dominant_share"], largest / area["pixels"])
    assert result.attrs["residual"]["median"] == pytest.approx(np.nanmedian(result.rmse), rel=0.01)


def test_the_quicklook_holds_three_bands_of_the_input(run):
    result = open_result(run.output)
    cube = open_cube(run.scene, window="4,0,32,48", scale=2).sel(band=result.attrs["quicklook_bands"])
    np.testing.assert_array_equal(group_of(result, "report").quicklook, cube.transpose("band", "y", "x"))


def test_the_traces_are_laid_out_for_arviz(run):
    tree = xr.open_datatree(run.output / "result.zarr", engine="zarr")
    assert tree.posterior.noise_sd.sizes == {"chain": 1, "draw": 300}
    chains = open_result(run.output, group="sample_posterior")
    assert chains.endmember_coordinates.dims == ("chain", "draw", "endmember", "dimension")
    assert chains.chain.values.tolist() == [0, 1]


def test_the_summary_is_json(run):
    summary = json.loads(json.dumps(summarise_result(run.output), allow_nan=False))
    assert (summary["endmembers"], summary["height"], summary["width"]) == (run.names, 32, 48)
    assert summary["maps"] == [*BY_ENDMEMBER, "brightness", "rmse", "unexplained"]


@pytest.mark.parametrize("opener", [open_result, summarise_result])
def test_what_is_no_result_is_refused_by_name(run, tmp_path, opener):
    with pytest.raises(InputError, match="no finished result"):
        opener(tmp_path / "absent")
    with pytest.raises(InputError, match="no finished result"):
        opener(run.output / "report.html")

    xr.Dataset({"a": ("x", [1])}).to_zarr(tmp_path / "other.zarr", zarr_format=2)
    with pytest.raises(InputError, match="not written by tiledunmix"):
        opener(tmp_path / "other.zarr")

    store = shutil.copytree(run.output / "result.zarr", tmp_path / "result.zarr")
    metadata = (store / ".zmetadata").read_text()
    for name in (".zmetadata", ".zattrs"):
        (store / name).write_text(
            (store / name).read_text().replace('"format_version": 3', '"format_version": 4')
        )
    with pytest.raises(InputError, match="has format 4"):
        opener(tmp_path)

    (store / ".zmetadata").write_text(metadata[:500])
    with pytest.raises(InputError, match="damaged"):
        opener(tmp_path)
