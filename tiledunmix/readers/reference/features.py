"""Plots and zones from a file of points and polygons."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from rasterio.crs import CRS

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid
from tiledunmix.readers import files
from tiledunmix.readers.reference.columns import fractions_among
from tiledunmix.readers.reference.plots import Frame, Plots, looks_swapped
from tiledunmix.readers.vectors import Layer, is_vector, read_layer

# In pixels. So widened, a transect weighs each pixel by its length in it, and each of several points alike.
_HALF_WIDTH = 0.01


class Placed(NamedTuple):
    """A layer on a grid."""

    layer: Layer
    shapes: np.ndarray  # in columns and rows; those that reach far off the grid may be cut short
    sizes: np.ndarray  # the area of each whole shape, in pixels


def is_geodataframe(table: Any) -> bool:
    return hasattr(type(table), "__geo_interface__") and hasattr(table, "columns")


def layer_of(source: Any) -> Layer:
    """Of a file, or of a GeoDataFrame."""
    import shapely

    if is_geodataframe(source):
        shapes = shapely.make_valid(shapely.force_2d(np.array(source.geometry, object)))
        shapes[shapely.is_missing(shapes)] = shapely.GeometryCollection()
        fields = {str(title): source[title].to_numpy() for title in source if title != source.geometry.name}
        return Layer("the GeoDataFrame", (), source.crs and CRS.from_user_input(source.crs), shapes, fields)
    location = existing(source)
    if not is_vector(location):
        raise InputError(
            f"{storage.redact(location)} is no file of polygons. Give a GeoPackage, GeoJSON, shapefile or "
            "the like."
        )
    return read_layer(location)


def existing(source: Any) -> str:
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise InputError(f"A {type(source).__name__} cannot be read here. Give the path of a file.")
    location = storage.absolute(source)
    with files.reading(location):
        if not storage.exists(location):
            raise InputError(f"{storage.redact(source)} does not exist. Check the path.")
    return location


def place(layer: Layer, grid: Grid) -> Placed:
    """Refuses a layer that misses the grid, or that would fit it with its coordinates exchanged."""
    import shapely

    drawn = ~shapely.is_empty(layer.geometries)
    if not drawn.any():
        raise InputError(f"{layer.name} holds no point or polygon. Check that it is the right file.")
    try:
        shapes, fault = layer.on(grid).geometries, None
    except InputError as error:  # Latitudes beyond the poles may be longitudes.
        shapes, fault = np.full(len(drawn), None), error
    extent = shapely.box(0, 0, grid.width, grid.height)
    reaching = shapely.intersects(shapes[drawn], extent)
    if not reaching.all() and looks_swapped(
        reaching, shapely.intersects(_exchanged(layer, grid)[drawn], extent)
    ):
        raise InputError(
            f"The coordinates in {layer.name} look swapped: {np.count_nonzero(~reaching):,} of "
            f"{len(reaching):,} features miss the map, and would lie on it with x and y exchanged. "
            "Longitude or easting comes first."
        )
    if fault is not None:
        raise fault
    if not reaching.any():
        raise InputError(
            f"Nothing in {layer.name} lies on the map. Check that it is this scene's, and its CRS."
        )
    sizes = shapely.area(shapes)
    if layer.crs != grid.crs and grid.transform is not None:
        beyond = shapely.area(layer.geometries) > 0
        beyond[beyond] = ~shapely.covered_by(shapes[beyond], extent)
        whole = shapely.transform(
            layer.geometries[beyond],
            lambda xy: np.column_stack(grid.to_pixels(xy[:, 0], xy[:, 1], layer.crs)),
        )
        with np.errstate(invalid="ignore"):
            sizes[beyond] = np.fmax(sizes[beyond], shapely.area(whole))
    return Placed(layer, shapes, sizes)


def read_features(layer: Layer, frame: Frame) -> Plots:
    import shapely

    _, shapes, sizes = place(layer, frame.placed())
    titles, columns = list(layer.fields), list(layer.fields.values())
    fractions, warnings = fractions_among(
        layer.name, "field", titles, columns, frame.endmembers, lambda plot: f"feature {plot + 1}"
    )
    places, some = np.full((len(shapes), 2), -1), ~shapely.is_empty(shapes)
    places[some] = np.floor(shapely.get_coordinates(shapely.point_on_surface(shapes[some]))[:, ::-1])
    extended = shapely.get_num_coordinates(shapes) > 1
    thin = extended & (shapely.area(shapes) == 0)
    shapes[thin] = shapely.buffer(shapes[thin], _HALF_WIDTH, cap_style="square")
    sizes[thin] = shapely.area(shapes[thin])
    polygons = np.where(extended, shapes, None)  # type: ignore[call-overload]
    return Plots(layer.name, fractions, places, polygons, np.where(extended, sizes, 1), warnings=warnings)


def _exchanged(layer: Layer, grid: Grid) -> np.ndarray:
    import shapely

    try:
        turned = shapely.transform(layer.geometries, lambda points: points[:, ::-1])
        return replace(layer, geometries=turned).on(grid).geometries
    except InputError:
        return np.full(len(layer.geometries), None)
