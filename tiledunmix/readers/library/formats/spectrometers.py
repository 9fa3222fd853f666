"""Field spectrometers' files. Each holds one measurement, of which only the reflectance is a spectrum."""

import re
import struct

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.library.formats.columns import line_matching, lines_of, read_columns
from tiledunmix.readers.library.spectra import NoSpectra, Spectra

_PERCENT = "Library values in percent are divided by 100."
_DIVIDED = "Library reflectance is the target's signal divided by the white reference's."
_ASD_HEADER_BYTES = 484
_ASD_KINDS = ("raw", "reflectance", "radiance", "unitless", "irradiance", "quality", "transmittance")
_ASD_TYPES = {0: "<f4", 2: "<f8"}
# No reflectance has a median this high, and no lit detector's counts one this low.
_LEAST_COUNTS = 2


def is_spectral_evolution(start: str) -> bool:
    return bool(re.search(r'^[\s"]*Data:[\s",;]*(Chan\.#|Wvl)', start, re.IGNORECASE | re.MULTILINE))


def read_spectral_evolution(name: str, text: str) -> Spectra:
    lines = lines_of(text)
    top = line_matching(name, lines, "data:", "`Data:` line") + 1
    headings = [cell.strip().lower() for cell in re.split(r"[\t;,]|\s{2,}", lines[top][1]) if cell.strip()]
    columns = dict(zip(headings, read_columns(name, lines[top + 1 :], [len(headings)]), strict=True))
    if "wvl" not in columns:
        raise InputError(f"{name} has no column `Wvl` among {headings}. Export it again, with tabs.")
    stated = re.search(r"^\W*Channels:\W*(\d+)", text, re.IGNORECASE | re.MULTILINE)
    if stated and int(stated[1]) != len(columns["wvl"]):
        raise InputError(
            f"{name} has {len(columns['wvl'])} channels, though its header states {stated[1]}. Copy it again."
        )
    ratio = next((title for title in headings if title.startswith(("reflect", "tgt./ref"))), None)
    reference = next(
        (title for title in headings if title.replace("(ref.)", "(target)") in set(headings) - {title}), None
    )
    if ratio:
        spectra = _named(
            name, columns[ratio] / (100 if "%" in ratio else 1), _PERCENT if "%" in ratio else None
        )
    elif reference:
        spectra = _named(
            name, _ratio(columns[reference.replace("(ref.)", "(target)")], columns[reference]), _DIVIDED
        )
    else:
        raise _not_reflectance(name, ", ".join(headings[1:]))
    spectra.set_wavelengths(columns["wvl"], "nm")
    return spectra.recognised("Spectral Evolution", "`Data:` is followed by a heading `Wvl`")


def is_svc(start: str) -> bool:
    return bool(re.search(r"/\*+\s*Spectra\s+Vista|///\s*GER\s+SIGNATUR", start, re.IGNORECASE))


def read_svc(name: str, text: str) -> Spectra:
    lines = lines_of(text)
    top = line_matching(name, lines, r"data\s*=", "`data=` line")
    centres, first, second, *percent = read_columns(name, lines[top + 1 :], [4, 3])
    # GER's instruments put the target before the reference.
    is_ger = re.search(r"///\s*GER", text[:4096], re.IGNORECASE)
    if not percent and is_ger:
        raise InputError(f"{name} has no column of reflectance. Export it again with one.")
    spectra = (
        _named(name, percent[0] / 100, _PERCENT) if percent else _named(name, _ratio(second, first), _DIVIDED)
    )
    spectra.set_wavelengths(centres, "nm")
    return spectra.recognised("SVC", "its first line names Spectra Vista or GER")


def is_asd_text(start: str) -> bool:
    return bool(
        re.search(r"Text\s+conversion\s+of\s+header\s+file|ASD\s+spectrum\s+file", start, re.IGNORECASE)
    )


def read_asd_text(name: str, text: str) -> Spectra:
    """ViewSpec's export with its header. Without the header, it is a plain table."""
    lines = lines_of(text)
    top = line_matching(name, lines, r"wavelength[\s;,]+(?!range|step|=)\S", "heading `Wavelength`")
    headings = [cell.strip() for cell in re.split(r"[\t;,]", lines[top][1]) if cell.strip()]
    headings = headings if len(headings) > 1 else lines[top][1].split(maxsplit=1)
    centres, *values = read_columns(name, lines[top + 1 :], [len(headings)])
    # The header describes the instrument's file, which ViewSpec may have converted since.
    stated = re.search(r"Spectrum\s+file\s+is\s+(\w+)", text, re.IGNORECASE)
    kind = stated[1].lower() if stated else "raw"
    converted = all(heading.lower().endswith(".ref") for heading in headings[1:])
    counts = np.nanmedian(values) > (100 if kind == "reflectance" else _LEAST_COUNTS)
    if counts or kind not in ("raw", "reflectance") and not converted:
        raise _not_reflectance(name, "raw counts" if counts else kind)
    spectra = Spectra(name, headings[1:], np.array(values))
    spectra.set_wavelengths(centres, "nm")
    return spectra.recognised("ASD text", "it begins with ViewSpec's header")


def is_asd(start: bytes) -> bool:
    return bool(re.match(rb"ASD|asd|as[2-9]", start)) and b"\0\0" in start[:_ASD_HEADER_BYTES]


def read_asd(name: str, content: bytes) -> Spectra:
    """From version 2, a file keeps the target's counts and the white reference's, whatever was displayed."""
    kind, first, step, stored, count = struct.unpack_from("<B4xffB4xH", content, 186)
    if stored not in _ASD_TYPES or count < 2 or not (100 < first < 10_000 and 0 < step < 100):
        raise InputError(f"{name} begins like an ASD file, but its header is damaged. Copy it again.")
    target = np.frombuffer(content, _ASD_TYPES[stored], count, _ASD_HEADER_BYTES)
    quantity = _ASD_KINDS[kind] if kind < len(_ASD_KINDS) else "other"
    if content[2:3].isdigit() and quantity in ("raw", "reflectance"):
        end = _ASD_HEADER_BYTES + target.nbytes
        taken, remark = struct.unpack_from("<H16xH", content, end)
        reference = np.frombuffer(content, target.dtype, count, end + 20 + remark)
        if not (taken or quantity == "reflectance") or not reference.any():
            raise _not_reflectance(name, "raw counts with no white reference")
        spectra = _named(name, _ratio(target, reference), _DIVIDED)
    elif quantity == "reflectance":
        spectra = _named(name, target, None)
    else:
        raise _not_reflectance(name, f"{quantity} data")
    spectra.set_wavelengths(first + step * np.arange(count), "nm")
    return spectra.recognised("ASD binary", "it begins with ASD's mark and header")


def _named(name: str, values: np.ndarray, note: str | None) -> Spectra:
    """People rename the files, and not the names that the instrument wrote in them."""
    return Spectra(
        name, [files.without_extension(files.name_of(name))], values[None], notes=[note] if note else []
    )


def _ratio(target: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return np.asarray(target / np.where(reference > 0, reference, np.nan))


def _not_reflectance(name: str, found: str) -> NoSpectra:
    return NoSpectra(
        f"{name} holds no reflectance, but {found}. Export reflectance from the instrument's software."
    )
