"""Telling the sensor products that come as HDF5 apart."""

from dataclasses import replace

from tiledunmix.readers.formats import emit, hdf5, neon, prisma
from tiledunmix.readers.formats.georeference import prefer_stored_transform
from tiledunmix.readers.formats.labelled import Container, Request, open_labelled
from tiledunmix.readers.formats.variables import Variable
from tiledunmix.readers.source import Source


def open_hdf5(location: str, request: Request) -> Source:
    with hdf5.opened(location) as file:
        container = hdf5.container_of(file, location)
        if emit.is_swath(container):
            return emit.open_swath(container, request)
        if request.variable is None and not request.mask:
            if prisma.is_prisma(container):
                return prisma.open_prisma(container)
            if cube := container.find("reflectance/reflectance"):
                return _open_aviris(container, cube)
        if not request.mask and (cube := neon.cube_in(container, request)):
            return neon.open_neon(container, cube, hdf5.attributes_of(file[cube.group]))
        return open_labelled(container, request)


def _open_aviris(container: Container, cube: Variable) -> Source:
    source = open_labelled(replace(container, format="AVIRIS NetCDF"), Request(), cube)
    if mapping := container.find("transverse_mercator"):
        source.grid = prefer_stored_transform(source.grid, mapping.attributes)
    return source
