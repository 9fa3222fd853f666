"""On each platform that docs/platforms.md lists, every dependency comes as a wheel."""

import sys

import pytest

from tests.commands import succeed
from tests.test_lower_bounds import PROJECT

PLATFORMS = {
    "Linux on x86-64": ["manylinux_2_28_x86_64", "manylinux_2_27_x86_64", "manylinux2014_x86_64"],
    "Windows on x86-64": ["win_amd64"],
    "macOS 13 on ARM": ["macosx_13_0_arm64"],
    "macOS 14 on Intel": ["macosx_14_0_x86_64"],
}


@pytest.mark.slow
@pytest.mark.parametrize("platform", PLATFORMS)
def test_nothing_has_to_be_built(platform, tmp_path):
    tags = [f"--platform={tag}" for tag in PLATFORMS[platform]]
    needed = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["s3"]
    download = sys.executable, "-m", "pip", "download", "--only-binary=:all:", "--python-version=3.11"
    succeed(*download, *tags, "--dest", tmp_path, *needed)
    assert {"numba", "rasterio", "s3fs"} <= {path.name.partition("-")[0] for path in tmp_path.glob("*.whl")}
