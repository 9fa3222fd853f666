import csv
from dataclasses import replace

import numpy as np
import pytest
import rasterio

from tests.results.writers.runs import HOSTILE_NAMES, Painted
from tiledunmix import open_result
from tiledunmix.grid import Grid
from tiledunmix.readers.library import known_spectra, read_library
from tiledunmix.results.writers.names import WRITTEN


def equal_shares(rows, columns):
    abundance = np.full((len(HOSTILE_NAMES), len(rows)), 1 / len(HOSTILE_NAMES))
    return {"abundance": abundance, "abundance_sd": abundance, "rmse": abundance[0]}


@pytest.fixture(scope="module", params=["wavelengths", "band numbers"])
def written(request, tmp_path_factory):
    output = tmp_path_factory.mktemp("spectra")
    painted = Painted(output, Grid(4, 4), equal_shares, names=HOSTILE_NAMES)
    bands = np.r_[2:14, 20:38]
    wavelength = 400.25 + 50 * bands if request.param == "wavelengths" else None
    painted.scene = replace(painted.scene, bands=bands, wavelength=wavelength)
    painted.finish()
    return output, painted.scene


@pytest.mark.parametrize("file", ["endmembers.csv", "endmembers.sli", "endmembers.hdr"])
def test_names_and_spectra_come_back_as_a_library(written, file):
    output, scene = written
    spectra = open_result(output).spectra.values
    known = known_spectra(read_library(output / file), scene, spectra.T.astype(np.float32))
    assert list(known.names) == HOSTILE_NAMES
    np.testing.assert_allclose(known.spectra, spectra, rtol=1e-6)


def test_the_table_has_a_row_per_band_and_no_formula(written):
    output, scene = written
    with (output / "endmembers.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[-7:-4] == ["'=1+1", "<script>alert(1)</script>", "a,b}"]
    assert [int(row[0]) for row in rows] == scene.bands.tolist()
    assert ("wavelength_nm" in header) == (scene.wavelength is not None)


def test_other_envi_readers_find_one_name_per_spectrum(written):
    header = (written[0] / "endmembers.hdr").read_text(encoding="utf-8")
    listed = header.partition("spectra names = {")[2].partition("}")[0]
    assert len(listed.split(",")) == len(HOSTILE_NAMES)


def test_names_stay_out_of_file_names(written):
    output = written[0]
    assert open_result(output).endmember.values.tolist() == HOSTILE_NAMES
    assert {path.name for path in output.iterdir()} <= set(WRITTEN)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_the_bands_of_a_cog_carry_the_exact_names(written):
    with rasterio.open(written[0] / "abundance.tif") as raster:
        assert list(raster.descriptions) == HOSTILE_NAMES
