"""The files, the report and the figures of a table of spectra."""

import csv
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from tiledunmix import InputError, figures, label, open_result, unmix, validate
from tiledunmix.model.mixing import Hapke
from tiledunmix.results.report.samples import MOST_LISTED, about_samples
from tiledunmix.results.writers import sample_table
from tiledunmix.results.writers.export import export
from tiledunmix.simulation.materials import material_spectrum

pytestmark = pytest.mark.filterwarnings("ignore::tiledunmix.UnmixingWarning")

WAVELENGTH = np.linspace(450, 2450, 30)
MINERALS = ["olivine", "pyroxene", "kaolinite"]
NAMES = ["=1+1", 'a, "b"\nc', "<i>é pixel", "lost", "gone", *(f"mix {number}" for number in range(145))]
BRIEF = {"fix_endmembers": True, "model": "scaled", "chains": 1, "burn_in": 5, "sweeps": 50, "quiet": True}


def unmix_powders(rows, output, client, **options):
    rng, law = np.random.default_rng(0), Hapke(30, 0)
    pure = np.array([material_spectrum(name, WAVELENGTH) for name in MINERALS])
    spectra = law.from_linear(rng.dirichlet([3, 3, 3], rows) @ law.to_linear(pure))
    spectra += rng.normal(0, 0.001, spectra.shape)
    spectra[3:5] = np.nan
    table, library = pd.DataFrame(spectra, NAMES[:rows], WAVELENGTH), pd.DataFrame(pure, MINERALS, WAVELENGTH)
    unmix(table, library=library, output=output, client=client, **BRIEF, **options)
    return output


@pytest.fixture(scope="module")
def linear(two_workers, tmp_path_factory):
    return unmix_powders(len(NAMES), tmp_path_factory.mktemp("table"), two_workers)


def rows_of(folder):
    with (folder / "abundance.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def words_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return " ".join(re.sub("<[^>]*>", " ", page[page.index("<body") :]).split())


def test_a_table_gets_a_row_for_each_sample_and_no_cog(linear):
    result, (headings, *rows) = open_result(linear), rows_of(linear)
    endings = ("", "_sd", "_lower", "_upper")
    assert headings == [
        "sample",
        *(name + end for name in MINERALS for end in endings),
        "rmse",
        "unexplained",
    ]
    assert [row[0] for row in rows] == ["'=1+1", *NAMES[1:]]
    assert rows[3][1:] == [""] * 14
    stored = [result[f"abundance{end}"].sel(endmember=name) for name in MINERALS for end in endings]
    values = [[float(cell or "nan") for cell in row[1:]] for row in rows]
    np.testing.assert_allclose(values, np.hstack([*stored, result.rmse, result.unexplained]), rtol=1e-5)
    assert not list(linear.glob("*.tif*"))
    assert (linear / "abundance.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_validate_reads_it_as_a_reference(linear):
    errors = validate(linear, linear / "abundance.csv")
    assert errors.samples.tolist() == [len(NAMES) - 2] * 3 and errors.mae.max() < 1e-6


@pytest.mark.slow
def test_label_and_export_write_it_too_and_refuse_a_damaged_copy(linear, tmp_path, monkeypatch):
    label(linear, {"@dunite": ["olivine"]}, output=tmp_path / "named", quiet=True)
    headings, *rows = rows_of(tmp_path / "named")
    assert headings[1:3] == ["'@dunite", "'@dunite_sd"] and rows == rows_of(linear)[1:]

    monkeypatch.setattr(sample_table, "_ROWS_AT_ONCE", 64)
    store = shutil.copytree(linear / "result.zarr", tmp_path / "copy/result.zarr")
    assert (store.parent / "abundance.csv").as_posix() in export(store)
    assert rows_of(store.parent) == rows_of(linear)
    (store / "abundance_sd" / "0.0.0").unlink()
    with pytest.raises(InputError, match="damaged"):
        export(store)


def test_the_report_lists_some_samples_and_their_fits_and_speaks_of_no_map(linear):
    result, words = open_result(linear), words_of(linear)
    page = (linear / "report.html").read_text(encoding="utf-8")
    first = result.isel(y=2, x=0, endmember=0)
    bounds = [float(first[name]) for name in ("abundance", "abundance_lower", "abundance_upper")]
    assert "&lt;i&gt;é pixel {:.3f} {:.3f} to {:.3f}".format(*bounds) in words
    assert words.count("This sample was left out") == 2
    assert page.count('class="stack"') == MOST_LISTED - 2
    fits = re.findall('alt="Measured and fitted: ([^"]*)"', page)
    assert len(fits) == 24 and fits[0] == NAMES[np.nanargmax(result.rmse.values)]
    assert "image/png" not in page
    prose = words[: words.index("Settings and timings")].replace("é pixel", "")
    assert not re.findall(r"\b(?:pixel|ground|scene|map)s?\b", prose)


@pytest.mark.slow
def test_the_report_advises_the_intimate_law_and_then_says_what_its_fractions_are(
    linear, two_workers, tmp_path
):
    assert "in doubt: the materials seem to mix as grains do, so try --mixing intimate" in words_of(linear)
    assert "cross-section" not in words_of(linear)
    words = words_of(unmix_powders(1, tmp_path, two_workers, mixing="intimate"))
    assert "shares of grain cross-section, until tiledunmix calibrate" in words and ", 1 sample " in words


def test_a_message_is_reworded_for_samples_but_its_names_are_not():
    message = (
        "“red pixel” of my/scene.csv leaves 9 pixels of the scene. The worst is at row 1, column 0, alas."
    )
    reworded = "“red pixel” of my/scene.csv leaves 9 samples of the table. The worst is “scene 2”, alas."
    assert about_samples(np.array(["a", "scene 2"]), message) == reworded


def test_the_figure_of_a_map_has_a_bar_for_each_sample(linear):
    result = open_result(linear).isel(y=slice(5, 9))
    try:
        for name in ("abundance", "composite"):
            panels = figures.maps(result, name).axes
            widths = [bar.get_width() for axes in panels for bar in axes.patches]
            np.testing.assert_allclose(widths, result.abundance.values.ravel(), atol=1e-6)
            assert [text.get_text() for text in panels[0].get_yticklabels()] == NAMES[5:9]
    finally:
        pyplot.close("all")
    with pytest.raises(InputError, match="no map 'quicklook'"):
        figures.maps(result, "quicklook")
