"""Recognising a library file by its signature. Only what has none is tried as a plain table."""

from dataclasses import dataclass, field
from typing import ClassVar

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files, text, vectors
from tiledunmix.readers.formats.rasters import envi
from tiledunmix.readers.library import labels, tables
from tiledunmix.readers.library.formats import (
    ecostress,
    enmap_box,
    envi_plot,
    sli,
    specchio,
    spectrometers,
    usgs,
)
from tiledunmix.readers.library.formats.sidecar import table_beside
from tiledunmix.readers.library.records import only_spectra
from tiledunmix.readers.library.spectra import NoSpectra, Spectra

TABLES = (".sli", ".csv", ".txt")
EXTENSIONS = (*TABLES, ".tsv", ".sed", ".sig", ".asd", ".asc", ".geojson", ".gpkg")
_SNIFFED_BYTES = 8192
# In arbitrary bytes, 3% are control codes below the tab.
_STRAY_SHARE = 0.005
_TEXT_FORMATS = (
    (spectrometers.is_spectral_evolution, spectrometers.read_spectral_evolution),
    (spectrometers.is_svc, spectrometers.read_svc),
    (spectrometers.is_asd_text, spectrometers.read_asd_text),
    (usgs.is_version_6, usgs.read_version_6),
    (ecostress.is_ecostress, ecostress.read_ecostress),
)


class SitesGiven(NoSpectra):
    """The file holds places, whose spectra only a scene can give."""


@dataclass
class Reader:
    """Reads the files of one library."""

    extensions: ClassVar[tuple[str, ...]] = EXTENSIONS  # of the files that are taken from a folder
    _usgs: usgs.Version7 = field(default_factory=usgs.Version7)

    def read(self, location: str) -> list[Spectra]:
        with files.reading(location):
            found = list(map(self.sift, self._groups(location)))
        if not (groups := [group for group in found if group.names]):
            raise NoSpectra(f"{storage.redact(location)} holds no spectra. {found[0].notes[-1]}")
        return groups

    def sift(self, records: Spectra) -> Spectra:
        return only_spectra(records)

    def _groups(self, location: str) -> list[Spectra]:
        name = storage.redact(location)
        if vectors.is_vector(location):
            return _profiles(name, location)
        content = files.first_bytes(location, _SNIFFED_BYTES)
        start = text.decode(content)
        if location.lower().endswith(".hdr") or start.lstrip().upper().startswith("ENVI\n"):
            return _envi(location, None)
        if spectrometers.is_asd(content):
            return [spectrometers.read_asd(name, storage.read_bytes(location))]
        is_binary, controls = location.lower().endswith(".sli"), sum(ord(letter) < 9 for letter in start)
        if (is_binary or controls) and (header := envi.header_beside(location)):
            return _envi(header, location)
        # ViewSpec and other fixed-width exports pad their text with zero bytes.
        if not is_binary and (controls <= _STRAY_SHARE * len(start) or spectrometers.is_asd_text(start)):
            return self._from_text(name, location, start)
        raise (InputError if is_binary else NoSpectra)(
            f"{name} is not text, and has no ENVI header beside it. A library is a table, an ENVI .sli with "
            "its .hdr, or a spectrometer's or a public library's own file; save a workbook as CSV."
        )

    def _from_text(self, name: str, location: str, start: str) -> list[Spectra]:
        content = text.read_text(location).replace("\0", "")
        if envi_plot.is_envi_plot(start):
            groups = envi_plot.read_envi_plot(name, content)
        elif read := next((read for fits, read in _TEXT_FORMATS if fits(start)), None):
            groups = [read(name, content)]
        elif usgs.is_version_7(start):
            groups = [self._usgs.read(location, content)]
        elif specchio.is_specchio(content):
            groups = [specchio.read_specchio(name, content)]
        else:
            groups = tables.read_table(name, content)
        return _with_encoding_stated(groups, location)


def _with_encoding_stated(groups: list[Spectra], location: str | None) -> list[Spectra]:
    said = (cell for group in groups for cells in (group.names, *group.columns.values()) for cell in cells)
    accented = not all(map(str.isascii, said))
    if accented and location and text.encoding_of(storage.read_bytes(location)) == text.LEGACY_ENCODING:
        groups[0].notes.append("The library is not UTF-8, so its names are read as Windows-1252.")
    return groups


def _envi(header: str, binary: str | None) -> list[Spectra]:
    return _with_encoding_stated([sli.read_sli(header, binary)], table_beside(binary or header) or header)


def _profiles(name: str, location: str) -> list[Spectra]:
    if groups := enmap_box.read_profiles(location):
        return _with_encoding_stated(groups, location if location.lower().endswith("json") else None)
    raise SitesGiven(
        f"{name} holds points or polygons, and no spectra. To take the scene's pixels under them as members "
        "of classes, give this one file as --library, with --classes FIELD. "
        f"{labels.columns_that_serve(enmap_box.read_attributes(location), {})}"
    )
