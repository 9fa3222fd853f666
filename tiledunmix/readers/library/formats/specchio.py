"""SPECCHIO's CSV export: a row for each attribute, then a row for each wavelength."""

import re

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.records import is_total
from tiledunmix.readers.library.spectra import Spectra, distinct
from tiledunmix.readers.library.tables.cells import Cells, delimiter_of, misaligned, split_rows
from tiledunmix.readers.library.tables.numbers import is_number_like

_ATTRIBUTES = (
    "Loading Time|Acquisition Time|Investigator|Beam Geometry|Sampling Environment|Number of internal Scans|"
    "Spectrum Number|Campaign Name|Measurement Unit|File Comments"
)


def is_specchio(text: str) -> bool:
    start = text[: 2**20]
    return all(
        re.search(rf'^"?({titles})"?\s*[,;\t]', start, re.I | re.M) for titles in ("File Name", _ATTRIBUTES)
    )


def read_specchio(name: str, text: str) -> Spectra:
    delimiter = delimiter_of(text)
    rows = list(split_rows(text, delimiter))
    first = next((index for index, (_, row) in enumerate(rows) if is_number_like(row[0])), len(rows))
    body = [
        (line, row) for line, row in rows[first:] if any(map(is_number_like, row)) and not is_total(row[0])
    ]
    if len(body) < 2:
        raise InputError(f"{name} has SPECCHIO's attributes but no spectra. Export it again.")
    if fault := misaligned(name, body, delimiter):
        raise fault
    cells = Cells.of(name, body, delimiter)
    width = cells.text.shape[1]
    cells = cells[:, : np.flatnonzero(np.isfinite(cells.numbers).any(axis=0))[-1] + 1]
    if (faults := cells.words | np.isnan(cells.numbers) & (np.arange(cells.text.shape[1]) == 0)).any():
        raise cells[faults].not_a_number(name)
    count, above = cells.text.shape[1] - 1, [row for _, row in rows[:first]]
    columns, faulty = {}, {}
    for title, row in zip(distinct([row[0] for row in above]), above, strict=True):
        columns[title] = (row[1:] + [""] * count)[:count]
        # SPECCHIO puts no quotes around a value that holds a comma.
        if any(row[width:]):
            faulty[title] = (
                f"{name}: the row {title!r} has more cells than there are spectra. Remove its commas."
            )
    title = next(title for title in columns if title.lower() == "file name")
    if title in faulty or not all(columns[title]):
        raise InputError(
            f"{name}: the row {title!r} does not have one name for each of the {count} spectra. Mend it."
        )
    spectra = Spectra(
        name, list(columns[title]), cells.numbers[:, 1:].T, columns=columns, column_faults=faulty
    )
    spectra.set_wavelengths(cells.numbers[:, 0], "nm")
    return spectra.recognised(
        "SPECCHIO", "rows of its attributes, such as `File Name`, precede the wavelengths"
    )
