"""HDF-EOS 5: the grids and axes that `StructMetadata.0` describes, and Planet's Tanager products."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from tiledunmix.grid import Grid
from tiledunmix.readers.formats.containers.georeference import parse_crs
from tiledunmix.readers.formats.containers.labelled import Container, Request, open_labelled
from tiledunmix.readers.formats.containers.variables import Axes, Variable, as_text, numbers_if_any
from tiledunmix.readers.formats.products.stacked import FlaggedPixels, StackedPixels
from tiledunmix.readers.source import Source

_STRUCTURE = "HDFEOS INFORMATION/StructMetadata.0"
_FIELD = re.compile(r"(HDFEOS/(GRIDS|SWATHS)/([^/]+))/Data[ _]Fields/[^/]+")
_TANAGER = "HYP"
_TANAGER_CUBES = ("surface_reflectance", "toa_radiance")
_TANAGER_CLOUDS = ("beta_cloud_mask", "beta_cirrus_mask")
_TANAGER_FLAG_FILL = 255
_AXIS_NAMES = {"xdim": "x", "ydim": "y"}
_WGS_84_SPHERE = 12


def is_hdf_eos(container: Container) -> bool:
    return any(_FIELD.fullmatch(variable.path) for variable in container.variables)


def open_hdf_eos(container: Container, request: Request, file: Any) -> Source:
    structure = as_text(found.load()[()]) if (found := container.find(_STRUCTURE)) else ""
    container = replace(container, variables=[_with_axes(each, structure) for each in container.variables])
    tanager = {
        variable.name: variable
        for variable in container.variables
        if (field := _FIELD.fullmatch(variable.path)) and field[3] == _TANAGER
    }
    container = replace(container, format="Tanager HDF5" if tanager else "HDF-EOS 5")
    if request.mask and (clouds := [tanager[name] for name in _TANAGER_CLOUDS if name in tanager]):
        source, path = _open_clouds(container, clouds), clouds[0].path
    else:
        cubes = [] if request.variable or request.mask else [tanager.get(name) for name in _TANAGER_CUBES]
        source = open_labelled(container, request, next(filter(None, cubes), None))
        path = source.variable or ""
        _add_flags(source, container, tanager)
    if (field := _FIELD.fullmatch(path)) and source.grid.transform is None:
        if field[2] == "GRIDS":
            _place(source, _group(structure, "GridName", field[3]), file[field[1]].attrs.get("epsg_code"))
        else:
            source.warnings.append(
                "The cube is a swath with no map grid, so the result has no georeferencing. "
                "Give the orthorectified product to have it."
            )
    return source


def _group(structure: str, key: str, name: str) -> str:
    """The text from `key="name"` to the next of its kind."""
    parts = re.split(rf'\b{key}\s*=\s*"([^"]*)"', structure)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(name, "")


def _value(text: str, key: str) -> str:
    return found[1].strip() if (found := re.search(rf"\b{key}\s*=(.*)", text)) else ""


def _with_axes(variable: Variable, structure: str) -> Variable:
    if not (field := _FIELD.fullmatch(variable.path)) or any(variable.dimensions):
        return variable
    owner = _group(structure, "GridName" if field[2] == "GRIDS" else "SwathName", field[3])
    names = re.findall(r'"([^"]*)"', _value(_group(owner, "DataFieldName", variable.name), "DimList"))
    if not names and field[3] == _TANAGER and len(variable.shape) == 3:
        bands = len(numbers_if_any(variable.attributes.get("wavelengths")))
        names = ["band", "y", "x"] if bands in (0, variable.shape[0]) else []
    if len(names) != len(variable.shape):
        return variable
    return replace(variable, dimensions=tuple(_AXIS_NAMES.get(name.lower(), name) for name in names))


def _open_clouds(container: Container, clouds: list[Variable]) -> Source:
    pixels = StackedPixels(tuple(container.pixels_of(each, Axes(None, 0, 1)) for each in clouds))
    grid = Grid(*pixels.shape[1:])
    return Source(container.name, "Tanager mask", pixels, grid, container.files, nodata=(_TANAGER_FLAG_FILL,))


def _add_flags(source: Source, container: Container, tanager: dict[str, Variable]) -> None:
    if (empty := tanager.get("nodata_pixels")) and empty.shape == source.grid.shape:
        source.pixels = FlaggedPixels(source.pixels, container.pixels_of(empty, Axes(None, 0, 1)), (1,))
    if tanager.keys() & _TANAGER_CLOUDS:
        source.notes.append("The product's cloud and cirrus flags count if the file is also given as --mask.")


def _place(source: Source, text: str, code: Any) -> None:
    corners = np.concatenate(
        [numbers_if_any(_value(text, key)) for key in ("UpperLeftPointMtrs", "LowerRightMtrs")]
    )
    size = np.concatenate([numbers_if_any(_value(text, key)) for key in ("YDim", "XDim")])
    if len(corners) != 4 or len(size) != 2 or _value(text, "GridOrigin")[-2:] not in ("UL", ""):
        source.warnings.append(
            "The file describes no grid that starts at its upper left, so the result has no georeferencing."
        )
        return
    height, width = source.grid.shape
    if tuple(size) != (height, width):
        source.warnings.append(
            f"The file describes a grid of {size[0]:.0f} × {size[1]:.0f} pixels, but the cube has {height} × "
            f"{width}. It may have been cut, so the result has no georeferencing."
        )
        return
    geographic = _value(text, "Projection").endswith("GCTP_GEO")
    left, top, right, bottom = map(float, _degrees(corners) if geographic else corners)
    crs = _crs(text, numbers_if_any(code), geographic)
    source.grid = Grid(
        height, width, Affine((right - left) / width, 0, left, 0, (bottom - top) / height, top), crs
    )
    source.notes.append(
        f"The grid is that of StructMetadata.0{'' if crs else ', whose projection is not known'}."
    )


def _degrees(packed: np.ndarray) -> np.ndarray:
    """From the digits DDDMMMSSS.SS. Some writers store plain degrees."""
    if np.abs(packed).max() <= 360:
        return packed
    degrees, rest = np.divmod(np.abs(packed), 1e6)
    minutes, seconds = np.divmod(rest, 1e3)
    return np.asarray(np.sign(packed) * (degrees + minutes / 60 + seconds / 3600))


def _crs(text: str, code: np.ndarray, geographic: bool) -> CRS | None:
    if len(code) == 1:
        return parse_crs(f"EPSG:{code[0]:.0f}")
    if geographic:
        return CRS.from_epsg(4326)
    zone, sphere = (numbers_if_any(_value(text, key)) for key in ("ZoneCode", "SphereCode"))
    if _value(text, "Projection").endswith("GCTP_UTM") and len(zone) and np.all(sphere == _WGS_84_SPHERE):
        # Zones south of the equator are negative.
        return parse_crs(f"EPSG:{(32600 if zone[0] > 0 else 32700) + abs(zone[0]):.0f}")
    return None
