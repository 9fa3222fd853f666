"""The spectral libraries of a run: known endmembers or classes from --library, and names from --name-from."""

from dataclasses import replace
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.model.options import Classes, ModelOptions
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.readers import Scene
from tiledunmix.readers.library import known_spectra, name_endmembers, read_known, read_labelled, read_library
from tiledunmix.readers.library.spectra import distinct
from tiledunmix.settings import Settings


class Libraries:
    """All are read at once, so that a fault in any shows before the work begins."""

    def __init__(self, scene: Scene, settings: Settings) -> None:
        self._scene, self._settings = scene, settings
        self.files = [storage.absolute(path) for path in (settings.library, settings.name_from) if path]
        self._known, self._labelled = None, None
        if settings.library and settings.classes:
            self._labelled = read_labelled(settings.library, settings.classes, settings.select, scene)
        elif settings.library:
            self._known = read_known(settings.library, settings.select, first_rules=scene.first_rules)
        self._naming = None
        if settings.name_from:
            self._naming = read_library(settings.name_from, first_rules=scene.first_rules)
            # A trial, which fails now if the library does not suit the scene's bands.
            name_endmembers(np.ones((1, len(scene.bands))), scene, settings.name_from)

    @property
    def classes(self) -> tuple[str, ...]:
        return () if self._labelled is None else tuple(self._labelled.classes)

    @property
    def naming_notes(self) -> list[str]:
        return [] if self._naming is None else list(self._naming.notes)

    def digests(self) -> dict[str, str]:
        libraries = {"--library": self._labelled or self._known, "--name-from": self._naming}
        return {option: library.digest() for option, library in libraries.items() if library is not None}

    def model_options(self, sample: np.ndarray) -> tuple[ModelOptions, list[str]]:
        """With the library on the scene's bands and scale, and notes on how it was put there."""
        options = self._settings.model_options()
        if self._labelled is not None:
            found = self._labelled.members(self._scene, sample)
            classes = Classes(found.classes, found.names, found.labels, found.spectra, found.measured)
            return replace(options, n_endmembers=len(found.classes), classes=classes), list(found.notes)
        if self._known is None:
            return options, []
        known = known_spectra(self._known, self._scene, sample)
        return replace(options, known_names=tuple(known.names), known_spectra=known.spectra), list(
            known.notes
        )

    def name(
        self, names: list[str], spectra: np.ndarray, listener: Listener
    ) -> tuple[list[str], list[dict[str, Any]]]:
        """The endmembers' final names, and for each that was found its nearest spectrum."""
        known = 0 if self._known is None else len(self._known.names)
        if not self._settings.name_from or known == len(names):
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
