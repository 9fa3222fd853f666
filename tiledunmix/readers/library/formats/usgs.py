"""The USGS library as text: version 7's records, whose wavelengths lie in another file, and version 6's."""

import re
from dataclasses import dataclass, field

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files, text
from tiledunmix.readers.library.formats.columns import line_matching, lines_of, read_columns
from tiledunmix.readers.library.spectra import NoSpectra, Spectra

_TITLE = re.compile(r'^[\s"]*(\S+)\s+Record\s*=\s*\d+\s*:(.*)', re.IGNORECASE | re.MULTILINE)
_INSTRUMENT = re.compile(r"\b(ASD|BECK|NIC4|AVIRIS)")
_NO_SPECTRUM = re.compile(r"wave.?(length|number)|band.?pass|resolution|srf\b|error.?bars", re.IGNORECASE)
# A spectrum lies in a chapter, and the wavelengths in the folder above; error bars lie one deeper.
_FOLDERS_SEARCHED = 3


def is_version_7(start: str) -> bool:
    return bool(_TITLE.search(start))


def is_version_6(start: str) -> bool:
    return bool(re.search(r"USGS\s+Digital\s+Spectral\s+Library", start)) and "-----" in start


def read_version_6(name: str, content: str) -> Spectra:
    """After a rule come a title and a history, then wavelength, reflectance and standard deviation."""
    lines = lines_of(content)
    title = line_matching(name, lines, "-{5}", "rule above its title") + 1
    first = title + 1 + (not re.fullmatch(r"[-+\d.,;eE\s*]+", lines[min(title + 1, len(lines) - 1)][1]))
    centres, values, *_ = read_columns(name, lines[first:], [3, 2])
    spectra = Spectra(name, [" ".join(lines[title][1].split())], values[None, centres > 0])
    spectra.set_wavelengths(centres[centres > 0], "µm")
    return spectra.recognised("USGS version 6", "its header names the USGS Digital Spectral Library")


@dataclass(frozen=True)
class _Record:
    library: str
    title: str
    values: np.ndarray


def _record(name: str, content: str) -> _Record | None:
    lines = lines_of(content)
    for index, (_, line) in enumerate(lines):
        if title := _TITLE.match(line):
            return _Record(
                title[1], " ".join(title[2].split()), read_columns(name, lines[index + 1 :], [1])[0]
            )
    return None


@dataclass
class Version7:
    """Reads records, and each folder's wavelengths only once."""

    _wavelengths: dict[str, list[_Record]] = field(default_factory=dict)

    def read(self, location: str, content: str) -> Spectra:
        name = storage.redact(location)
        record = _record(name, content)
        if (
            record is None
            or _NO_SPECTRUM.match(record.title)
            or "errorbars" in files.name_of(location).lower()
        ):
            raise NoSpectra(f"{name} is a USGS record of wavelengths, band widths or errors, not a spectrum.")
        spectra = Spectra(name, [record.title], record.values[None])
        if (centres := self._centres(location, record)) is None:
            spectra.notes.append(
                "No USGS file of wavelengths lies in the library's folder or the two above it."
            )
        else:
            spectra.set_wavelengths(centres, "µm")
        return spectra.recognised("USGS version 7", "its first line is a `Record=` title")

    def _centres(self, location: str, record: _Record) -> np.ndarray | None:
        folder = location
        found: list[_Record] = []
        for _ in range(_FOLDERS_SEARCHED):
            folder = files.split(folder.rstrip("/\\"))[0] or folder
            found = found or self._wavelengths_in(folder)
        if not found:
            return None
        found = [other for other in found if other.library == record.library] or found
        # A library that was convolved to a sensor keeps the titles of the original instruments.
        instrument = _INSTRUMENT.findall(record.title)[-1:]
        own = [other for other in found if instrument and _INSTRUMENT.findall(other.title)[:1] == instrument]
        fitting = [other for other in own or found if len(other.values) == len(record.values)]
        if len({other.values.tobytes() for other in fitting}) != 1:
            offered = text.listed([f"{other.title!r} has {len(other.values)}" for other in found])
            raise InputError(
                f"{storage.redact(location)} has {len(record.values)} values, which fit "
                f"{'several' if fitting else 'none'} of the files of wavelengths near it: {offered}. "
                "Check that it is complete, and keep it with its own library's files."
            )
        if not np.all(fitting[0].values > 0):
            raise InputError(f"The USGS record {fitting[0].title!r} lacks a wavelength. Download it again.")
        return fitting[0].values

    def _wavelengths_in(self, folder: str) -> list[_Record]:
        if folder not in self._wavelengths:
            names = [
                name for name in storage.names_in(folder) if re.search(r"wavelength.*\.txt$", name, re.I)
            ]
            records = (_record(name, text.read_text(storage.join(folder, name))) for name in names)
            self._wavelengths[folder] = [
                one for one in records if one and one.title.lower().startswith("wavel")
            ]
        return self._wavelengths[folder]
