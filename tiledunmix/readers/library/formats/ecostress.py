"""One spectrum as the ECOSTRESS and ASTER libraries publish it: labelled lines, then two columns."""

import re

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.library.spectra import NoSpectra, Spectra
from tiledunmix.readers.wavelengths import unit_in

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(rf"({_NUMBER})(?:\s*[;\s]|,\s)\s*({_NUMBER})|([-+\d.eE]+\.[\d.eE+-]*),([-+\d.eE]+)")
_LABELLED = re.compile(r"#?\s*([A-Za-z][\w. ]*?)\s*:\s*(.*)")
_LABELS = ("type", "class", "subclass", "genus", "species", "particle size")


def is_ecostress(start: str) -> bool:
    return all(re.search(rf'^[\s#"]*{label}\s*:', start, re.I | re.M) for label in ("name", "(type|x units)"))


def read_ecostress(name: str, text: str) -> Spectra:
    fields: dict[str, str] = {}
    pairs = []
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.replace('"', "").replace("−", "-").strip().strip(";,").strip()
        if pair := _PAIR.fullmatch(line):
            pairs.append([float(part.replace(",", ".")) for part in pair.groups() if part])
        elif pairs and line and not line.startswith("#"):
            raise InputError(
                f"{name}, line {number}: {line[:60]!r} is not a wavelength and a value. Mend it."
            )
        elif labelled := _LABELLED.fullmatch(line):
            fields.setdefault(labelled[1].lower(), " ".join(labelled[2].split()))
    stated = fields.get("number of x values", "")
    if len(pairs) < 2:
        kind = InputError if stated else NoSpectra
        raise kind(f"{name} has a header but no spectrum. Copy or download it again.")
    centres, values = np.array(pairs).T
    is_percent = re.search("percent|%", fields.get("y units", ""), re.IGNORECASE)
    spectra = Spectra(
        name, [fields.get("name") or files.name_of(name)], values[None] / (100 if is_percent else 1)
    )
    spectra.set_wavelengths(centres, unit_in(fields.get("x units", "")))
    spectra.columns = {label.title(): [fields[label]] for label in _LABELS if label in fields}
    if stated.isdigit() and len(pairs) != int(stated):
        spectra.notes.append(f"{name} has {len(pairs)} values, though its header states {stated}.")
    if is_percent:
        spectra.notes.append("Library values in percent are divided by 100.")
    return spectra.recognised("ECOSTRESS", "it begins with lines such as `Name:` and `X Units:`")
