"""The `label` command that would store a naming, as text for the user's shell."""

from collections.abc import Sequence
from pathlib import Path

from tiledunmix import storage
from tiledunmix.results.report.next_steps import as_command
from tiledunmix.results.stored import STORE
from tiledunmix.viewer.naming import Group, Naming


def label_command(naming: Naming, store: str, inputs: Sequence[str] = ()) -> str | None:
    """None while every endmember has the name that it was stored with."""
    labels = [
        _label(group, naming.stored)
        for group in naming.groups
        if any(naming.stored[member] != group.name for member in group.members)
    ]
    if not labels:
        return None
    directory = store.removesuffix(f"/{STORE}")
    options = ["-o", _shortened(f"{directory}-named")]
    options += [word for name in inputs for word in ("--input", storage.redact(name))]
    # A name with a leading dash would be read as an option.
    rest = [*options, "--", *labels] if any(word[0] == "-" for word in labels) else [*labels, *options]
    return as_command(["tiledunmix", "label", _shortened(directory), *rest])


def _label(group: Group, stored: Sequence[str]) -> str:
    numbers = [str(member + 1) for member in group.members]
    # An endmember's own name may read as a number, or as the end of this word. Leading zeros tell them apart.
    while True:
        word = f"{group.name}={','.join(numbers)}"
        if not any(name in numbers or word.endswith(f"={name}") for name in stored):
            return word
        numbers = [f"0{number}" for number in numbers]


def _shortened(location: str) -> str:
    """From the working directory, if it lies there."""
    if storage.is_remote(location) or not Path(location).is_relative_to(Path.cwd()):
        return storage.redact(location)
    relative = Path(location).relative_to(Path.cwd()).as_posix()
    return f"./{relative}" if relative[0] in "-~" else relative
