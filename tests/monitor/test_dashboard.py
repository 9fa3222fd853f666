import json
import re
from urllib.request import urlopen

import numpy as np
import pytest
from distributed import Client, LocalCluster

from tests.commands import TILEDUNMIX, running, wait_until
from tiledunmix.monitor import dashboard, dashboard_page
from tiledunmix.monitor.colours import SHADES
from tiledunmix.monitor.events import Progress
from tiledunmix.simulation import Recipe, built_in_materials, write_scene
from tiledunmix.simulation.materials import material_spectrum


@pytest.fixture(scope="module")
def scheduler():
    """A client of a scheduler without workers, whose pages lie under a prefix."""
    with (
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"http_prefix": "dask"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def shown(client):
    try:
        with urlopen(dashboard.link(client).replace("/tiledunmix", "/dask/tiledunmix.json")) as response:
            return json.load(response)
    except OSError:
        return {}


def test_two_runs_share_the_page_and_leave_nothing_behind(scheduler):
    with dashboard.attach(scheduler, "first") as first, dashboard.attach(scheduler, "second"):
        first(Progress("tiled sweeps", 3, 10, {"noise": 0.5, "spectra": np.eye(2), "names": ("a", "b")}))
        wait_until(lambda: len(runs := shown(scheduler)) == 2 and runs["first"]["done"], "both runs show", 30)
        run = shown(scheduler)["first"]
    assert (run["stage"], run["trace"], run["spectra"]) == ("tiled sweeps", [[3, 0.5]], [[1, 0], [0, 1]])
    assert shown(scheduler) == {}


def test_a_killed_drivers_run_leaves_the_page(scheduler, monkeypatch):
    scheduler.run_on_scheduler(dashboard_page.install)
    scheduler.sync(scheduler.scheduler.tiledunmix, run_id="killed", snapshot={})
    assert "killed" in shown(scheduler)
    monkeypatch.setattr(dashboard_page, "FORGET_AFTER", 0)
    assert shown(scheduler) == {}


def test_the_page_gets_the_colours_that_the_result_will_have():
    wavelength, view = np.linspace(400, 2500, 30), dashboard.RunView()
    view(Progress("sample", 0, 4, {"wavelength": wavelength}))
    assert view.snapshot()["colours"] == []
    spectra = np.array([material_spectrum(name, wavelength) for name in ("water", "grass")])
    view(Progress("endmember chain", 1, 9, {"spectra": spectra}))
    assert view.snapshot()["colours"] == [SHADES["water"][0], SHADES["vegetation"][0]]


def test_the_noise_trace_spans_a_long_run_in_bounded_memory():
    view = dashboard.RunView()
    for sweep in range(20_000):
        view(Progress("tiled sweeps", sweep, 20_000, {"noise": 1 / (1 + sweep)}))
    sweeps, noise = np.transpose(view.snapshot()["trace"])
    assert dashboard.TRACE_POINTS / 2 <= len(sweeps) <= dashboard.TRACE_POINTS
    assert sweeps[0] == 0
    assert sweeps[-1] > 19_900
    np.testing.assert_array_equal(noise, 1 / (1 + sweeps))


@pytest.mark.slow
def test_the_page_follows_a_real_run_in_a_browser(browser, tmp_path):
    hostile = "<img src=x onerror=alert(1)>"
    files = write_scene(tmp_path / "scene.hdr", Recipe(60, 60), built_in_materials(3, 80))
    files.endmembers.write_text(files.endmembers.read_text().replace("soil", hostile))
    options = ["-n", 3, "--library", files.endmembers, "--exclude", "1340-1500", "--sweeps", 100_000]
    command = [*TILEDUNMIX, "run", files.scene, "-o", tmp_path / "out", "--workers", 1, "--dashboard-port", 0]
    log = tmp_path / "log"

    def read(selector, what="textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(element => element.{what})"
        return browser.execute_script(script, selector)

    def sweeps_done():
        return int(read(".steps")[0].split()[0].replace(",", ""))

    with running([*command, *options], log):
        link = wait_until(lambda: re.search(r"http://127\.0\.0\.1:\d+/tiledunmix", log.read_text()), "a link")
        wait_until(lambda: browser.get(link[0]) or browser.title == "tiledunmix", "the page is there", 60)
        browser.get_log("browser")
        wait_until(lambda: read("[aria-current]") == ["tiled sweeps"], "the page shows the tiled stage")
        before, trace = sweeps_done(), read(".noise path", "outerHTML")
        wait_until(lambda: sweeps_done() > before + 1000 and read(".rate") != ["–"], "the page moves on")
        browser.save_screenshot(tmp_path / "dashboard.png")

        assert read(".noise path", "outerHTML") not in ([], trace)
        assert float(read(".rate")[0]) > 0
        assert re.fullmatch(r"\d.* (s|min)", read(".remaining")[0])
        assert len(read(".spectra path")) == 3
        assert hostile in read(".legend li")
        assert browser.get_log("browser") == []

        browser.get(link[0].replace("tiledunmix", "status"))
        assert link[0] in read(".navbar a", "href")
        browser.get("about:blank")
