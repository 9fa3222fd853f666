"""Small libraries, and a scene of their materials."""

import json

import numpy as np

from tests.readers.builders import scene_of, write_envi
from tests.readers.features import write_features

BANDS = np.arange(450.0, 2400, 30)
FINE = np.arange(400.0, 2500)


def materials(wavelength):
    position = (np.asarray(wavelength) - 400) / 2100
    return np.array([0.1 + 0.4 * position, 0.3 + 0.2 * np.sin(7 * position), 0.5 - 0.4 * position**2])


def write_library(path, wavelength, spectra, names=None):
    names = names or [f"m{index}" for index in range(len(spectra))]
    table = np.column_stack([wavelength, np.transpose(spectra)])
    np.savetxt(path, table, "%.9g", ",", header=",".join(["wavelength", *names]), comments="")
    return path


def mixed_scene(folder, scale=1, **fields):
    cube = np.random.default_rng(0).dirichlet([0.5] * 3, (12, 12)) @ materials(BANDS) * scale
    return scene_of(write_envi(folder / "cube", cube, **({"wavelength": BANDS} | fields)))


def write_rows(path, rows, delimiter=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return path


def write_sli(path, spectra, names, wavelength=BANDS):
    kind = "ENVI Spectral Library"
    write_envi(path, spectra[..., None], file_type=kind, spectra_names=names, wavelength=wavelength)
    return path


def write_profiles(path, **fields):
    """An EnMAP-Box library, as GeoJSON or a GeoPackage."""
    rows = [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
    if path.suffix == ".gpkg":
        cells = {
            key: [json.dumps(x) if isinstance(x, dict) else x for x in row] for key, row in fields.items()
        }
        return write_features(path, [None] * len(rows), "EPSG:4326", **cells)
    features = [{"type": "Feature", "properties": row, "geometry": None} for row in rows]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path
