"""abundance.csv: the fractions of a table's samples, which have no use for COGs."""

import codecs
from collections.abc import Iterator

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.results.report.samples import FRACTIONS
from tiledunmix.results.stored import UNEXPLAINED, DamagedMap, read_part
from tiledunmix.results.writers.chunks import open_map
from tiledunmix.results.writers.names import SAMPLES
from tiledunmix.results.writers.text_tables import as_cell

_ROWS_AT_ONCE = 1 << 14


def write_samples(folder: str, result: xr.Dataset, store: str) -> list[str]:
    """A row for each sample, in the input's order. One that was left out has only its name."""
    endmembers, samples = result.endmember.values.tolist(), result["sample"].values
    own = [name + fraction.removeprefix("abundance") for name in endmembers for fraction in FRACTIONS]
    headings = ",".join(map(as_cell, ["sample", *own, "rmse", UNEXPLAINED])) + "\r\n"
    with storage.staged(storage.join(folder, SAMPLES)) as path, path.open("wb") as file:
        # Excel takes a file without the mark for the local code page.
        if not (headings.isascii() and all(map(str.isascii, samples))):
            file.write(codecs.BOM_UTF8)
        file.write(headings.encode())
        file.writelines(_blocks(store, samples, result.attrs["area"]["pixels"]))
    return [SAMPLES]


def _blocks(store: str, samples: np.ndarray, unmixed: int) -> Iterator[bytes]:
    arrays = [open_map(store, name) for name in (*FRACTIONS, "rmse", UNEXPLAINED)]
    found = 0
    for start in range(0, len(samples), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        *fractions, rmse, marks = (read_part(array, rows, slice(None))[..., 0] for array in arrays)
        values = np.vstack([*np.stack(fractions, axis=1), rmse, marks]).T
        whole = np.isfinite(values).all(axis=1)
        found += int(whole.sum())
        figures, blanks = ",%.6g" * values.shape[1], "," * values.shape[1]
        lines = (
            f"{as_cell(name)}{figures % tuple(row) if has_values else blanks}\r\n"
            for name, row, has_values in zip(samples[rows].tolist(), values.tolist(), whole, strict=True)
        )
        yield "".join(lines).encode(errors="replace")
    if found != unmixed:  # Zarr reads a missing chunk as nodata.
        raise DamagedMap.at(store, f"it holds {found:,} of {unmixed:,} samples")
