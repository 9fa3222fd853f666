"""Recognising a library file by its signature. Only what has none is tried as a plain table."""

import re
from dataclasses import dataclass, field
from typing import ClassVar

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files, text, vectors
from tiledunmix.readers.formats.rasters import envi
from tiledunmix.readers.formats.rasters.envi_header import read_header
from tiledunmix.readers.library import labels, tables
from tiledunmix.readers.library.formats import (
    ecostress,
    enmap_box,
    envi_plot,
    envi_roi,
    sli,
    specchio,
    spectrometers,
    usgs,
)
from tiledunmix.readers.library.formats.sidecar import table_beside
from tiledunmix.readers.library.records import only_spectra
from tiledunmix.readers.library.spectra import NoSpectra, Spectra
from tiledunmix.readers.library.tables.bands import CubeBands

TABLES = (".sli", ".csv", ".txt")
EXTENSIONS = (*TABLES, ".tsv", ".sed", ".sig", ".asd", ".asc", ".geojson", ".gpkg", ".spec")
# TIFF, PNG, ERDAS and VRT
_IMAGE = rb"II[*+]\0|MM\0[*+]|\x89PNG|EHFA_HEADER|\s*<VRTDataset"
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
    forgives_spelling: ClassVar[bool] = True  # in the class table beside an ENVI library
    cube: CubeBands | None = None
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
            return self._envi(location, None)
        if re.match(_IMAGE, content) or envi_roi.is_roi_xml(start):
            raise _sites_given(name, "regions of interest" if start.lstrip().startswith("<") else "an image")
        if spectrometers.is_asd(content):
            return [spectrometers.read_asd(name, storage.read_bytes(location))]
        is_binary, controls = location.lower().endswith(".sli"), sum(ord(letter) < 9 for letter in start)
        if (is_binary or controls) and (header := envi.header_beside(location)):
            return self._envi(header, location)
        # ViewSpec and other fixed-width exports pad their text with zero bytes.
        if not is_binary and (controls <= _STRAY_SHARE * len(start) or spectrometers.is_asd_text(start)):
            return self._from_text(name, location, start)
        raise (InputError if is_binary else NoSpectra)(
            f"{name} is not text, and has no ENVI header beside it. A library is a table, an ENVI .sli with "
            "its .hdr, or a spectrometer's or a public library's own file; save a workbook as CSV."
        )

    def _envi(self, location: str, binary: str | None) -> list[Spectra]:
        header = read_header(location)
        if "classification" in header.fields.get("file type", "").lower():
            raise _sites_given(header.name, "a raster of classes")
        spectra = sli.read_sli(location, binary, self.forgives_spelling)
        return _with_encoding_stated([spectra], table_beside(binary or location) or location)

    def _from_text(self, name: str, location: str, start: str) -> list[Spectra]:
        content = text.read_text(location).replace("\0", "")
        if envi_plot.is_envi_plot(start):
            groups = envi_plot.read_envi_plot(name, content)
        elif envi_roi.is_roi_text(start):
            if not (spectra := envi_roi.read_roi_spectra(name, content)):
                raise _sites_given(name, "the places of regions of interest")
            groups = [spectra]
        elif read := next((read for fits, read in _TEXT_FORMATS if fits(start)), None):
            groups = [read(name, content)]
        elif usgs.is_version_7(start):
            groups = [self._usgs.read(location, content)]
        elif specchio.is_specchio(content):
            groups = [specchio.read_specchio(name, content)]
        else:
            groups = tables.read_table(name, content, self.cube)
        return _with_encoding_stated(groups, location)


def _with_encoding_stated(groups: list[Spectra], location: str | None) -> list[Spectra]:
    said = (cell for group in groups for cells in (group.names, *group.columns.values()) for cell in cells)
    accented = not all(map(str.isascii, said))
    if accented and location and text.encoding_of(storage.read_bytes(location)) == text.LEGACY_ENCODING:
        groups[0].notes.append("The library is not UTF-8, so its names are read as Windows-1252.")
    return groups


def _sites_given(name: str, content: str) -> SitesGiven:
    return SitesGiven(
        f"{name} holds {content}, and no spectra. To take the scene's pixels under its classes as their "
        "members, give this one file as --library, with --classes name."
    )


def _profiles(name: str, location: str) -> list[Spectra]:
    if groups := enmap_box.read_profiles(location):
        return _with_encoding_stated(groups, location if location.lower().endswith("json") else None)
    raise SitesGiven(
        f"{name} holds points or polygons, and no spectra. To take the scene's pixels under them as members "
        "of classes, give this one file as --library, with --classes FIELD. "
        f"{labels.columns_that_serve(enmap_box.read_attributes(location), {})}"
    )
