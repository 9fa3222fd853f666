"""EnMAP-Box libraries: GeoJSON or GeoPackage features that each carry a spectrum in a field."""

import io
import itertools
import json
import pickle
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files, text, vectors
from tiledunmix.readers.library.labels import as_label
from tiledunmix.readers.library.spectra import Spectra

_PREFERRED_FIELDS = ("profiles", "reflectance", "spectrum")
_Fields = dict[str, Sequence[Any]]


def read_profiles(location: str) -> list[Spectra]:
    """The spectra, in runs that share their bands; none if the features carry no profiles."""
    name = storage.redact(location)
    with files.reading(location):
        for fields in _layers(location):
            decoded = {
                title: [decode_profile(name, value) for value in values] for title, values in fields.items()
            }
            if carrying := [title for title, profiles in decoded.items() if any(profiles)]:
                chosen = _chosen(name, carrying)
                others = {title: values for title, values in fields.items() if title not in carrying}
                return _groups(name, chosen, decoded[chosen], _as_text(others))
    return []


def read_attributes(location: str) -> dict[str, list[str]]:
    with files.reading(location):
        return _as_text(next(iter(_layers(location)), {}))


def _as_text(fields: _Fields) -> dict[str, list[str]]:
    return {title: list(map(as_label, values)) for title, values in fields.items()}


def _layers(location: str) -> list[_Fields]:
    if location.lower().endswith("json"):
        # GDAL refuses a file that an editor saved as UTF-16, and the NaN that Python writes.
        content = json.loads(text.read_text(location))
        rows = [feature.get("properties") or {} for feature in content.get("features", [content])]
        titles = dict.fromkeys(title for row in rows for title in row)
        return [{title: [row.get(title) for row in rows] for title in titles}]
    import pyogrio.raw

    with vectors.local_path(location) as path, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # QGIS keeps a layer's styles in a table of the same file.
        layers = [layer for layer, _ in pyogrio.list_layers(path) if layer != "layer_styles"]
        tables = [pyogrio.raw.read(path, layer=layer, read_geometry=False) for layer in layers]
    return [dict(zip(map(str, about["fields"]), columns, strict=True)) for about, _, _, columns in tables]


class _PlainData(pickle.Unpickler):
    """Early versions pickled their profiles. With no class to be found, a pickle can run nothing."""

    def find_class(self, module: str, name: str) -> Any:
        raise pickle.UnpicklingError(f"a profile holds {module}.{name}, which is not plain data")


def decode_profile(name: str, value: Any) -> dict[str, Any] | None:
    if isinstance(value, bytes) and value.startswith(b"qbjs"):
        raise InputError(
            f"{name} holds its profiles in Qt's binary JSON, which is not read. Export the library from "
            "EnMAP-Box as GeoJSON or as an ENVI library."
        )
    if isinstance(value, bytes):
        value = _PlainData(io.BytesIO(value)).load() if value[:1] == b"\x80" else value.decode("latin-1")
    if isinstance(value, str) and value.lstrip().startswith("{") and '"y"' in value:
        value = json.loads(value)
    return value if isinstance(value, dict) and isinstance(value.get("y"), list) and value["y"] else None


def _chosen(name: str, titles: list[str]) -> str:
    preferred = [title for wanted in _PREFERRED_FIELDS for title in titles if title.lower() == wanted]
    # Imports from a field spectrometer keep the raw target beside the white reference.
    raw = any(title.lower() == "reference" for title in titles) and "reflectance" not in map(
        str.lower, titles
    )
    if len(titles) > 1 and (raw or not preferred):
        raise InputError(
            f"{name} has spectra in {len(titles)} fields: {text.listed(titles)}. Keep the one that holds "
            "reflectance, or name it `reflectance`."
        )
    return (preferred or titles)[0]


def _groups(
    name: str, field: str, profiles: list[dict[str, Any] | None], columns: dict[str, list[str]]
) -> list[Spectra]:
    given = next((cells for title, cells in columns.items() if title.lower() == "name"), [""] * len(profiles))
    present = {row: profile for row, profile in enumerate(profiles) if profile}
    notes = []
    if empty := len(profiles) - len(present):
        notes.append(f"Passed over for holding no profile: {text.counted(empty, 'feature')}.")
    groups = []
    for (centres, unit, count), run in itertools.groupby(
        present, lambda row: (present[row].get("x"), present[row].get("xUnit"), len(present[row]["y"]))
    ):
        rows = list(run)
        names = [given[row] or f"spectrum {row + 1}" for row in rows]
        flags = [present[row].get("bbl") or [1] * count for row in rows]
        if any(len(values) != count for values in (*flags, centres or flags[0])):
            raise InputError(
                f"{name}: `x`, `y` and `bbl` differ in length, near {names[0]!r}. Mend the profile."
            )
        values = np.array([present[row]["y"] for row in rows], float)
        spectra = Spectra(name, names, np.where(np.array(flags, float) == 0, np.nan, values), notes=[*notes])
        spectra.columns = {title: [cells[row] for row in rows] for title, cells in columns.items()}
        numbered = not centres or centres[0] in (0, 1) and set(np.diff(centres)) == {1}
        if not numbered and not str(unit).lower().startswith(("band", "index")):
            if not np.isfinite(np.array(centres, float)).all():
                raise InputError(f"{name}: the profile of {names[0]!r} lacks a wavelength in `x`. Mend it.")
            spectra.set_wavelengths(np.array(centres, float), unit)
        groups.append(spectra.recognised("EnMAP-Box", f"the field {field!r} of its features holds profiles"))
    return groups
