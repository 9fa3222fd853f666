import gc
import os
import shutil
from pathlib import Path

import pytest

from tiledunmix.model.catalogue import precompilations
from tiledunmix.model.options import CLASS_MODEL
from tiledunmix.pipeline.compiling import compile_kernels
from tiledunmix.zarr_loop import keep_zarr_awake

pytest_plugins = ["tests.run_fixtures"]
os.environ["MPLBACKEND"] = "agg"  # On a desktop, figures would open windows.
keep_zarr_awake()  # Some tests write stores of their own first.
gc.set_threshold(100_000)  # As in the command line: the libraries make many lasting objects.


def pytest_sessionstart(session):
    """Left to the tests, each process of `pytest -n` would compile the same kernels."""
    if getattr(session.config.option, "numprocesses", None) and not hasattr(session.config, "workerinput"):
        compile_kernels([*precompilations("scaled"), *precompilations(CLASS_MODEL)], lambda event: None)


@pytest.fixture(scope="session")
def data_folder():
    """Real scenes, sensor files and libraries, which the project does not ship."""
    folder = os.environ.get("TILEDUNMIX_DATA")
    if not folder:
        pytest.skip("TILEDUNMIX_DATA does not name the folder of real scenes")
    return Path(folder)


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    """Headless Chromium, with its console log kept and no way to any host but this one."""
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Needs chromium and chromedriver on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    for argument in (
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--window-size=1280,900",
        f"--user-data-dir={tmp_path_factory.mktemp('chromium')}",
    ):
        options.add_argument(argument)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium does not start as root without it
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


@pytest.fixture(scope="module")
def current_client():
    """A small cluster in this process, which runs that name no cluster will use."""
    from distributed import Client

    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **local) as client:
        yield client
