"""NEON's airborne reflectance products."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tiledunmix.grid import Grid
from tiledunmix.readers.formats.containers.georeference import parse_crs
from tiledunmix.readers.formats.containers.labelled import Container, Request
from tiledunmix.readers.formats.containers.variables import Axes, Variable, as_numbers, as_text
from tiledunmix.readers.formats.rasters import map_info
from tiledunmix.readers.source import Source
from tiledunmix.readers.values.atmosphere import WATER_WINDOWS
from tiledunmix.readers.wavelengths import set_wavelengths

# NEON flags these in every product, though not every file says so.
_BAD_WINDOWS = {f"Band_Window_{number}_Nanometers": usual for number, usual in enumerate(WATER_WINDOWS, 1)}


def cube_in(container: Container, request: Request) -> Variable | None:
    cubes = [
        variable
        for variable in container.variables
        if variable.path.endswith("/Reflectance/Reflectance_Data")
        and (request.variable or variable.name).strip("/") in (variable.path, variable.name)
    ]
    return cubes[0] if len(cubes) == 1 else None


def open_neon(container: Container, cube: Variable, group_attributes: Mapping[str, Any]) -> Source:
    def metadata(path: str) -> Any:
        variable = container.find(f"{cube.group}/Metadata/{path}")
        return None if variable is None else variable.load()

    grid = Grid(cube.shape[0], cube.shape[1])
    if text := as_text(metadata("Coordinate_System/Map_Info")):
        code = as_numbers(metadata("Coordinate_System/EPSG Code"))
        crs = parse_crs(f"EPSG:{code[0]:.0f}") if len(code) else map_info.crs_of(text, None, None)
        grid = Grid(*grid.shape, map_info.transform_of(text), crs)
    source = Source(
        container.name, "NEON HDF5", container.pixels_of(cube, Axes(2, 0, 1)), grid, container.files
    )
    source.variable = cube.path
    source.nodata = tuple(as_numbers(cube.attributes.get("Data_Ignore_Value")).tolist())
    if (scale := as_numbers(cube.attributes.get("Scale_Factor"))).any():
        source.gain = 1 / scale[0]
    set_wavelengths(source, metadata("Spectral_Data/Wavelength"), metadata("Spectral_Data/FWHM"), "nm")
    if source.wavelength is not None:
        windows = [as_numbers(group_attributes.get(key, usual)) for key, usual in _BAD_WINDOWS.items()]
        inside = [(source.wavelength >= low) & (source.wavelength <= high) for low, high in windows]
        source.bad_bands["in NEON's water-vapour windows"] = np.any(inside, axis=0)
    return source
