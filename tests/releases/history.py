"""The releases' own code, from the git history."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.commands import ROOT, succeed

# By the format that each stores.
RELEASES = {1: "dadfbb387ef54acd822d0e1fb8cff801d52db1de", 2: "6c7a6b9a3d0953e5492b951cbf858b899205c174"}


def check_out(release, folder):
    """Gives a function that runs Python with that release, in the working directory `folder`."""
    source, archive = folder / "source", folder / "source.zip"
    export = ["git", "-C", ROOT, "archive", "--output", archive, RELEASES[release], "tiledunmix"]
    if not shutil.which("git") or subprocess.run(export, capture_output=True).returncode:
        pytest.skip(f"This copy has no git history that holds the release {RELEASES[release][:7]}")
    shutil.unpack_archive(archive, source)

    def python(*arguments):
        return succeed(
            sys.executable, "-P", *arguments, cwd=folder, env=os.environ | {"PYTHONPATH": str(source)}
        )

    assert python("-c", "import tiledunmix; print(tiledunmix.__file__)").stdout.startswith(str(source))
    return python
