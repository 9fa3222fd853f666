"""The grid of a labelled array, by the CF conventions and those of GDAL and rioxarray."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.crs import CRS
from rasterio.errors import CRSError

from tiledunmix.grid import ALIGNMENT_TOLERANCE, Grid
from tiledunmix.readers.formats.containers.variables import Axes, Variable, as_text, numbers_if_any

# Marks a coordinate that counts rows or columns of the grid that `GeoTransform` describes.
PIXEL_INDEX_ATTRIBUTE = "indexes_grid"
_CRS_KEYS = ("crs_wkt", "spatial_ref", "proj:wkt2", "proj:code", "crs", "_CRS")
_MAPPING_NAMES = ("spatial_ref", "crs", "transverse_mercator", "projection")
SWATH_AXES = ("downtrack", "crosstrack")
SWATH_WARNING = (
    "The cube is a swath with no look-up table to place it, so the result has no georeferencing. "
    "Give the whole granule, and crop it with --window."
)
_LONGITUDE = re.compile(r"lon(gitude)?", re.IGNORECASE)
_POSITIONS_WARNING = (
    "The pixels' own longitude and latitude are not used, so the result has no georeferencing. It has the "
    "swath's rows and columns, and can be placed by them afterwards."
)
_METRES_IN = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1e3,
    r"cm|centimet(er|re)s?": 1e-2,
    r"mm|millimet(er|re)s?": 1e-3,
    r"ft|f[eo]{2}t|international[ _]f[eo]{2}t": 0.3048,
    r"us[ _]survey[ _]f[eo]{2}t|us-ft|ftus": 1200 / 3937,
}
# No projection has a false origin this far out, in metres.
_FARTHEST_ORIGIN = 1e8


@lru_cache(maxsize=64)
def parse_crs(text: str) -> CRS | None:
    """The CRS that a text names, by its EPSG code if it is exactly such a one."""
    try:
        with rasterio.Env():
            # Not from_user_input, which would open a file or URL that the text names.
            crs = CRS.from_wkt(text) if "[" in text else CRS.from_authority(*text.upper().split(":", 1))
            code = crs.to_epsg()
    except (CRSError, TypeError, ValueError):
        return CRS.from_proj4(text) if text.startswith("+proj=") else None
    return CRS.from_epsg(code) if code and _same_place(crs, CRS.from_epsg(code)) else crs


def _same_place(crs: CRS, standard: CRS) -> bool:
    return bool(crs == standard or crs.to_proj4() == standard.to_proj4())


def grid_of(
    cube: Variable, axes: Axes, neighbours: Sequence[Variable], root: Mapping[str, Any]
) -> tuple[Grid, list[str]]:
    """The cube's grid, and any warning about it."""
    shape = cube.shape[axes.row], cube.shape[axes.column]
    if {cube.dimensions[axes.row], cube.dimensions[axes.column]} == set(SWATH_AXES):
        # Any transform beside a swath describes the look-up table that once placed it.
        return Grid(*shape), [SWATH_WARNING]
    attributes = {**root, **cube.attributes, **_grid_mapping(cube, neighbours)}
    stored = stored_transform(attributes)
    y, x = (_axis(cube.dimensions[axis], neighbours) for axis in (axes.row, axes.column))
    code = next((each for each in neighbours if each.name == "epsg" and each.dtype.kind in "iu"), None)
    crs = _crs(attributes, _metres_in(x) or 1.0) or code and parse_crs(f"EPSG:{code.load().flat[0]}")
    if crs is None and x is not None and as_text(x.attributes.get("units")).lower().endswith(("_east", "_e")):
        crs = CRS.from_epsg(4326)
    indices = [_pixel_index(cube.dimensions[axis], neighbours) for axis in (axes.row, axes.column)]
    centres = {variable.name: variable for variable in neighbours if variable.shape == shape}
    if stored is not None and indices[0] is not None and indices[1] is not None and (stored.b or stored.d):
        cut = _regular(indices[0] + 0.5, indices[1] + 0.5, Affine.identity())
        transform = None if cut is None else stored @ cut
    elif stored is not None and (stored.b or stored.d):
        transform = (
            _from_centres(centres["xc"], centres["yc"], stored) if {"xc", "yc"} <= set(centres) else stored
        )
    elif y is not None and x is not None and (crs or stored or not _are_indices(y.load(), x.load())):
        transform = _regular(y.load(), x.load(), stored)
        transform = transform and _in_units_of(crs, transform, x, y, stored)
        if transform and _are_corners(Grid(*shape, transform), stored, code is not None):
            transform @= Affine.translation(0.5, 0.5)
    else:
        placed = stored or not any(_LONGITUDE.fullmatch(name) for name in centres)
        return Grid(*shape, stored, None if stored is None else crs), [] if placed else [_POSITIONS_WARNING]
    if transform is None:
        return Grid(*shape), [
            "The x and y coordinates are not evenly spaced, so the result has no georeferencing."
        ]
    grid = Grid(*shape, transform, crs)
    # Coordinates are often rounded; the stored transform is exact, if it still holds.
    if stored is not None and (place := Grid(*shape, stored, crs).position_of(grid)):
        grid = Grid(*shape, stored, crs).crop(place)
    return grid, []


def _are_corners(as_centres: Grid, stored: Affine | None, has_code: bool) -> bool:
    """stackstac's x and y are the pixels' first corners, which its `transform` shows.

    Arithmetic may lose that attribute. Its coordinate `epsg` remains, and it snaps corners to the pixel size.
    """
    assert as_centres.transform is not None
    moved = as_centres.transform @ Affine.translation(0.5, 0.5)
    if stored is None and not has_code:
        return False
    frame = stored or Affine.scale(moved.a, moved.e)
    return Grid(1, 1, frame).position_of(Grid(*as_centres.shape, moved)) is not None


