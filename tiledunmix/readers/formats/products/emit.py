"""EMIT products: a swath in sensor geometry, with a look-up table that places it on the map."""

from dataclasses import replace

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.readers.formats.containers.georeference import SWATH_AXES, SWATH_WARNING, parse_crs
from tiledunmix.readers.formats.containers.labelled import Container, Request, open_labelled
from tiledunmix.readers.formats.containers.variables import Axes, Variable, as_numbers, as_text
from tiledunmix.readers.formats.products.stacked import StackedPixels
from tiledunmix.readers.source import Source, Swath
from tiledunmix.readers.text import listed

_CUBES = ("reflectance", "radiance")
# In cells. A real table shows its pixels up to half a cell from their longitude and latitude, on the whole,
# and each a little further; a crop shifts them by a whole pixel or more.
_LARGEST_SHIFT, _LARGEST_MEDIAN_ERROR = 0.8, 1.5
_CHECKED_CELLS = 2**16


def is_swath(container: Container) -> bool:
    """True of a crop too, which may have lost the table and kept the `geotransform` that describes it."""
    if "geotransform" not in container.attributes:
        return False
    cubes = [variable for variable in container.variables if len(variable.shape) == 3]
    if container.find("location/glt_x") or any(set(SWATH_AXES) <= set(cube.dimensions) for cube in cubes):
        return True
    of_emit = any(variable.group == "sensor_band_parameters" for variable in container.variables)
    return of_emit and not any(any(cube.dimensions) for cube in cubes)


def open_swath(container: Container, request: Request) -> Source:
    source = _open_mask(container) if request.mask else _open_cube(container, request)
    # The file's geotransform describes the look-up table, not the swath.
    source.grid = Grid(*source.grid.shape)
    source.warnings = [text for text in source.warnings if text != SWATH_WARNING]
    if (swath := _swath(container)) is None:
        source.warnings.append(SWATH_WARNING)
    elif not _fits(swath, source.grid):
        source.warnings.append(
            "The look-up table does not fit the swath, as when one is cropped without the other, so the "
            "result has no georeferencing. Give the whole granule, and crop it with --window."
        )
    else:
        source.swath = swath
        source.notes.append(
            "The swath is unmixed as recorded, and the results are placed by its look-up table."
        )
    return source


def _open_cube(container: Container, request: Request) -> Source:
    cube = None if request.variable else next(filter(None, map(container.find, _CUBES)), None)
    if cube is None and request.variable is None:
        found = [variable.path for variable in container.variables if len(variable.shape) == 3]
        if len(found) != 1 or container.find("location/glt_x") or found[0] == "mask":
            raise InputError(
                f"{container.name} is an EMIT file with no reflectance; it has {listed(found) or 'no cube'}. "
                "Give the L2A RFL file, and pass its MASK file with --mask."
            )
    return open_labelled(replace(container, format="EMIT NetCDF"), request, cube)


def _open_mask(container: Container) -> Source:
    cube = container.find("mask")
    source = None if cube is None else open_labelled(container, Request(mask=True), cube)
    if source is None or (not source.band_names and source.band_count > 1):
        raise InputError(
            f"{container.name} is an EMIT file with no cloud flags. Give --mask the L2A MASK file."
        )
    return replace(source, format="EMIT mask", variable=None)


def _swath(container: Container) -> Swath | None:
    def find(name: str) -> Variable | None:
        # A file saved from xarray has no groups.
        return container.find(f"location/{name}") or container.find(name)

    def pair(*names: str) -> StackedPixels | None:
        found = [each for each in map(find, names) if each is not None and len(each.shape) == 2]
        layers = tuple(container.pixels_of(each, Axes(None, 0, 1)) for each in found)
        return StackedPixels(layers) if len(found) == len(names) else None

    if (table := pair("glt_y", "glt_x")) is None:
        return None
    transform = Affine.from_gdal(*as_numbers(container.attributes["geotransform"]).tolist())
    crs = parse_crs(as_text(container.attributes.get("spatial_ref"))) or CRS.from_epsg(4326)
    return Swath(Grid(*table.shape[1:], transform, crs), table, pair("lon", "lat"))


def _fits(swath: Swath, pixels: Grid) -> bool:
    """Whether the table still points at the right pixels."""
    table = np.nan_to_num(swath.table.read(swath.grid.window))
    if swath.positions is None:
        return bool(0 < table[0].max() <= pixels.height and table[1].max() <= pixels.width)
    if swath.positions.shape[1:] != pixels.shape:
        return False
    cells = np.argwhere((table > 0).all(axis=0) & (table[0] <= pixels.height) & (table[1] <= pixels.width))
    if not len(cells):
        return False
    down, across = cells[:: 1 + len(cells) // _CHECKED_CELLS].T
    rows, columns = table[:, down, across].astype(np.int64) - 1
    box = Window.around(rows, columns)
    longitude, latitude = swath.positions.read(box)[:, rows - box.row, columns - box.column]
    assert swath.grid.transform is not None
    x, y = ~swath.grid.transform @ (longitude, latitude)
    known = np.abs(latitude) <= 90
    if not known.any():
        return True
    errors = np.array([x - across - 0.5, y - down - 0.5])[:, known]
    shift = np.abs(np.median(errors, axis=1)).max()
    return bool(shift < _LARGEST_SHIFT and np.median(np.hypot(*errors)) < _LARGEST_MEDIAN_ERROR)
