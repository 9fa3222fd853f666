"""PRISMA level 2 products: a cube for each of two detectors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from affine import Affine

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid
from tiledunmix.readers.formats.containers.georeference import parse_crs
from tiledunmix.readers.formats.containers.labelled import Container
from tiledunmix.readers.formats.containers.variables import Axes, as_numbers
from tiledunmix.readers.formats.products.stacked import FlaggedPixels, StackedPixels
from tiledunmix.readers.source import Pixels, Source
from tiledunmix.readers.wavelengths import set_wavelengths

_DETECTORS = ("Vnir", "Swir")
_PIXEL_METRES = 30.0
# Codes of the error matrix. The other, 2, marks a value below zero that was raised to it: a dark pixel.
_INVALID, _SATURATED = 1, 3


class DetectorPixels(StackedPixels):
    def _join(self, layers: list[np.ndarray]) -> np.ndarray:
        values = super()._join(layers)
        # The detectors' edges differ: a pixel that either one pads is padding.
        values[:, ~np.all([(layer > 0).any(axis=0) for layer in layers], axis=0)] = 0
        return values


def is_prisma(container: Container) -> bool:
    return any(variable.path.startswith("HDFEOS/SWATHS/PRS_") for variable in container.variables)


def open_prisma(container: Container) -> Source:
    level = next(
        (level for level in ("L2D", "L2C", "L2B") if container.find(_cube_path(level, "Vnir"))), None
    )
    if level is None:
        raise InputError(
            f"{container.name} is a PRISMA product with no reflectance; level 1 is radiance. "
            "Give the L2D product."
        )
    layers = tuple(_detector_pixels(container, level, detector) for detector in _DETECTORS)
    sizes = [layer.shape[0] for layer in layers]
    # Each detector stores its longest wavelength first; turned round, the bands rise.
    order = np.concatenate([np.arange(sizes[0])[::-1], sizes[0] + np.arange(sizes[1])[::-1]])

    def per_band(pattern: str) -> np.ndarray:
        lists = [_numbers(container, pattern.format(detector)) for detector in _DETECTORS]
        return np.concatenate([np.broadcast_to(each, size) for each, size in zip(lists, sizes, strict=True)])[
            order
        ]

    pixels = DetectorPixels(layers, tuple(order.tolist()))
    grid = _grid(container, *pixels.shape[1:]) if level == "L2D" else Grid(*pixels.shape[1:])
    source = Source(container.name, f"PRISMA {level}", pixels, grid, container.files, padding=0)
    source.offset = per_band("L2Scale{}Min")
    source.gain = (per_band("L2Scale{}Max") - source.offset) / 65535
    centres = per_band("List_Cw_{}")
    widths = per_band("List_Fwhm_{}") if _both(container.attributes, "List_Fwhm_{}") else None
    set_wavelengths(source, centres, widths, "nm")
    flags = per_band("List_Cw_{}_Flags") if _both(container.attributes, "List_Cw_{}_Flags") else 1
    source.bad_bands["absent from the product"] = (centres == 0) | (flags == 0)
    source.notes.append("Bands are numbered through VNIR and then SWIR, each from its shortest wavelength.")
    if any(isinstance(layer, FlaggedPixels) for layer in layers):
        source.notes.append("Values that the error matrix marks as invalid or saturated are nodata.")
    if level == "L2B":
        source.radiance = "the product is of level 2B"
    return source


def _detector_pixels(container: Container, level: str, detector: str) -> Pixels:
    cube = container.require(_cube_path(level, detector))
    pixels = container.pixels_of(cube, Axes(1, 0, 2))
    errors = container.find(cube.path.removesuffix("Cube") + "PIXEL_L2_ERR_MATRIX")
    if errors is None:
        return pixels
    if errors.shape != cube.shape:
        raise InputError(
            f"{container.name}: {errors.name} has shape {errors.shape}, but {cube.name} {cube.shape}. "
            "Crop both alike, or give the whole product."
        )
    return FlaggedPixels(pixels, container.pixels_of(errors, Axes(1, 0, 2)), (_INVALID, _SATURATED))


def _cube_path(level: str, detector: str) -> str:
    return f"HDFEOS/SWATHS/PRS_{level}_HCO/Data Fields/{detector.upper()}_Cube"


def _both(attributes: Mapping[str, Any], pattern: str) -> bool:
    return all(pattern.format(detector) in attributes for detector in _DETECTORS)


def _numbers(container: Container, key: str) -> np.ndarray:
    if key not in container.attributes:
        raise InputError(
            f"{container.name} lacks the attribute {key} of a PRISMA product. Download it again."
        )
    return as_numbers(container.attributes[key])


def _grid(container: Container, height: int, width: int) -> Grid:
    left, top = (
        float(_numbers(container, f"Product_ULcorner_{axis}")[0]) for axis in ("easting", "northing")
    )
    # The corners are the centres of the corner pixels.
    transform = Affine(_PIXEL_METRES, 0, left, 0, -_PIXEL_METRES, top) @ Affine.translation(-0.5, -0.5)
    return Grid(height, width, transform, parse_crs(f"EPSG:{_numbers(container, 'Epsg_Code')[0]:.0f}"))
