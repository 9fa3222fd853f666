"""With every dependency at the lowest version that pyproject.toml allows, the package runs the demo."""

import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.commands import ROOT, succeed

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDED = (
    PROJECT["dependencies"]
    + PROJECT["optional-dependencies"]["s3"]
    + PROJECT["optional-dependencies"]["slurm"]
)
# The demo does not load these, or would carry on without them.
OTHER_IMPORTS = "import dask_jobqueue, distributed.dashboard.scheduler, h5py, pyogrio, s3fs, shapely"


def test_each_dependency_has_a_lower_bound():
    assert [needed for needed in NEEDED if ">=" not in str(Requirement(needed).specifier)] == []


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info >= (3, 12), reason="The lowest versions have no wheels for this Python")
def test_the_demo_runs_on_the_lowest_versions(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    tools, lowest = tmp_path / "environment/bin", [needed.replace(">=", "==") for needed in NEEDED]
    succeed(sys.executable, "-m", "venv", tools.parent)
    succeed(tools / "pip", "install", "--no-compile", ROOT, *lowest)
    succeed(tools / "python", "-c", OTHER_IMPORTS)
    demo = succeed(tools / "tiledunmix", "demo", cwd=tmp_path)
    assert "Errors against the truth" in demo.stdout and "Traceback" not in demo.stderr
    assert (tmp_path / "tiledunmix-demo/result/report.html").exists()
