"""Writes vector files for the tests."""

import warnings

import numpy as np
import pyogrio.raw
import shapely


def write_features(path, geometries, crs, layer=None, **fields):
    """The extension chooses the format. A second layer can be added to a GeoPackage."""
    plain = path.with_name(f"plain{path.suffix}") if "!" in path.name else path
    columns = [np.array(column, object if isinstance(column[0], str) else None) for column in fields.values()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pyogrio.raw.write(
            str(plain),
            shapely.to_wkb(geometries),
            columns,
            list(fields),
            layer=layer,
            crs=crs,
            geometry_type="Unknown",
        )
    return plain.replace(path)
