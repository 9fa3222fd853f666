"""The endmember spectra as a table and as an ENVI spectral library."""

import re
from collections.abc import Iterable
from urllib.parse import quote

import xarray as xr

from tiledunmix import storage
from tiledunmix.results.writers.names import CSV, LIBRARY, LIBRARY_HEADER
from tiledunmix.results.writers.text_tables import as_csv, as_text

_ENVI_STAND_INS = str.maketrans(",{}", ";()")


def write_spectra(directory: str, result: xr.Dataset) -> list[str]:
    files = {
        CSV: _table(result),
        LIBRARY: result.spectra.values.astype("<f4").tobytes(),
        LIBRARY_HEADER: _library_header(result),
    }
    for name, content in files.items():
        storage.write_bytes(storage.join(directory, name), content)
    return list(files)


def _table(result: xr.Dataset) -> bytes:
    axes = {"band": result.band.values}
    if "wavelength" in result.coords:
        axes["wavelength_nm"] = result.wavelength.values
    rows = (
        [f"{value:.9g}" for value in row] for row in zip(*axes.values(), *result.spectra.values, strict=True)
    )
    return as_csv([[*axes, *map(as_text, _names(result))], *rows])


def _library_header(result: xr.Dataset) -> bytes:
    names = _names(result)
    fields = {
        "description": "{Endmember spectra from tiledunmix}",
        "samples": result.sizes["band"],
        "lines": len(names),
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Spectral Library",
        "data type": 4,
        "interleave": "bsq",
        "byte order": 0,
        # ENVI has no way to escape its punctuation, so the exact names get a field of their own.
        "spectra names": _listed(re.sub(r"[\s\0-\x1f]+", " ", n).translate(_ENVI_STAND_INS) for n in names),
        "tiledunmix names": _listed(quote(name, safe="") for name in names),
        "tiledunmix bands": _listed(map(str, result.band.values)),
    }
    if "wavelength" in result.coords:
        fields["wavelength units"] = "Nanometers"
    if "band_name" in result.coords:
        fields["tiledunmix band names"] = _listed(
            quote(name, safe="") for name in result.band_name.values.tolist()
        )
    for axis in ("wavelength", "fwhm"):
        if axis in result.coords:
            fields[axis] = _listed(f"{value:.9g}" for value in result[axis].values)
    return "".join(["ENVI\n", *(f"{key} = {value}\n" for key, value in fields.items())]).encode()


def _names(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.endmember.values]


def _listed(items: Iterable[str]) -> str:
    """Eight items to a line, since GDAL refuses very long header lines."""
    cells = list(items)
    return "{" + ",\n ".join(", ".join(cells[start : start + 8]) for start in range(0, len(cells), 8)) + "}"
