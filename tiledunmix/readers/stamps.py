"""Whether files are as they were, told without any rule of reading.

When today's reading differs from a stored run's, a stamp says whether the files changed or the rules did.
Stored runs hold stamps, so what goes into one must stay as it is.
"""

import hashlib
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.formats.xml_file import read_xml

_COMPANION = re.compile(
    r"(.+)(\.(aux\.xml|hdr|prj|wld|\w\w\w?w|msk|sli|csv|dbf|shx|cpg)|-wal)", re.IGNORECASE
)
_OF_THE_FOLDER = re.compile(r"(metadata\.xml|_mtl\.\w+|wavelength.*\.txt)$", re.IGNORECASE)
# USGS keeps the wavelengths of its spectra up to two folders above them.
_FOLDERS_ABOVE_LIBRARIES = 2


def digest_of(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]


def stamp_beside(locations: Iterable[str]) -> str:
    """Changes with the files beside these that may say something about them."""
    return digest_of(*filter(None, map(_state, _companions(locations, 0))))


def stamp_of_library(path: storage.Location) -> str:
    locations = files.expand(path)
    every = sorted({*locations, *_companions(locations, _FOLDERS_ABOVE_LIBRARIES)})
    return digest_of(*map(storage.redact, locations), *filter(None, map(_state, every)))


def _companions(locations: Iterable[str], above: int) -> list[str]:
    stems: dict[str, set[str]] = {}
    for folder, name in map(files.split, locations):
        stems.setdefault(folder, set()).update((name, files.without_extension(name)))
    for folder in list(stems):
        for _ in range(above):
            stems.setdefault(folder := files.split(folder[:-1])[0] or folder, set())
    return sorted(folder + name for folder in stems for name in _names_about(folder, stems[folder]))


def _names_about(folder: str, stems: set[str]) -> Iterator[str]:
    # A web server lists no folder, and a bucket need not. What a source is known to read counts anyway.
    if re.match("https?:", folder) or folder.endswith("://"):
        return
    with suppress(InputError), files.reading(folder):
        for name in storage.names_in(folder):
            if _OF_THE_FOLDER.search(name) or (found := _COMPANION.fullmatch(name)) and found[1] in stems:
                yield name


def _state(location: str) -> str:
    if location.lower().endswith(".aux.xml"):
        # A GIS writes statistics there whenever it shows the file.
        with suppress(InputError), files.reading(location):
            said = [
                (element.tag, element.attrib, text)
                for element in read_xml(location).iter()
                if (text := (element.text or "").strip())
                and not re.match("Hist|BucketCount|IncludeOutOfRange|Approximate", element.tag)
                and not element.get("key", "").startswith("STATISTICS_")
            ]
            return repr(said) if said else ""
    with files.reading(location):
        return f"{files.name_of(location)} {files.version_of(location)}"
