import base64
import io
import json
import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from tests.results.writers.runs import QUICK, Painted, unmix_here
from tiledunmix import open_result
from tiledunmix.grid import Grid
from tiledunmix.monitor.colours import SPARE, blend
from tiledunmix.results.palette import colours_of
from tiledunmix.results.report.panels import composite_panel, make_panels
from tiledunmix.results.report.plots import Line, Plot
from tiledunmix.results.report.svg import as_svg
from tiledunmix.results.writers.export import write_report
from tiledunmix.simulation import simulate

SECTIONS = "verdict spectra scene abundance abundance_sd presence residual count diagnostics settings"


def test_the_report_is_rebuilt_from_the_store_alone(run, tmp_path):
    shutil.copytree(run.output / "result.zarr", tmp_path / "result.zarr")
    assert write_report(tmp_path) == (tmp_path / "report.html").as_posix()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page == (run.output / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert "tiledunmix view DIR" in page


def test_the_page_opens_with_the_composite_and_the_shares(run):
    result, page = open_result(run.output), (run.output / "report.html").read_text(encoding="utf-8")
    answer = page[page.index("<body") : page.index("What the verdict rests on")]
    area, colours = result.attrs["area"], colours_of(result)
    for colour, lower, upper in zip(colours, area["share_lower"], area["share_upper"], strict=True):
        assert colour in answer and f"{lower:.1%} to {upper:.1%}" in answer
    (image,) = re.findall('image/png;base64,([^"]*)', answer)
    shown = np.array(Image.open(io.BytesIO(base64.b64decode(image))), int)
    # The page's images have 64 levels.
    assert np.abs(shown - blend(result.abundance.values, colours)).max() <= 3


def test_a_chart_is_sound_svg_whose_marks_lie_where_its_axes_say():
    x, y = np.array([0.0, 10, np.nan, 30, 40]), np.array([0.0, 2, np.nan, 4, 4])
    plot = Plot("x", "y", lines=[Line(x, y, "#123456")], legend=[("<a> & b", "#123456")])
    root = ElementTree.fromstring(as_svg([plot]))
    texts = {(text.text, text.get("text-anchor")): text for text in root.findall(".//{*}text")}
    assert ("<a> & b", "start") in texts
    across = {value: int(texts[str(value), "middle"].get("x")) for value in (0, 10, 30, 40)}
    down = {value: int(texts[str(value), "end"].get("y")) for value in (0, 2)}
    (path,) = root.findall(".//{*}path[@stroke='#123456']")
    first, second = ([*map(int, re.findall(r"-?\d+", run))] for run in path.get("d").split("M")[1:])
    assert (first[0], *first[2:]) == (across[0], across[10] - across[0], down[2] - down[0])
    assert (second[0], *second[2:]) == (across[30], across[40] - across[30], 0)


@pytest.mark.slow
def test_the_paper_model_has_no_presence_and_saturated_pixels_are_pointed_out(tmp_path):
    cube = simulate(endmembers=3, bands=40, height=40, width=40, abundances="dirichlet", brightness_sd=0).cube
    cube[7, 10:15] = np.minimum(4 * cube[7, 10:15], 1)
    unmix_here(cube, tmp_path, replace(QUICK, model="paper"))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    result = open_result(tmp_path)
    residual = result.attrs["residual"]
    np.testing.assert_array_equal(result.unexplained, result.rmse >= residual["threshold"])
    assert f"do not explain {int(result.unexplained.sum())} pixels" in " ".join(result.attrs["notes"])
    assert {(pixel["row"], pixel["column"]) for pixel in residual["worst"]} == {(7, n) for n in range(10, 15)}
    assert 'id="unexplained"' in page
    assert "(7,&nbsp;12)" in page
    assert "Presence" not in page
    assert not (tmp_path / "presence.tif").exists()


@pytest.mark.slow
@pytest.mark.parametrize("bands", [500, 4096])
def test_the_page_stays_under_10_mb_at_its_worst(tmp_path, bands):
    """The most endmembers, with noise for spectra, plus noise for maps at the size a vast scene gives."""
    rng = np.random.default_rng(0)

    def noise(rows, columns):
        stack = rng.random((16, len(rows)), np.float32)
        by_endmember = {"abundance": stack / stack.sum(axis=0), "abundance_sd": stack / 2, "presence": stack}
        return by_endmember | dict.fromkeys(("brightness", "rmse"), stack[0])

    painted = Painted(tmp_path, Grid(4, 4), noise, names=[f"e{index}" for index in range(16)])
    painted.scene = replace(painted.scene, bands=np.arange(bands))
    spectra, deviations = rng.random((2, 16, bands))
    painted.outcome = replace(painted.outcome, spectra=spectra, spectra_sd=deviations / 10)
    painted.finish(map)
    size = (tmp_path / "report.html").stat().st_size

    for name, layers in {
        "quicklook": (3,),
        "abundance": (16,),
        "abundance_sd": (16,),
        "presence": (16,),
    }.items():
        size += base64_size(name, layers, rng)
    size += 3 * base64_size("brightness", (), rng)
    assert 7e6 < size < 1e7


def base64_size(name, layers, rng):
    class VastNoise:
        shape = (*layers, 10**6, 10**6)

        def __getitem__(self, key):
            return rng.random((*layers, *(len(range(10**6)[part]) for part in key[1:])), np.float32)

    panels = list(make_panels(name, VastNoise(), 1, SPARE)[0])
    if name == "abundance":
        whole = sum(panel.values**8 for panel in panels)
        panels.append(composite_panel([replace(own, values=own.values**8 / whole) for own in panels], SPARE))
    return sum(len(panel.png()) for panel in panels) * 4 / 3


@pytest.mark.slow
@pytest.mark.parametrize("width", [1366, 360])
def test_the_page_shows_offline_in_a_browser(run, browser, width):
    metrics = {"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": width < 600}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        browser.get("about:blank")
        browser.get_log("performance"), browser.get_log("browser")
        address = (run.output / "report.html").as_uri()
        browser.get(address)

        def each(selector, value):
            script = f"return [...document.querySelectorAll(arguments[0])].map(element => {value})"
            return browser.execute_script(script, selector)

        assert browser.get_log("browser") == []
        events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
        requested = [
            e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
        ]
        assert {url for url in requested if not url.startswith("data:")} == {address}

        assert each("section", "element.id") == SECTIONS.split()
        assert each("html", "element.scrollWidth <= element.clientWidth") == [True]
        assert each("img", "element.naturalWidth > 0 && element.width >= 150") == [True] * (13 + 7)
        first_screen = "#standing, #composite img, #shares table"
        assert each(first_screen, "element.getBoundingClientRect().bottom <= innerHeight") == [True] * 3
        assert each("h1", "element.textContent") == [run.scene.name]
        assert each("#abundance bdi", "element.textContent") == run.names
        assert each("script", "element.src") == []

        image = browser.find_element("css selector", "#presence img")
        small = image.size["width"]
        image.click()
        assert image.size["width"] > 1.8 * small
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
