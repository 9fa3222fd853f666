"""Opening a library, whatever its format, and selecting from it."""

import difflib
from collections.abc import Sequence

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files, text, vectors
from tiledunmix.readers.formats import envi
from tiledunmix.readers.library import ecostress, enmap_box, labels, sli, table
from tiledunmix.readers.library.spectra import Library, Spectra
from tiledunmix.readers.limits import MAX_FILES


class SitesGiven(InputError):
    """The file holds places, whose spectra only a scene can give."""

    @classmethod
    def by(cls, location: str) -> "SitesGiven":
        return cls(
            f"{storage.redact(location)} holds points or polygons, and no spectra. To take the scene's "
            "pixels under them as members of classes, give this one file as --library, with --classes FIELD. "
            f"{labels.columns_that_serve(enmap_box.read_attributes(location), {})}"
        )


def read_library(path: storage.Location, select: Sequence[str] = ()) -> Library:
    """Read a file, or all those in a directory or matching a glob, and keep the spectra that are selected."""
    locations = [member for location in files.expand(path) for member in _members(location)]
    name = storage.redact(path)
    if not 0 < len(locations) <= MAX_FILES:
        raise InputError(
            f"{name} has {len(locations):,} library files (.csv, .txt, .sli); "
            f"there must be 1 to {MAX_FILES:,}. Name a file or a pattern."
        )
    by_file = {groups[0].file: groups for groups in map(_read_groups, locations)}
    library = Library(name, [group for groups in by_file.values() for group in groups])
    return _selected(library, [select] if isinstance(select, str) else select) if select else library


def _members(location: str) -> list[str]:
    if not files.is_directory(location):
        return [location]
    names = [name for name in storage.names_in(location) if name.lower().endswith((".csv", ".txt", ".sli"))]
    # Beside an ENVI library, a table of the same name repeats it or only describes it.
    binaries = {files.without_extension(name) for name in names if name.lower().endswith(".sli")}
    return [
        storage.join(location, name)
        for name in names
        if name.lower().endswith(".sli")
        or files.without_extension(name) not in binaries
        and not name.lower().endswith(".ancillary.txt")
    ]


def _read_groups(location: str) -> list[Spectra]:
    if not vectors.is_vector(location):
        return [_read_file(location)]
    if groups := enmap_box.read_profiles(location):
        return groups
    raise SitesGiven.by(location)


def _read_file(location: str) -> Spectra:
    with files.reading(location):
        start = text.decode(files.first_bytes(location, 4096))
        if location.lower().endswith(".hdr") or start.lstrip().upper().startswith("ENVI\n"):
            return sli.read_sli(location, None)
        is_binary = location.lower().endswith(".sli") or any(ord(letter) < 9 for letter in start)
        if is_binary and (header := envi.header_beside(location)):
            return sli.read_sli(header, location)
        if is_binary:
            raise InputError(
                f"{storage.redact(location)} is not text, and has no ENVI header beside it. A library is a "
                "CSV table, an ENVI .sli with its .hdr, or ECOSTRESS text; save a workbook as CSV."
            )
        read = ecostress.read_ecostress if ecostress.is_ecostress(start) else table.read_table
        spectra = read(storage.redact(location), text.read_text(location))
        accented = not "".join(spectra.names).isascii()
        if accented and text.encoding_of(storage.read_bytes(location)) == text.LEGACY_ENCODING:
            spectra.notes.append("The library is not UTF-8, so its names are read as Windows-1252.")
        return spectra


def _selected(library: Library, wanted: Sequence[str]) -> Library:
    places = [(group, row) for group in library.groups for row in range(len(group.names))]
    chosen = dict.fromkeys(index for name in wanted for index in _find(library, name))
    return Library(library.name, [places[index][0].take([places[index][1]]) for index in chosen])


def _find(library: Library, wanted: str) -> list[int]:
    """Every spectrum of that name; failing that, of the one name that contains the text."""
    names = library.names
    plain, sought = [_plain(name) for name in names], _plain(wanted)
    for candidates, value in ((names, wanted), (plain, sought)):
        if found := [index for index, name in enumerate(candidates) if name == value]:
            return found
    found = [index for index, name in enumerate(plain) if sought in name]
    distinct = list(dict.fromkeys(names[index] for index in found))
    if len(distinct) == 1:
        return found
    if distinct:
        raise InputError(
            f"--select {wanted!r} fits {len(distinct)} spectra of {library.name}: "
            f"{text.listed(list(map(repr, distinct)))}. Give one name in full."
        )
    near = difflib.get_close_matches(wanted, names, cutoff=0.4) or names
    raise InputError(
        f"{library.name} has no spectrum named {wanted!r}. "
        f"Its names include {text.listed(list(map(repr, near)))}."
    )


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())
