"""The viewer as a user works it, in Chromium."""

import os
import re
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import s3fs
from moto.server import ThreadedMotoServer
from selenium.webdriver import ActionChains

from tests.commands import TILEDUNMIX, running, wait_until
from tests.runs import run
from tests.viewer.driving import Page
from tiledunmix import open_result
from tiledunmix.monitor.colours import blend, endmember_ramp
from tiledunmix.results.palette import colours_of
from tiledunmix.simulation import simulate
from tiledunmix.viewer.server import HOST, serving
from tiledunmix.viewer.subject import Subject

pytestmark = pytest.mark.slow


@contextmanager
def opened(browser, port):
    browser.get("about:blank")
    browser.get_log("browser")
    try:
        yield Page(browser, port)
        assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    finally:
        browser.get("about:blank")


@contextmanager
def tunnel(port):
    """Another port that leads to this one, as `ssh -L` makes it."""

    def carry(source, target):
        with suppress(OSError):
            while content := source.recv(2**16):
                target.sendall(content)
            target.shutdown(socket.SHUT_WR)

    def forward(near, *_):
        with socket.create_connection((HOST, port)) as far:
            threading.Thread(target=carry, args=[near, far], daemon=True).start()
            carry(far, near)

    with socketserver.ThreadingTCPServer((HOST, 0), forward) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


def composite_at(result, row, column, colours=None):
    fractions = result.abundance.values[:, row : row + 1, column : column + 1]
    return blend(fractions, colours or colours_of(result))[0, 0, :3].tolist()


def spectrum(page, name):
    return np.array(page.run("return [...model('spectrum').data[arguments[0]]]", name), float)


def assert_click_gives_stored_fractions(page, result, row, column):
    page.click(row, column)
    assert page.text("place").splitlines()[0] == f"Row {row}, column {column}"
    stored = result[["abundance", "abundance_lower", "abundance_upper"]].isel(y=row, x=column).to_array().T
    shown = re.findall(r"(\d\.\d{3})\s+(\d\.\d{3})–(\d\.\d{3})", page.text("fractions"))
    assert shown == [tuple(f"{value:.3f}" for value in own) for own in stored.values]


def assert_click_gives_place_and_spectrum(page, scene, row, column):
    page.wait("model('spectrum').data.measured.some(isFinite)")
    with rasterio.open(scene) as raster:
        measured, (x, y) = raster.read()[:, row, column], raster.xy(row, column)
    assert f"x {x:.2f}, y {y:.2f}" in page.text("place")
    np.testing.assert_array_equal(spectrum(page, "measured"), measured)
    assert 0 < np.linalg.norm(spectrum(page, "fit") - measured) < 0.1 * np.linalg.norm(measured)


def test_zooming_layers_and_a_click_on_a_rotated_flight_line(browser, line):
    result = open_result(line).load()
    with serving(Subject(line), 0) as port, opened(browser, port) as page:
        assert page.pixels_across() > 300
        assert page.run("return view('north').shadow_el.querySelector('i').style.rotate") == "30deg"
        page.zoom(400, 22, 25)
        for row, column in ((400, 22), (397, 25), (404, 19)):
            assert page.colour_at(row, column) == composite_at(result, row, column)

        page.choose("Fraction", "endmember 2")
        table = endmember_ramp(colours_of(result)[1]).table()
        level = round(float(result.abundance[1, 397, 25]) * (len(table) - 1))
        assert page.colour_at(397, 25) == table[level].tolist()
        assert page.text("legend").startswith("Fraction of endmember 2")

        assert_click_gives_stored_fractions(page, result, 402, 20)
        assert_click_gives_place_and_spectrum(page, line.with_name("line.tif"), 402, 20)

        page.choose("Composite")
        (locator,) = page.run("return [view('locator').el]")
        ActionChains(browser, duration=0).click(locator).perform()
        page.wait("model('map').y_range.start > -300 && sharp()")
        assert page.colour_at(265, 22) == composite_at(result, 265, 22)


