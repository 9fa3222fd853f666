"""EMIT products: a swath in sensor geometry, with a look-up table that places it on the map."""

from dataclasses import replace

from affine import Affine
from rasterio.crs import CRS

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid
from tiledunmix.readers.formats.georeference import parse_crs
from tiledunmix.readers.formats.labelled import Container, Request, open_labelled
from tiledunmix.readers.formats.stacked import StackedPixels
from tiledunmix.readers.formats.variables import Axes, as_numbers, as_text
from tiledunmix.readers.source import Source, Swath
from tiledunmix.readers.text import listed


def is_swath(container: Container) -> bool:
    return container.find("location/glt_x") is not None and "geotransform" in container.attributes


def open_swath(container: Container, request: Request) -> Source:
    if request.mask:
        source = _open_mask(container)
    else:
        cube = None if request.variable else container.find("reflectance")
        if cube is None and request.variable is None:
            found = [variable.path for variable in container.variables if len(variable.shape) == 3]
            raise InputError(
                f"{container.name} is an EMIT file with no reflectance; it has {listed(found) or 'no cube'}. "
                "Give the L2A RFL file, and pass its MASK file with --mask."
            )
        source = open_labelled(replace(container, format="EMIT NetCDF"), request, cube)
        source.notes.append(
            "The swath is unmixed as recorded, and the results are placed by its look-up table."
        )
    # The file's geotransform describes the look-up table, not the swath.
    source.grid = Grid(*source.grid.shape)
    source.swath = _swath(container)
    return source


def _swath(container: Container) -> Swath:
    def pair(*paths: str) -> StackedPixels:
        return StackedPixels(
            tuple(container.pixels_of(container.require(path), Axes(None, 0, 1)) for path in paths)
        )

    table = pair("location/glt_y", "location/glt_x")
    transform = Affine.from_gdal(*as_numbers(container.attributes["geotransform"]).tolist())
    crs = parse_crs(as_text(container.attributes.get("spatial_ref"))) or CRS.from_epsg(4326)
    positions = pair("location/lon", "location/lat") if container.find("location/lon") else None
    return Swath(Grid(*table.shape[1:], transform, crs), table, positions)


def _open_mask(container: Container) -> Source:
    cube = container.find("mask")
    source = None if cube is None else open_labelled(container, Request(mask=True), cube)
    if source is None or not source.band_names:
        raise InputError(
            f"{container.name} is an EMIT file with no cloud flags. Give --mask the L2A MASK file."
        )
    return replace(source, format="EMIT mask", variable=None)
