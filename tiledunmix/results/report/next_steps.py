"""The commands that take a result further, for the user to edit."""

import shlex
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from tiledunmix.results.doubts import kind_of_run


def label_command(attributes: Mapping[str, Any], directory: str = "DIR") -> str | None:
    """For a blind run that has yet to be labelled. Endmembers that look like one material share a name."""
    if kind_of_run(attributes) != "blind" or "labels" in attributes:
        return None
    groups = [{number} for number in range(1, len(attributes["area"]["share"]) + 1)]
    for doubt in (doubt for doubt in attributes.get("doubts", []) if doubt["kind"] == "twins"):
        pair = {index + 1 for index in doubt["endmembers"]}
        joined = pair.union(*(group for group in groups if group & pair))
        if len(apart := [group for group in groups if not group & pair]):
            groups = sorted([*apart, joined], key=min)
    labels = [f"NAME{at}={','.join(map(str, sorted(group)))}" for at, group in enumerate(groups, 1)]
    # A leading dash would be read as an option.
    directory = "./" * directory.startswith("-") + directory
    named = directory.rstrip("/\\") + "-named" if directory.strip("./\\") else "../named"
    quoted = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return quoted(["tiledunmix", "label", directory, *labels, "-o", named])
