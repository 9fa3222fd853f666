"""Finding the cube among named arrays, with its axes, wavelengths, scale and nodata."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.formats.containers import attributes
from tiledunmix.readers.formats.containers.attributes import TIME, WAVELENGTH, matches
from tiledunmix.readers.formats.containers.band_variables import band_variables
from tiledunmix.readers.formats.containers.georeference import grid_of
from tiledunmix.readers.formats.containers.variables import Axes, Variable, as_text
from tiledunmix.readers.formats.products.stacked import joined
from tiledunmix.readers.limits import check_size
from tiledunmix.readers.source import Pixels, Source
from tiledunmix.readers.text import listed
from tiledunmix.readers.values.quality import flags_named
from tiledunmix.readers.wavelengths import set_wavelengths, wavelengths_in_names

UNLABELLED_AXES = "The axes have no known names; they are taken as rows, columns, bands."

_STACKING = "If each variable is one band, stack them with xarray's .to_array('band')."
_BAND = rf"(n_?|number_of_)?(bands?|channels?|spectr\w+)|{WAVELENGTH}\w*"
_COLUMN = r"x|lon|longitude|easting|col(umn)?s?|samples?|crosstrack|width|(pixels_per_line)"
_ROW = r"y|lat|latitude|northing|rows?|(number_of_)?lines?|downtrack|height"


@dataclass(frozen=True)
class Request:
    """What is wanted from a file."""

    variable: str | None = None
    mask: bool = False  # A mask may have two axes.
    position: int = 0  # among the inputs, or the masks, that were given


@dataclass(frozen=True)
class Container:
    name: str
    format: str
    files: tuple[str, ...]
    variables: Sequence[Variable]
    attributes: Mapping[str, Any]
    pixels_of: Callable[[Variable, Axes], Pixels]

    def find(self, path: str) -> Variable | None:
        return next((variable for variable in self.variables if variable.path == path), None)

    def require(self, path: str) -> Variable:
        if (variable := self.find(path)) is None:
            raise InputError(f"{self.name} lacks `{path}`, which its kind of product has. Download it again.")
        return variable


def not_a_cube(name: str, shape: Sequence[int]) -> InputError:
    return InputError(f"{name} has shape {tuple(shape)}, but a cube has three axes: rows, columns, bands.")


def open_labelled(container: Container, request: Request, cube: Variable | None = None) -> Source:
    if not (cube or request.mask or request.variable) and (bands := band_variables(container.variables)):
        return _open_bands(container, request, bands)
    cube = cube or _choose(container, request)
    # Coordinates in the cube's own group come before those elsewhere.
    others = [variable for variable in container.variables if variable is not cube]
    neighbours = sorted(others, key=lambda variable: (variable.group != cube.group, variable.path.count("/")))
    axes, note = _axes(container.name, cube, neighbours, request)
    pixels = container.pixels_of(cube, axes)
    check_size(container.name, *pixels.shape)
    grid, warnings = grid_of(cube, axes, neighbours, container.attributes)
    source = Source(
        container.name, container.format, pixels, grid, container.files, cube.path or None, warnings=warnings
    )
    if others and container.files:
        source.notes.append(f"The cube is the variable `{cube.path}`.")
    source.notes += [note] if note else []
    if request.mask:
        source.nodata = attributes.nodata_of(source, cube)
        source.band_names = attributes.flag_names(
            source, cube, "" if axes.band is None else cube.dimensions[axes.band], neighbours
        )
    elif axes.band is not None:
        attributes.read_bands(source, cube, cube.dimensions[axes.band], neighbours, container.attributes)
        attributes.read_packing(source, cube)
    return source


def _open_bands(container: Container, request: Request, bands: dict[str, Variable]) -> Source:
    layers = []
    for name, variable in bands.items():
        neighbours = [each for each in container.variables if each is not variable]
        # A band, like a mask, may have two axes.
        axes = _axes(container.name, variable, neighbours, replace(request, mask=True))[0]
        _check_one_date(container.name, variable)
        grid, warnings = grid_of(variable, axes, neighbours, container.attributes)
        layer = Source(container.name, container.format, container.pixels_of(variable, axes), grid)
        attributes.read_bands(layer, variable, "", [], {})
        attributes.read_packing(layer, variable)
        layers.append(replace(layer, band_names=(name,), warnings=warnings))
    source = replace(joined(layers), files=container.files, warnings=layers[0].warnings)
    if any(layer.valid_range != source.valid_range for layer in layers):
        source.valid_range = None
    if source.wavelength is None:
        centres = [np.nan if each.wavelength is None else each.wavelength[0] for each in layers]
        named, unit = wavelengths_in_names(source.band_names)
        set_wavelengths(
            source, *((centres, None, "nm") if np.isfinite(centres).any() else (named, None, unit))
        )
    shape = next(iter(bands.values())).shape
    others = [each for each in container.variables if each.shape == shape and not _is_coordinate(each)]
    if passed := [each.name for each in others if not any(each is band for band in bands.values())]:
        source.warnings.append(
            f"Variables that are not named like bands are left out: {listed(passed)}. {_STACKING}"
        )
    source.notes.append("Each variable is one band, and they are stacked in the order of the spectrum.")
    return source


def _check_one_date(name: str, cube: Variable) -> None:
    for dimension, size in zip(cube.dimensions, cube.shape, strict=True):
        if size > 1 and matches(TIME, dimension):
            raise InputError(
                f"{name} has {size} steps along `{dimension}`, and one date is unmixed at a time. Choose "
                f"one, as with .isel({dimension}=0), or make a composite, as with .median('{dimension}')."
            )


def _choose(container: Container, request: Request) -> Variable:
    numeric = [variable for variable in container.variables if variable.dtype.kind in "biuf"]
    cubes = [variable for variable in numeric if _could_be_cube(variable.shape)]
    if request.mask:
        cubes += [
            variable for variable in numeric if len(variable.shape) == 2 and not _is_coordinate(variable)
        ]
        named = [variable for variable in cubes if variable.name.lower() == "mask"]
        cubes = named or [variable for variable in cubes if flags_named(variable.name)][:1] or cubes
    choices = listed([f"{variable.path} {variable.shape}" for variable in cubes], 12)
    if request.variable is not None:
        wanted = request.variable.strip("/")
        named = [variable for variable in numeric if variable.path == wanted]
        named = named or [variable for variable in numeric if variable.name == wanted]
        if len(named) == 1:
            return named[0]
        problem = "several variables" if named else "no variable"
        raise InputError(
            f"{container.name} has {problem} named {wanted!r}. Give --variable one of: {choices or 'none'}."
        )
    if not request.mask and len(main := _without_companions(cubes)) == 1:
        return main[0]
    if len(cubes) > 1:
        remedy = "Name one of them `mask`" if request.mask else "Choose one with --variable"
        advice = f" {_STACKING}" * (not request.mask and all(1 in each.shape for each in cubes))
        raise InputError(
            f"{container.name} has several arrays that could be meant: {choices}. {remedy}.{advice}"
        )
    if not cubes:
        for variable in numeric:
            if len(variable.shape) > 3:
                _check_one_date(container.name, variable)
        found = listed([f"{variable.path} {variable.shape}" for variable in numeric])
        raise InputError(
            f"{container.name} holds no array of rows, columns and bands. It has: {found or 'none'}."
            + f" {_STACKING}" * (sum(len(each.shape) == 2 for each in numeric) > 2)
        )
    return cubes[0]


def _without_companions(cubes: Sequence[Variable]) -> list[Variable]:
    """Leave out the errors and flags that a cube lists as its own, as CF has it."""
    ancillary = {
        name for cube in cubes for name in as_text(cube.attributes.get("ancillary_variables")).split()
    }
    return [cube for cube in cubes if cube.name not in ancillary]


def _could_be_cube(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 3 and sum(size > 1 for size in shape) <= 3


def _is_coordinate(variable: Variable) -> bool:
    return matches(rf"{_ROW}|{_COLUMN}|[xy]c", variable.name)


def _axes(
    name: str, cube: Variable, neighbours: Sequence[Variable], request: Request
) -> tuple[Axes, str | None]:
    def named(pattern: str, among: Sequence[int]) -> list[int]:
        return [axis for axis in among if matches(pattern, cube.dimensions[axis])]

    axes = list(range(len(cube.shape)))
    known = named(f"{_BAND}|{_ROW}|{_COLUMN}", axes)
    for axis in [axis for axis in axes if cube.shape[axis] == 1 and axis not in known][
        : max(0, len(axes) - 3)
    ]:
        axes.remove(axis)
    if len(axes) != 3 and not (request.mask and len(axes) == 2):
        _check_one_date(name, cube)
        raise not_a_cube(name, cube.shape)
    band, note = None, None
    if len(axes) == 3:
        spatial = named(f"{_ROW}|{_COLUMN}", axes)
        candidates = (
            named(_BAND, axes),
            [axis for axis in axes if axis not in spatial],
            _spectral_axes(cube, axes, neighbours),
        )
        band = next((found[0] for found in candidates if len(found) == 1), None)
        if band is None:
            band, note = axes[-1], UNLABELLED_AXES
        axes.remove(band)
    if named(_COLUMN, axes[:1]) or named(_ROW, axes[1:]):
        axes.reverse()
    return Axes(band, *axes), note


def _spectral_axes(cube: Variable, axes: Sequence[int], neighbours: Sequence[Variable]) -> list[int]:
    """The axes that are as long as a list of wavelengths."""
    lengths = [int(np.prod(each.shape)) for each in neighbours if matches(WAVELENGTH, each.name)]
    lengths += [np.size(value) for key, value in cube.attributes.items() if matches(WAVELENGTH, key)]
    return [axis for axis in axes if cube.shape[axis] in lengths]
