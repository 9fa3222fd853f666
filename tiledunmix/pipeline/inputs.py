"""What a run reads. A stored run goes on with the decisions by which it was begun, so no result mixes two."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.monitor.events import Notice
from tiledunmix.monitor.journal import Journal
from tiledunmix.pipeline.known_spectra import Libraries
from tiledunmix.readers import Scene, earlier_releases, open_scene
from tiledunmix.readers.band_matching import BY_POSITION
from tiledunmix.readers.given import Given, Named
from tiledunmix.readers.opening import origin_of
from tiledunmix.readers.record import REPLAY, Record, record_of
from tiledunmix.readers.scene import versions_of
from tiledunmix.readers.stamps import stamp_beside
from tiledunmix.readers.text import listed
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
    today: Scene | InputError
    try:
        today = open_scene(inputs, settings.reading, wanted=wanted)
    except InputError as error:
        today = error
    if earlier := stored_identity(output, settings.overwrite):
        named = Named.of(*origin_of(inputs, settings.reading))
        if scene := _as_begun(earlier, named, today if isinstance(today, Scene) else None):
            libraries = Libraries(scene, settings, earlier)
            identity = _identity(scene, settings, libraries, digests)
            if not differences(earlier, identity):
                journal.warn(*_departures(scene, today))
                return Inputs(scene, libraries, earlier)
    if isinstance(today, InputError):
        raise today
    for text in today.description["decisions"]:
        if BY_POSITION in text:
            journal(Notice(text))
    return inputs_of(today, settings, digests)


def inputs_of(scene: Scene, settings: Settings, digests: Mapping[str, str]) -> Inputs:
    if scene.lost_masks:
        raise InputError(
            f"The run's mask ({listed(scene.description['masks'])}) cannot be found, and the result does not "
            "show all that it hid. Put it back where it was, or run the input again with the mask."
        )
    libraries = Libraries(scene, settings)
    replay = {"scene": record_of(scene), "beside": stamp_beside(scene.files), "libraries": libraries.record}
    return Inputs(scene, libraries, _identity(scene, settings, libraries, digests) | {REPLAY: replay})


def _identity(
    scene: Scene, settings: Settings, libraries: Libraries, digests: Mapping[str, str]
) -> dict[str, Any]:
    return identity_of(scene.fingerprint(), settings.deciding(), {**libraries.digests(), **digests})


def _as_begun(earlier: dict[str, Any], named: Named, today: Scene | None) -> Scene | None:
    """The scene of a stored run, if this is its input, and as it was."""
    if REPLAY not in earlier:
        with suppress(InputError):
            return earlier_releases.scene_of_run(earlier, named)
        return None
    record, given = Record(earlier[REPLAY]["scene"]), named.given()
    alike = today is not None and today.fingerprint() == earlier["scene"]
    for inputs, masks, known in _spellings(earlier, record.given, named, today):
        with suppress(InputError):
            scene = record.scene(inputs, masks, known)
            # If it is read otherwise today, that must be for the rules, and not for a mended sidecar.
            if scene.fingerprint() == earlier["scene"] and (
                alike
                or (given.options, given.labels) == (scene.given.options, scene.given.labels)
                and stamp_beside(scene.files) == earlier[REPLAY]["beside"]
            ):
                return scene
    return None


def _spellings(
    earlier: dict[str, Any], then: Given, named: Named, today: Scene | None
) -> Iterator[tuple[list[Any], list[Any], list[str]]]:
    """As named now; and as named then, if that means the same files, as a header and its binary do."""
    yield named.inputs, named.masks, []
    if today and versions_of(today.parts).items() <= earlier["scene"].items():
        yield _with_arrays(then.inputs, named.inputs), _with_arrays(then.masks, named.masks), today.files


def _with_arrays(locations: tuple[str | None, ...], items: list[Any]) -> list[Any]:
    arrays = (item for item in items if not isinstance(item, str))
    return [location or next(arrays, None) for location in locations]


def _departures(begun: Scene, today: Scene | InputError) -> list[str]:
    """A warning, if a new run would read the input in another way."""
    decisions = begun.description["decisions"]
    said = today.description["decisions"] if isinstance(today, Scene) else [str(today)]
    # Earlier releases went by position too, though they did not say so.
    new = [text for text in said if text not in decisions and BY_POSITION not in text]
    warning = (
        "An earlier release began this run, and its reading of the input is kept. A new run, in another "
        f"directory or with --overwrite, would differ: {' '.join(new)}"
    )
    return [warning] if new else []
