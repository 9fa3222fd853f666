"""The commands that take a result further, for the user to edit."""

import re
import shlex
import sys
from collections.abc import Mapping, Sequence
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
    return as_command(["tiledunmix", "label", directory, *labels, "-o", named])


def as_command(words: Sequence[str]) -> str:
    """For the user's shell."""
    return " ".join(map(quote_for_windows if sys.platform == "win32" else shlex.quote, words))


def quote_for_windows(word: str) -> str:
    """For the Command Prompt, which acts on `&`, `|` and `%` where `list2cmdline` would leave them bare."""
    if re.fullmatch(r"[\w./:=-]+", word):
        return word
    # Quotes do not stop the expansion of %NAME%, and a caret works only outside them.
    parts = (re.sub(r'(\\+)(?="|$)', r"\1\1", part).replace('"', '""') for part in word.split("%"))
    return "^%".join(f'"{part}"' for part in parts)
