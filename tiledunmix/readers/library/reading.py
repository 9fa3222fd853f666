"""Opening a library, whatever its format, and selecting from it."""

import difflib
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files, text
from tiledunmix.readers.library.formats import EXTENSIONS, TABLES, Reader
from tiledunmix.readers.library.formats.usgs import is_version_6
from tiledunmix.readers.library.in_memory import InMemory, spectra_in
from tiledunmix.readers.library.labels import plain
from tiledunmix.readers.library.spectra import Library, NoSpectra, Spectra
from tiledunmix.readers.library.tables import titles
from tiledunmix.readers.library.tables.bands import CubeBands
from tiledunmix.readers.limits import MAX_FILES
from tiledunmix.readers.scene import Scene

# Deep enough for the chapters of a download, or for folders of classes within folders of sites.
_DEEPEST_FOLDER = 3

Given = storage.Location | InMemory


def read_library(path: Given, select: Sequence[str] = (), scene: Scene | None = None) -> Library:
    """Read a file, or all those in a directory or matching a glob, and keep the spectra that are selected.

    The bands of `scene` settle how a table lies, where its headings leave doubt.
    """
    cube = CubeBands(scene.identities, scene.description["bands"]["total"]) if scene else None
    return selected(read_all(path, Reader(cube)), select)


def read_all(path: Given, reader: Reader) -> Library:
    if isinstance(path, InMemory):
        return Library(str(path), spectra_in(path.table, reader.cube))
    name = storage.redact(path)
    return Library(name, read_files(name, files.expand(path), reader))


def read_files(name: str, locations: list[str], reader: Reader) -> list[Spectra]:
    if len(locations) == 1 and not files.is_directory(locations[0]):
        return _read_one(locations[0], reader)
    return _read_many(name, locations, reader)


def files_within(folder: str) -> list[str]:
    """The uppermost files in or below a folder that may hold spectra."""
    listed, folders = list[str](), [folder]
    for _ in range(_DEEPEST_FOLDER + 1):
        if not listed:
            listed, folders = _listed(folders, EXTENSIONS)
    return listed


def _read_one(location: str, reader: Reader) -> list[Spectra]:
    """The class table of an ENVI library stands for that library, as its header does."""
    binary = location.lower().endswith(".csv") and files.first_file(
        [f"{files.without_extension(location)}.sli"]
    )
    try:
        groups = reader.read(location)
    except InputError:
        if not binary:
            raise
        return reader.read(binary)
    if not binary or not (_unplaced(groups) or groups[0].bands is not None):
        return groups
    beside = reader.read(binary)
    if groups[0].bands is None:
        return beside if groups[0].names != [name for group in beside for name in group.names] else groups
    # A result's table only numbers its bands, and its header names them.
    if np.array_equal(groups[0].bands, np.asarray(beside[0].bands)):
        groups[0].band_names = beside[0].band_names
    return groups


def _read_many(name: str, locations: list[str], reader: Reader) -> list[Spectra]:
    """Folders below are opened only while no spectrum has been found above them."""
    found, passed = {}, {}
    for _ in range(_DEEPEST_FOLDER + 1):
        listed, locations = _listed(locations, reader.extensions)
        if len(listed) > MAX_FILES:
            raise InputError(
                f"{name} has {len(listed):,} library files; the limit is {MAX_FILES:,}. Name fewer."
            )
        for location in listed:
            try:
                groups = _read_listed(reader, location)
                found[groups[0].file] = groups
            except NoSpectra as error:
                passed[location] = str(error)
        if not all(map(_unplaced, found.values())):
            break
    if not found:
        why = next(iter(passed.values()), f"It has no file that ends in {', '.join(EXTENSIONS)}.")
        raise InputError(f"{name} holds no spectra. {why}")
    # Beside spectra with wavelengths, numbers without any are a table of something else.
    counts = {group.values.shape[1] for groups in found.values() if not _unplaced(groups) for group in groups}
    # So are pairs of numbers, such as coordinates, beside longer runs.
    counts = counts or {groups[0].values.shape[1] for groups in found.values()} - {2}
    for file, groups in list(found.items()):
        if counts and _unplaced(groups) and groups[0].values.shape[1] not in counts:
            passed[file] = f"{file} has no wavelengths."
            del found[file]
    # An instrument's file and the table exported from it are one spectrum.
    exported = {files.without_extension(file) for file in found if file.lower().endswith(TABLES)}
    for file in list(found):
        if not file.lower().endswith(TABLES) and exported & {file, files.without_extension(file)}:
            del found[file]
    groups = _named_apart([group for groups in found.values() for group in groups])
    if passed:
        which = text.listed(sorted(map(files.name_of, passed)), 4)
        groups[0].notes.append(
            f"Passed over for holding no reflectance spectra: {text.counted(len(passed), 'file')} ({which})."
        )
    return groups


