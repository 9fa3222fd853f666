"""A library of any size whose spectra are grouped into classes."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.library.formats import SitesGiven
from tiledunmix.readers.library.in_memory import InMemory
from tiledunmix.readers.library.labels import MOST_MEMBERS, choose_labels, faults_of, identifiers
from tiledunmix.readers.library.members import Members, members_of
from tiledunmix.readers.library.reading import Given, read_library
from tiledunmix.readers.library.scales import reconcile_members, scale_kinds
from tiledunmix.readers.library.site_files import is_image_of, members_of_sites, points_in_table
from tiledunmix.readers.library.sites import members_under
from tiledunmix.readers.library.spectra import Library
from tiledunmix.readers.scene import Scene


@dataclass(frozen=True)
class LabelledLibrary:
    """Checked and on the scene's bands. Only its scale waits for a sample of pixels."""

    name: str
    unscaled: Members
    origins: Sequence[str] | None = None  # Each member's file; None for the scene's own pixels.
    content: str | None = None  # A digest of the files, whose resampling rounds by processor.

    @property
    def classes(self) -> tuple[str, ...]:
        return self.unscaled.classes

    @property
    def size(self) -> int:
        return len(self.unscaled.names)

    def digest(self) -> str:
        members = self.unscaled
        content = self.content.encode() if self.content else members.spectra.astype("<f4").tobytes()
        return digest_of_members(members.classes, members.names, members.labels, content)

    def members(self, scene: Scene, pixels: np.ndarray) -> Members:
        """The members on the scale of `pixels` (band, pixel), a sample of the scene they were read for."""
        members = self.unscaled
        if members.spectra.shape[1] != len(scene.bands):
            raise ValueError("The library was read for a scene with other bands.")
        if self.origins is None:
            return members
        spectra, notes = members.spectra.copy(), list(members.notes)
        kinds = scale_kinds(spectra[:, members.measured], self.origins)
        for kind in np.unique(kinds):
            alike = spectra[np.ix_(kinds == kind, members.measured)]
            factor, note = reconcile_members(self.name, alike, pixels[members.measured])
            spectra[kinds == kind] *= factor
            notes += [note] if note else []
        return replace(members, spectra=spectra, notes=notes)


def read_labelled(path: Given, column: str, select: Sequence[str], scene: Scene) -> LabelledLibrary:
    """The spectra of a library, or the pixels at a file's labelled places, grouped by `column`."""
    if isinstance(path, InMemory):
        return _grouped(read_library(path, scene=scene), column, select, scene)
    name, (location, *others) = storage.redact(path), files.expand(path)
    if not others and (points := points_in_table(location, scene)):
        return LabelledLibrary(name, members_under(points, column, select, scene))
    try:
        if not others and is_image_of(location, scene):
            raise SitesGiven
        library = read_library(path, scene=scene)
    except SitesGiven:
        return LabelledLibrary(name, members_of_sites(location, column, select, scene))
    return _grouped(library, column, select, scene)


def _grouped(library: Library, column: str, select: Sequence[str], scene: Scene) -> LabelledLibrary:
    labels = choose_labels(library.name, library.columns(), faults_of(library), column, select)
    if (count := np.sum(labels.codes >= 0)) > MOST_MEMBERS:
        raise InputError(
            f"{library.name} gives {count:,} members; the limit is {MOST_MEMBERS:,}. Thin the library, or "
            "pick fewer classes with --select."
        )
    return LabelledLibrary(
        library.name, *members_of(library, titles_of(library), labels, scene), library.digest()
    )


def titles_of(library: Library) -> Sequence[str]:
    """What tells the spectra apart best."""
    return identifiers({"name": library.names}) or identifiers(library.columns()) or library.names


def digest_of_members(
    classes: Sequence[str], names: Sequence[str], labels: np.ndarray, content: bytes
) -> str:
    return hashlib.sha256(json.dumps([classes, names, labels.tolist()]).encode() + content).hexdigest()[:16]
