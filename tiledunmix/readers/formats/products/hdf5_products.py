"""Telling the sensor products that come as HDF5 apart."""

from dataclasses import replace

from tiledunmix.grid import Grid
from tiledunmix.readers.formats.containers import hdf5
from tiledunmix.readers.formats.containers.georeference import prefer_stored_transform
from tiledunmix.readers.formats.containers.labelled import Container, Request, open_labelled
from tiledunmix.readers.formats.containers.variables import Variable
from tiledunmix.readers.formats.products import emit, hdf_eos, neon, prisma
from tiledunmix.readers.source import Source


def open_hdf5(location: str, request: Request) -> Source:
    with hdf5.opened(location) as file:
        container = hdf5.container_of(file, location)
        if emit.is_swath(container):
            return emit.open_swath(container, request)
        if request.variable is None and not request.mask:
            if prisma.is_prisma(container):
                return prisma.open_prisma(container)
            if cube := container.find("reflectance/reflectance") or container.find("radiance/radiance"):
                return _open_aviris(container, cube)
        if not request.mask and (cube := neon.cube_in(container, request)):
            return neon.open_neon(container, cube, hdf5.attributes_of(file[cube.group]))
        if hdf_eos.is_hdf_eos(container) and not prisma.is_prisma(container):
            return hdf_eos.open_hdf_eos(container, request, file)
        return open_labelled(container, request)


def _open_aviris(container: Container, cube: Variable) -> Source:
    source = open_labelled(replace(container, format="AVIRIS NetCDF"), Request(), cube)
    table = container.find("geolocation_lookup_table/line")
    if table is not None and table.shape != source.grid.shape:
        # The grid mapping describes the table, and not this swath.
        source.grid = Grid(*source.grid.shape)
        source.warnings.append("The cube is not orthorectified, so the result has no georeferencing.")
    elif mapping := container.find("transverse_mercator"):
        source.grid = prefer_stored_transform(source.grid, mapping.attributes)
    return source
