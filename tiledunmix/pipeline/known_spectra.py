"""The spectral libraries of a run: known endmembers from --library, and names from --name-from."""

import hashlib
import json
from dataclasses import replace
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.model.options import ModelOptions
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.readers import Scene
from tiledunmix.readers.library import Library, known_spectra, name_endmembers, read_library
from tiledunmix.readers.library.matching import distinct
from tiledunmix.settings import Settings


class Libraries:
    """Both are read at once, so that a fault in either shows before the work begins."""

    def __init__(self, scene: Scene, settings: Settings) -> None:
        self._scene, self._settings = scene, settings
        self.files = [storage.absolute(path) for path in (settings.library, settings.name_from) if path]
        self._known = read_library(settings.library, settings.select) if settings.library else None
        self._naming = read_library(settings.name_from) if settings.name_from else None
        if settings.name_from:  # A trial, which fails now if the library does not suit the scene's bands.
            name_endmembers(np.ones((1, len(scene.bands))), scene, settings.name_from)

    def digests(self) -> dict[str, str]:
        libraries = {"--library": self._known, "--name-from": self._naming}
        return {option: _digest(library) for option, library in libraries.items() if library is not None}

    def model_options(self, sample: np.ndarray) -> tuple[ModelOptions, list[str]]:
        """With the known spectra on the scene's bands and scale, and notes on how they were put there."""
        options = self._settings.model_options()
        if self._known is None:
            return options, []
        known = known_spectra(self._known, self._scene, sample)
        return replace(options, known_names=tuple(known.names), known_spectra=known.spectra), list(
            known.notes
        )

    def name(
        self, names: list[str], spectra: np.ndarray, listener: Listener
    ) -> tuple[list[str], list[dict[str, Any]]]:
        """The endmembers' final names, and for each that was named its angle to that spectrum."""
        known = 0 if self._known is None else len(self._known.names)
        if not self._settings.name_from or known == len(names):
            return names, []
        matches = name_endmembers(spectra[known:], self._scene, self._settings.name_from)
        final, nearest = distinct([*names[:known], *(name for name, _ in matches)]), []
        for index, (_, angle) in enumerate(matches, known):
            nearest.append({"endmember": final[index], "angle": angle})
            listener(
                Notice(f"Endmember {index + 1} is named {final[index]}, {angle:.1f}° from that spectrum.")
            )
        return final, nearest


def _digest(library: Library) -> str:
    digest = hashlib.sha256(json.dumps(library.names).encode())
    for group in library.groups:
        for array in (group.values, group.wavelength, group.fwhm, group.bands):
            digest.update(b"" if array is None else np.asarray(array, "<f8").tobytes())
    return digest.hexdigest()[:16]