def _read_listed(reader: Reader, location: str) -> list[Spectra]:
    if location.lower().endswith(".ancillary.txt"):
        raise NoSpectra(f"{storage.redact(location)} describes an ECOSTRESS sample, and holds no spectrum.")
    return reader.read(location)


def _listed(locations: list[str], extensions: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """The files named, or in the folders named; and the folders in those."""
    listed, folders = [], []
    for location in locations:
        if not files.is_directory(location):
            listed.append(location)
            continue
        # macOS leaves a hidden twin of each file.
        inside = [
            storage.join(location, name) for name in storage.names_in(location) if not name.startswith(".")
        ]
        listed += [path for path in inside if path.lower().endswith(extensions) and not _other_asc(path)]
        folders += [
            path for path in inside if not path.lower().endswith(EXTENSIONS) and files.is_directory(path)
        ]
    # Beside an ENVI library, a table of the same name repeats it or only describes it.
    stems = {stem for path in listed if path.lower().endswith(".sli") for stem in (path, path[:-4])}
    copies = {path for path in listed if path.lower().endswith((".csv", ".txt")) and path[:-4] in stems}
    return [path for path in listed if path not in copies], folders


def _other_asc(location: str) -> bool:
    """Many programs write `.asc`, and only USGS's are libraries for certain."""
    with files.reading(location):
        return location.lower().endswith(".asc") and not is_version_6(
            text.decode(files.first_bytes(location, 4096))
        )


def _unplaced(groups: list[Spectra]) -> bool:
    return groups[0].wavelength is None and groups[0].bands is None


def _named_apart(groups: list[Spectra]) -> list[Spectra]:
    """Files that each hold one `reflectance`, or one spectrum with no name, lend it their own names."""
    for group in groups if len({group.file for group in groups}) > 1 else ():
        if len(group.names) == 1 and (titles.VALUE.match(group.names[0]) or group.names == ["spectrum 1"]):
            group.first_names = group.first_names or group.names
            group.names = [files.without_extension(files.name_of(group.file))]
    return groups


def selected(library: Library, wanted: Sequence[str]) -> Library:
    if not wanted:
        return library
    places = [(at, row) for at, group in enumerate(library.groups) for row in range(len(group.names))]
    chosen: dict[int, Spectra] = {}
    for name in [wanted] if isinstance(wanted, str) else wanted:
        named = _named_for(library, name)
        for index in _find(named, name):
            at, row = places[index]
            chosen.setdefault(index, named.groups[at].take([row]))
    groups = list(chosen.values())
    groups[0].notes = [*groups[0].notes, *(note for note in library.notes if note.startswith("Passed over"))]
    return Library(library.name, groups)


def _named_for(library: Library, wanted: str) -> Library:
    """The library under its first names, if it is by those that `wanted` selects."""
    first = library.as_first_named()
    if first.names == library.names:
        return library
    for named in (first, library):
        if plain(wanted) in map(plain, named.names):
            return named
    for named in (library, first):
        with suppress(InputError):
            _find(named, wanted)
            return named
    return library


def _find(library: Library, wanted: str) -> list[int]:
    """Every spectrum of that name; failing that, of the one name that contains the text."""
    names = library.names
    simple, sought = list(map(plain, names)), plain(wanted)
    for candidates, value in ((names, wanted), (simple, sought)):
        if found := [index for index, name in enumerate(candidates) if name == value]:
            return found
    found = [index for index, name in enumerate(simple) if sought in name]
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
