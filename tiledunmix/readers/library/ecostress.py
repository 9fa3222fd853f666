"""One spectrum as the ECOSTRESS and ASTER libraries publish it: labelled lines, then two columns."""

import re

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.spectra import Spectra
from tiledunmix.readers.wavelengths import to_nanometres, unit_in

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(rf"({_NUMBER})(?:\s*[;\s]|,\s)\s*({_NUMBER})|([-+\d.eE]+\.[\d.eE+-]*),([-+\d.eE]+)")
_LABELLED = re.compile(r"#?\s*([A-Za-z][\w. ]*?)\s*:\s*(.*)")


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
        raise InputError(f"{name} has a header but no spectrum. Copy or download it again.")
    centres, values = np.array(pairs).T
    wavelength, _, note = to_nanometres(centres, None, unit_in(fields.get("x units", "")))
    notes = [f"Library: {note}"] if note else []
    if stated.isdigit() and len(pairs) != int(stated):
        notes.append(f"{name} has {len(pairs)} values, though its header states {stated}.")
    if re.search("percent|%", fields.get("y units", ""), re.IGNORECASE):
        values = values / 100
        notes.append("Library values in percent are divided by 100.")
    return Spectra(
        name, [fields.get("name") or name.rpartition("/")[2]], values[None], wavelength, notes=notes
    )
