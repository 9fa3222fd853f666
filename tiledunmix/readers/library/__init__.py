"""Spectral libraries: reading them, and bringing them to a scene's bands and scale."""

from tiledunmix.readers.library.matching import KnownSpectra, known_spectra, name_endmembers
from tiledunmix.readers.library.reading import read_library
from tiledunmix.readers.library.spectra import Library

__all__ = ["KnownSpectra", "Library", "known_spectra", "name_endmembers", "read_library"]