def test_a_south_up_map_is_not_mirrored(browser, unbroken):
    subject, result = Subject(unbroken), open_result(unbroken).load()
    grid = subject.maps.grid
    subject.maps.grid = replace(grid, transform=grid.transform @ rasterio.Affine.scale(1, -1))
    with serving(subject, 0) as port, opened(browser, port) as page:
        assert page.run("return point(50, 25)[1] < point(10, 25)[1]")
        assert page.colour_at(50, 25) == composite_at(result, 50, 25)
        assert_click_gives_stored_fractions(page, result, 50, 25)


def test_merging_through_a_tunnel_keeps_names_as_text(browser, unbroken, scene):
    name, result = "<img src=x onerror=alert(1)> $$x^2$$", open_result(unbroken).load()
    with serving(Subject(unbroken), 0) as port, tunnel(port) as near, opened(browser, near) as page:
        assert_click_gives_stored_fractions(page, result, 10, 25)
        assert_click_gives_place_and_spectrum(page, scene.with_suffix(".img"), 10, 25)
        page.name(1, name)
        page.name(3, name)
        page.wait("!text('legend').includes('endmember 3')")

        colours = colours_of(result)
        colours[0] = colours[2] = colours[max((0, 2), key=result.attrs["area"]["share"].__getitem__)]
        for place in ((40, 20), (30, 30), (55, 25)):
            assert page.colour_at(*place) == composite_at(result, *place, colours)
        assert f"{name}=1,3" in page.text("command") and name in page.text("legend")
        total = float(result.abundance[[0, 2], 10, 25].sum())
        assert re.search(rf"{re.escape(name)}\s+{total:.3f}\s+endmember 1", page.text("fractions"))

        page.name(2, name)
        assert "Keep two names" in page.text("command")


def test_without_the_input_or_a_grid_all_but_the_measured_spectra_show(browser, two_workers, tmp_path):
    np.save(tmp_path / "cube.npy", simulate(3, 24, height=20, width=30).cube)
    run(tmp_path / "cube.npy", tmp_path / "out", two_workers)
    (tmp_path / "cube.npy").unlink()
    result = open_result(tmp_path / "out").load()
    with serving(Subject(tmp_path / "out"), 0) as port, opened(browser, port) as page:
        page.wait_for_text("warning", "cube.npy, has moved or changed")
        assert_click_gives_stored_fractions(page, result, 3, 27)
        assert np.isnan(spectrum(page, "measured")).all() and np.isfinite(spectrum(page, "fit")).all()
        assert "--input" in page.text("warning")

        (tmp_path / "out/result.zarr/report/quicklook/0.0.0").write_bytes(b"damaged")
        page.choose("Quick-look")
        assert "quicklook is damaged" in page.text("legend")


@pytest.fixture
def on_s3(line, tmp_path):
    """The environment in which the line and its result are in s3://viewed, on a server on loopback."""
    server = ThreadedMotoServer(HOST, 0, verbose=False)
    server.start()
    endpoint = f"http://{HOST}:{server.get_host_and_port()[1]}"
    s3 = s3fs.S3FileSystem(key="made-up", secret="made-up", endpoint_url=endpoint)
    s3.mkdir("viewed")
    s3.put(line.parent.as_posix() + "/", "viewed", recursive=True)
    settings = dict.fromkeys(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"], "made-up")
    settings |= dict.fromkeys(["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"], str(tmp_path / "none"))
    settings |= {"FSSPEC_S3_ENDPOINT_URL": endpoint, "AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": HOST}
    yield os.environ | settings
    server.stop()


def test_the_command_shows_a_result_on_s3(browser, line, on_s3, tmp_path):
    words, log = ["s3://viewed/out", "--input", "s3://viewed/line.tif", "--port", 0], tmp_path / "log"
    with running([*TILEDUNMIX, "view", *words, "--no-browser", "--debug"], log, env=on_s3) as process:
        wait_until(lambda: "Ctrl-C" in log.read_text() or process.poll(), "the viewer has started")
        with opened(browser, re.search(r"at http://127\.0\.0\.1:(\d+)/", log.read_text())[1]) as page:
            page.zoom(100, 22, 40)
            assert_click_gives_stored_fractions(page, open_result(line), 100, 22)
            assert_click_gives_place_and_spectrum(page, line.with_name("line.tif"), 100, 22)
    # The locator is drawn from an overview.
    assert "were not read" not in log.read_text()
