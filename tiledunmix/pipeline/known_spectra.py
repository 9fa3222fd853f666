"""The spectral libraries of a run: known endmembers or classes from --library, and names from --name-from."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.model.options import Classes, ModelOptions
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.readers import Scene, earlier_releases
from tiledunmix.readers.library import (
    KnownSpectra,
    LabelledLibrary,
    Library,
    known_spectra,
    name_endmembers,
    read_known,
    read_labelled,
    read_library,
)
from tiledunmix.readers.library.in_memory import InMemory
from tiledunmix.readers.library.spectra import distinct
from tiledunmix.readers.record import REPLAY, Record, record_of
from tiledunmix.readers.stamps import stamp_of_library
from tiledunmix.settings import Settings

_KNOWN = "known spectra"


class Libraries:
    """All are read at once, so that a fault in any shows before the work begins.

    `earlier` is the identity of a run that may be this one. Its fit holds the library as it was matched, so
    a library whose files are as they were is not read again.
    """

    def __init__(self, scene: Scene, settings: Settings, earlier: Mapping[str, Any] | None = None) -> None:
        self._scene, self._settings, self._earlier = scene, settings, earlier
        given = {"--library": settings.library, "--name-from": settings.name_from}
        paths = {option: path for option, path in given.items() if path}
        self.files = [storage.absolute(path) for path in paths.values() if isinstance(path, str)]
        self._stored = (earlier or {}).get(REPLAY, {}).get("libraries", {})
        # Part of the run's identity, which is stored only once `model_options` has added the known spectra.
        self.record = {
            option: stamp_of_library(path) if isinstance(path, str) else path.stamp()
            for option, path in paths.items()
        }
        self._digests = {option: self._digest(option, path) for option, path in paths.items()}
        if settings.name_from:
            # A trial, which fails now if the library does not suit the scene's bands.
            name_endmembers(np.ones((1, len(scene.bands))), scene, settings.name_from)

    def _digest(self, option: str, path: str | InMemory) -> str:
        earlier, settings = self._earlier, self._settings
        if earlier and self._stored.get(option) == self.record[option]:
            return str(earlier["libraries"][option])
        if earlier and REPLAY not in earlier and option in earlier["libraries"] and isinstance(path, str):
            if settings.classes:
                same = earlier_releases.has_same_members(earlier, path, settings.classes, settings.select)
            else:
                same = self._as_read_then(option, path) is not None
            if same:
                return str(earlier["libraries"][option])
        if option == "--name-from":
            return self._naming.digest()
        return (self._labelled if settings.classes else self._known).digest()

    def _as_read_then(self, option: str, path: str | InMemory) -> Library | None:
        if not self._earlier or REPLAY in self._earlier or not isinstance(path, str):
            return None
        select = self._settings.select if option == "--library" else ()
        return earlier_releases.library_of_run(self._earlier, option, path, select)

    @cached_property
    def _known(self) -> Library:
        path = self._settings.library or ""
        return self._as_read_then("--library", path) or read_known(path, self._settings.select, self._scene)

    @cached_property
    def _labelled(self) -> LabelledLibrary:
        settings = self._settings
        return read_labelled(settings.library or "", str(settings.classes), settings.select, self._scene)

    @cached_property
    def _naming(self) -> Library:
        return read_library(self._settings.name_from or "", scene=self._scene)

    @cached_property
    def _matched(self) -> KnownSpectra | None:
        """The known spectra as the earlier run matched them."""
        return Record(self._stored[_KNOWN]).known_spectra() if _KNOWN in self._stored else None

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(self._labelled.classes) if self._settings.classes else ()

    @property
    def naming_notes(self) -> list[str]:
        return list(self._naming.notes) if self._settings.name_from else []

    def digests(self) -> dict[str, str]:
        return dict(self._digests)

    def model_options(self, sample: np.ndarray) -> tuple[ModelOptions, list[str]]:
        """With the library on the scene's bands and scale, and notes on how it was put there."""
        options = self._settings.model_options()
        if self._settings.classes:
            found = self._labelled.members(self._scene, sample)
            classes = Classes(found.classes, found.names, found.labels, found.spectra, found.measured)
            return replace(options, n_endmembers=len(found.classes), classes=classes), list(found.notes)
        if not self._settings.library:
            return options, []
        known = self._matched or known_spectra(self._known, self._scene, sample)
        self.record[_KNOWN] = record_of(known)
        return replace(options, known_names=tuple(known.names), known_spectra=known.spectra), list(
            known.notes
        )

    def name(
        self, names: list[str], spectra: np.ndarray, listener: Listener
    ) -> tuple[list[str], list[dict[str, Any]]]:
        """The endmembers' final names, and for each that was found its nearest spectrum."""
        if not self._settings.name_from:
            return names, []
        known = len((self._matched or self._known).names) if self._settings.library else 0
        if known == len(names):
            return names, []
        matches = name_endmembers(spectra[known:], self._scene, self._settings.name_from)
        chosen = [
            match.name if match.given else own for match, own in zip(matches, names[known:], strict=True)
        ]
        final, nearest = distinct([*names[:known], *chosen]), []
        for index, match in enumerate(matches, known):
            name, angle, given = match.name, match.angle, match.given
            nearest.append({"endmember": final[index], "angle": angle, "nearest": name, "named": given})
            named = f"is named {final[index]}, {angle:.1f}° from that spectrum"
            unnamed = f"is left unnamed: the nearest spectrum, {name}, is {angle:.1f}° away"
            listener(Notice(f"Endmember {index + 1} {named if given else unnamed}."))
        return final, nearest
