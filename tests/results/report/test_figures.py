import io
import shutil

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex

from tiledunmix import InputError, figures, open_result
from tiledunmix.monitor.colours import blend
from tiledunmix.results.palette import colours_of
from tiledunmix.results.pixels import pixel_posterior
from tiledunmix.results.stored import load_result

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


@pytest.fixture(scope="module")
def result(run, tmp_path_factory):
    """In memory, with its directory gone, as `unmix` gives it when there is no output."""
    copy = shutil.copytree(run.output, tmp_path_factory.mktemp("figures") / "out")
    loaded = load_result(copy)
    shutil.rmtree(copy)
    return loaded


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def test_spectra_break_at_dropped_bands_and_keep_their_colours(result):
    lines = drawn(figures.spectra(result)).axes[0].lines
    assert [to_hex(line.get_color()) for line in lines] == colours_of(result)
    for line, spectrum in zip(lines, result.spectra.values, strict=True):
        x, y = line.get_data()
        (gap,) = np.flatnonzero(np.isnan(y))
        assert x[gap - 1] < 1300 < 1500 < x[gap + 1]
        np.testing.assert_array_equal(np.delete(y, gap), spectrum)


def test_maps_show_the_stored_values(run, result):
    for source in (result, run.output):
        images = [axes.images[0].get_array() for axes in drawn(figures.maps(source, "presence")).axes]
        np.testing.assert_array_equal(np.ma.stack(images).filled(np.nan), result.presence)
    for name in ("quicklook", "unexplained", "rmse"):
        assert drawn(figures.maps(result, name)).axes[0].images[0].get_size() == (32, 48)


def test_the_other_charts_show_the_stored_values(result):
    bars = drawn(figures.shares(result)).axes[0].patches
    np.testing.assert_allclose([bar.get_width() / 100 for bar in bars], result.attrs["area"]["share"])
    assert len(drawn(figures.simplex(result)).axes[0].collections[0].get_offsets()) == 3
    eigenvalues = drawn(figures.endmember_count(result)).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(eigenvalues[:3], result.attrs["evidence"]["eigenvalues"][:3])
    assert [len(axes.lines) for axes in drawn(figures.traces(result)).axes] == [2 * 5, 5]


def test_the_pixel_figure_has_a_histogram_for_each_pixel_and_endmember(run, result):
    draws = pixel_posterior(result, run.scene, [(10, 20), (20, 30)], draws=300)
    counts = [sum(bar.get_height() for bar in axes.patches) for axes in drawn(figures.pixel(draws)).axes]
    assert counts == ((draws > 0) & (draws < 1)).sum("draw").values.T.ravel().tolist()
    alone = figures.pixel(draws.isel(pixel=0))
    assert [to_hex(axes.patches[0].get_facecolor()) for axes in alone.axes] == colours_of(result)


def test_requests_that_cannot_be_drawn_are_refused(run):
    with pytest.raises(InputError, match="Choose from abundance,"):
        figures.maps(run.output, "abundances")
    with pytest.raises(InputError, match="own endmembers"):
        figures.spectra(open_result(run.output).assign_coords(endmember=list("abc")))


@pytest.mark.parametrize("chosen", [[2, 0], 1])
def test_selected_endmembers_keep_their_colours_and_values(result, chosen):
    cut, places = result.isel(endmember=chosen), np.atleast_1d(chosen)
    colours = [colours_of(result)[place] for place in places]
    assert [to_hex(line.get_color()) for line in figures.spectra(cut).axes[0].lines] == colours
    shares = [bar.get_width() / 100 for bar in figures.shares(cut).axes[0].patches]
    np.testing.assert_allclose(shares, np.array(result.attrs["area"]["share"])[places])
    shown = figures.maps(cut, "composite").axes[0].images[0].get_array()
    np.testing.assert_allclose(255 * shown, blend(result.abundance.values[places], colours), atol=0.01)
