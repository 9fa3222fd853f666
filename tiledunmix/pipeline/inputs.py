"""What a run reads. A stored run goes on under the rules by which it was begun, so no result mixes two."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.monitor.journal import Journal
from tiledunmix.pipeline.known_spectra import Libraries
from tiledunmix.readers import Scene, open_scene
from tiledunmix.readers.scene import RULES, RULES_KEY, has_first_rules
from tiledunmix.readers.values.bands import WantedBands
from tiledunmix.settings import Settings
from tiledunmix.workspace.identity import differences, identity_of, stored_identity


class Inputs(NamedTuple):
    scene: Scene
    libraries: Libraries
    identity: dict[str, Any]


def open_inputs(
    inputs: Any,
    settings: Settings,
    output: storage.Location,
    journal: Journal,
    wanted: WantedBands | None = None,
    digests: Mapping[str, str] = {},
) -> Inputs:
    """`digests` stand for whatever else decides the result, by its option."""
    earlier = stored_identity(output, settings.overwrite)
    if earlier and has_first_rules(earlier):
        with suppress(InputError):
            opened = inputs_of(open_scene(inputs, settings.reading, first_rules=True), settings, digests)
            if not differences(earlier, opened.identity):
                journal.warn(*_departures(inputs, settings, opened))
                return opened
    return inputs_of(open_scene(inputs, settings.reading, wanted=wanted), settings, digests)


def inputs_of(scene: Scene, settings: Settings, digests: Mapping[str, str]) -> Inputs:
    libraries = Libraries(scene, settings)
    identity = identity_of(scene.fingerprint(), settings.deciding(), {**libraries.digests(), **digests})
    return Inputs(scene, libraries, identity if scene.first_rules else identity | {RULES_KEY: RULES})


def _departures(inputs: Any, settings: Settings, first: Inputs) -> list[str]:
    """A warning, if a new run would read the input in another way."""
    try:
        scene = open_scene(inputs, settings.reading)
        decisions = first.scene.describe()["decisions"]
        new = [text for text in scene.describe()["decisions"] if text not in decisions]
    except InputError as error:
        new = [str(error)]
    warning = (
        "An earlier release began this run, and its reading of the input is kept. A new run, in another "
        f"directory or with --overwrite, would differ: {' '.join(new)}"
    )
    return [warning] if new else []
