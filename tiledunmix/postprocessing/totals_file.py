"""Totals as a CSV file, or as a GeoPackage with each row's zone."""

import tempfile
import warnings
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio.raw
import shapely

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.postprocessing.zone_totals import Totals
from tiledunmix.results.writers.names import WRITTEN
from tiledunmix.results.writers.text_tables import as_csv, as_text


def check_destination(destination: str, *inputs: str | None) -> None:
    """Before the work, so that none is wasted."""
    location, shown = storage.absolute(destination), storage.redact(destination)
    if not location.lower().endswith((".csv", ".gpkg")):
        raise InputError(f"Totals cannot be written as {shown}. End the name with .csv or .gpkg.")
    if (
        location in [storage.absolute(given) for given in inputs if given]
        or storage.split(location)[1] in WRITTEN
    ):
        raise InputError(f"{shown} is an input, or a file of a result. Give the totals a file of their own.")


def write_totals(destination: str, totals: Totals) -> None:
    is_table = storage.absolute(destination).lower().endswith(".csv")
    storage.write_bytes(destination, _csv(totals.table) if is_table else _geopackage(totals))


def _csv(table: pd.DataFrame) -> bytes:
    rows = table.astype(object).where(table.notna(), "").itertuples(index=False)
    return as_csv(list(map(_cell, row)) for row in chain([table.columns], rows))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return as_text(value) if isinstance(value, str) else str(value)


def _geopackage(totals: Totals) -> bytes:
    table, layer = totals
    titles = list(map(str, table.columns))
    shapes = layer.geometries[table.zone.to_numpy()]
    polygons = set(shapely.get_type_id(shapes)) <= {
        shapely.GeometryType.POLYGON,
        shapely.GeometryType.MULTIPOLYGON,
    }

    def unused(name: str) -> str:
        return unused(f"{name}_") if name in map(str.casefold, titles) else name

    with tempfile.TemporaryDirectory(prefix="tiledunmix-") as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.raw.write(
            str(path := Path(folder, "totals.gpkg")),
            shapely.to_wkb(shapes),
            [_field(column) for _, column in table.items()],
            titles,
            crs=layer.crs and layer.crs.to_wkt(),
            geometry_type="MultiPolygon" if polygons else "Unknown",
            promote_to_multi=polygons,
            layer_options={"FID": unused("fid"), "GEOMETRY_NAME": unused("geom")},
        )
        return path.read_bytes()


def _field(column: pd.Series) -> np.ndarray:
    if column.dtype.kind != "O":
        return np.asarray(column)
    return np.array(
        [None if gap else str(cell) for cell, gap in zip(column, column.isna(), strict=True)], object
    )
