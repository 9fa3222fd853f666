"""Installed outside the checkout, with only its declared dependencies, the package runs the demo."""

import sys

import pytest
import xarray as xr

from tests.commands import ROOT, succeed
from tiledunmix import open_result

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True, scope="module")
def nothing_from_the_checkout():
    with pytest.MonkeyPatch.context() as patch:
        for name in ("PYTHONPATH", "NUMBA_CACHE_DIR"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture(scope="module")
def tools(tmp_path_factory):
    """An environment with the pins of the Docker image, made as the Dockerfile makes it."""
    folder = tmp_path_factory.mktemp("environment")
    succeed(sys.executable, "-m", "venv", folder)
    pins = ROOT / "deploy/docker/requirements.txt"
    succeed(folder / "bin/pip", "install", "--no-compile", "--no-deps", "--requirement", pins)
    return folder / "bin"


def built_wheel(folder):
    succeed(sys.executable, "-m", "build", "--outdir", folder, ROOT)  # by way of the source archive
    return next(folder.glob("*.whl"))


def git_url(_):
    if not (ROOT / ".git").exists():
        pytest.skip("This copy is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_installed_package_runs_the_demo(source, tools, tmp_path):
    succeed(tools / "pip", "install", "--force-reinstall", "--no-deps", source(tmp_path))
    succeed(tools / "pip", "check")
    where = succeed(tools / "python", "-c", "import tiledunmix; print(tiledunmix.__file__)", cwd=tmp_path)
    package = next(tools.parent.glob("lib/*/site-packages/tiledunmix"))
    assert where.stdout.strip() == str(package / "__init__.py")
    assert (package / "monitor/dashboard_page.html").exists()

    demo = succeed(tools / "tiledunmix", "demo", cwd=tmp_path)
    assert "Errors against the truth" in demo.stdout
    assert (tmp_path / "tiledunmix-demo/result/report.html").exists()
    if source is built_wheel:
        assert demo.stderr.count("The first run compiles") == 1
        (tmp_path / "again").mkdir()
        succeed(tools / "tiledunmix", "demo", cwd=tmp_path / "again")
        compiled, cached = (
            open_result(path / "tiledunmix-demo/result") for path in (tmp_path, tmp_path / "again")
        )
        xr.testing.assert_equal(compiled, cached)
