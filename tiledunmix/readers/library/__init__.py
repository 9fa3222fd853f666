"""Spectral libraries: reading them, and bringing them to a scene's bands and scale."""

from tiledunmix.readers.library.labelled import LabelledLibrary, read_labelled
from tiledunmix.readers.library.matching import KnownSpectra, known_spectra, name_endmembers, read_known
from tiledunmix.readers.library.members import Members
from tiledunmix.readers.library.reading import read_library
from tiledunmix.readers.library.spectra import Library

__all__ = [
    "KnownSpectra",
    "LabelledLibrary",
    "Library",
    "Members",
    "known_spectra",
    "name_endmembers",
    "read_known",
    "read_labelled",
    "read_library",
]