def prefer_stored_transform(grid: Grid, attributes: Mapping[str, Any]) -> Grid:
    """For products whose coordinates may be rounded or lie on pixel edges, unless the file was cut since."""
    stored = stored_transform(attributes)
    if stored is None or grid.transform is None:
        return grid
    moved = np.array([~stored @ corner for corner in grid.corners()]) - Grid(*grid.shape).corners()
    return Grid(*grid.shape, stored, grid.crs) if np.abs(moved).max() < 0.9 else grid


def _grid_mapping(cube: Variable, neighbours: Sequence[Variable]) -> Mapping[str, Any]:
    declared = as_text(cube.attributes.get("grid_mapping")).partition(":")[0].rpartition("/")[2]
    for name in (declared, *_MAPPING_NAMES):
        for variable in neighbours:
            if variable.name == name:
                return variable.attributes
    return {}


def _metres_in(axis: Variable | None) -> float | None:
    """The length of a coordinate's unit, which may have a factor, as `0.3048 m` has."""
    text = "" if axis is None else as_text(axis.attributes.get("units")).lower()
    for name, metres in _METRES_IN.items():
        if found := re.fullmatch(rf"(?:(\d+\.?\d*(?:e[-+]?\d+)?)[ *]*)?(?:{name})", text):
            return float(found[1] or 1) * metres
    return None


def _in_units_of(
    crs: CRS | None, transform: Affine, x: Variable, y: Variable, stored: Affine | None
) -> Affine:
    if crs is None or not crs.is_projected:
        return transform
    own = crs.linear_units_factor[1]
    across, down = _metres_in(x) or _metres_in(y) or own, _metres_in(y) or _metres_in(x) or own
    # Writers label the axes of any projection as metres, and call any foot a foot.
    mislabelled = across == 1 and stored is not None and np.isclose(stored.a, transform.a)
    if mislabelled or np.allclose((across, down), own, rtol=1e-5):
        return transform
    return Affine(
        *(float(f"{value:.12g}") for value in (Affine.scale(across / own, down / own) @ transform)[:6])
    )


def _crs(attributes: Mapping[str, Any], metres: float) -> CRS | None:
    for key in _CRS_KEYS:
        value = attributes.get(key)
        if (text := as_text(value.get("wkt") if isinstance(value, dict) else value)) and (
            crs := parse_crs(text)
        ):
            return crs
    if "grid_mapping_name" not in attributes:
        return None
    import pyproj

    parameters = {
        key: as_text(value) if np.asarray(value).dtype.kind in "OSU" else np.squeeze(value).tolist()
        for key, value in attributes.items()
    }
    for key in parameters.keys() & {"false_easting", "false_northing"}:
        # CF states these in the unit of the coordinates, though many files keep to metres.
        if abs(float(parameters[key]) * metres) < _FARTHEST_ORIGIN:
            parameters[key] = float(parameters[key]) * metres
    return parse_crs(pyproj.CRS.from_cf(parameters).to_wkt())


def stored_transform(attributes: Mapping[str, Any]) -> Affine | None:
    if len(numbers := numbers_if_any(attributes.get("GeoTransform", attributes.get("geotransform")))) == 6:
        transform = Affine.from_gdal(*numbers.tolist())
    elif len(numbers := numbers_if_any(attributes.get("spatial:transform", attributes.get("transform")))) in (
        6,
        9,
    ):
        transform = Affine(*numbers[:6].tolist())
    else:
        return None
    return None if transform.is_degenerate or transform.is_identity else transform


def _axis(dimension: str, neighbours: Sequence[Variable]) -> Variable | None:
    return next(
        (
            each
            for each in neighbours
            if each.name == dimension and len(each.shape) == 1 and each.dtype.kind in "iuf"
        ),
        None,
    )


def _pixel_index(dimension: str, neighbours: Sequence[Variable]) -> np.ndarray | None:
    for variable in neighbours:
        if variable.dimensions == (dimension,) and PIXEL_INDEX_ATTRIBUTE in variable.attributes:
            return variable.load()
    return None


def _are_indices(*axes: np.ndarray) -> bool:
    return all(axis[0] in (0, 0.5, 1) and np.all(np.diff(axis) == 1) or not axis.any() for axis in axes)


def _regular(y: np.ndarray, x: np.ndarray, stored: Affine | None) -> Affine | None:
    """The transform of evenly spaced pixel centres, or None if they are not."""
    steps = []
    for centres, fallback in ((x, stored and stored.a), (y, stored and stored.e)):
        exact = centres.astype(np.float64)
        step = (exact[-1] - exact[0]) / (len(exact) - 1) if len(exact) > 1 else fallback
        if not step:
            return None
        tolerance = ALIGNMENT_TOLERANCE * abs(step) + (
            np.spacing(np.abs(centres).max()) if centres.dtype.kind == "f" else 0
        )
        if not np.abs(exact - exact[0] - step * np.arange(len(exact))).max() <= tolerance:
            return None
        steps.append(float(step))
    return Affine(steps[0], 0, float(x[0]) - steps[0] / 2, 0, steps[1], float(y[0]) - steps[1] / 2)


def _from_centres(x: Variable, y: Variable, stored: Affine) -> Affine:
    """From rioxarray's two-dimensional coordinates, which follow slicing as its transform does not."""
    if min(x.shape) < 2:
        return stored
    (x00, x01), (x10, _) = x.load()[:2, :2].tolist()
    (y00, y01), (y10, _) = y.load()[:2, :2].tolist()
    return Affine(x01 - x00, x10 - x00, x00, y01 - y00, y10 - y00, y00) @ Affine.translation(-0.5, -0.5)
