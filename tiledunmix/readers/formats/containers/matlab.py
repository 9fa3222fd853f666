"""MATLAB files: an array of rows, columns and bands, or the matrix of the unmixing benchmarks."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers.formats.containers import hdf5, matlab_file
from tiledunmix.readers.formats.containers.labelled import Container, Request, open_labelled
from tiledunmix.readers.formats.containers.variables import ArrayPixels, Axes, Variable, layout_of
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import listed

_Order = Literal["F", "C"]  # Pixels run down the columns, or along the rows.

_IMAGE = r"(im(age|g)?_?)"
_COUNT = rf"{_IMAGE}?(n|num|no|nb|number_of)?_?"
# The names of the rows and of the columns, the surest first, with the order that goes with them.
_SIZE_NAMES: tuple[tuple[str, str, _Order], ...] = (
    ("nRow", "nCol", "F"),
    (f"{_COUNT}(rows?|lines?|lin|height)", f"{_COUNT}(col(umn)?s?|samples?|width)", "F"),
    ("H", "W", "C"),
    ("n_?[lr]", "n_?[cs]", "F"),
    ("n_?y", "n_?x", "F"),
    (f"{_IMAGE}h", f"{_IMAGE}w", "F"),
    ("m", "n", "F"),
)
_SIZE_VECTOR = rf"{_IMAGE}?(size|sz|dims?|shape)"
_TRUTH = re.compile(r"(?<![a-z])gt|gt$|truth|true|abund|fraction|label|class|^[AS]\d?$", re.IGNORECASE)
_MOST_MATERIALS = 32
# The pixels' order is judged by how alike neighbours are, if there are enough and the verdict is clear.
_FEWEST_PIXELS, _CLEARLY_SMOOTHER = 100, 0.7
_JUDGED_BANDS = 16
_MOST_CHECKED_VALUES = 2**23


class _Size(NamedTuple):
    rows: int
    columns: int
    order: _Order
    origin: str


@dataclass(frozen=True)
class MatlabPixels(ArrayPixels):
    location: str
    path: str
    order: _Order

    def fetch(self, key: tuple[slice, ...]) -> np.ndarray:
        values = matlab_file.load(self.location, self.path)
        if values.dtype.kind == "c":
            raise ValueError("its values are complex")
        if values.shape != self.stored_shape:
            rows, columns, _ = self.stored_shape
            values = _by_pixel(values, rows * columns).reshape(self.stored_shape, order=self.order)
        return values[key]


def _by_pixel(matrix: np.ndarray, pixels: int) -> np.ndarray:
    return matrix.T if matrix.shape[1] == pixels else matrix


def open_matlab(location: str, request: Request) -> Source:
    name = storage.redact(location)
    stored = {each.path: each for each in matlab_file.variables_in(location)}
    numeric = [each for each in stored.values() if each.dtype.kind in "biuf"]
    sizes = {} if request.mask else {each.path: size for each in numeric if (size := size_of(each, numeric))}
    variables = [_as_cube(each, sizes.get(each.path)) for each in stored.values()]
    notes: list[str] = []

    def pixels_of(variable: Variable, axes: Axes) -> ArrayPixels:
        order: _Order = "F"
        if matrix := variable.shape != stored[variable.path].shape:
            order, note = _order(stored[variable.path], sizes[variable.path])
            notes.append(note)
        if matrix or not matlab_file.is_hdf5(location):
            return MatlabPixels(*layout_of(variable, axes), location, variable.path, order)
        last = len(variable.shape) - 1
        turned = Axes(None if axes.band is None else last - axes.band, last - axes.row, last - axes.column)
        chunks = variable.chunks and variable.chunks[::-1]
        return hdf5.Hdf5Pixels(variable.shape[::-1], variable.dtype, chunks, turned, location, variable.path)

    cube = None
    if request.variable is not None:
        request = replace(request, variable=re.sub(r"[.{(]", "/", re.sub(r"[})]", "", request.variable)))
    elif request.mask:
        variables = [each for each in variables if sum(size > 1 for size in each.shape) > 1] or variables
    else:
        reshaped = {each.path for each in variables if each.shape != stored[each.path].shape}
        cube = _choose(name, [each for each in variables if each.dtype.kind in "biuf"], reshaped, notes)
    source = open_labelled(Container(name, "MATLAB", (location,), variables, {}, pixels_of), request, cube)
    source.notes = [_dotted(text) for text in (*source.notes, *notes)]
    if cube is not None and _holds_fractions(cube):
        source.warnings.append(
            f"The {source.band_count} bands of `{_dotted(cube.path)}` sum to one in every pixel, as "
            "abundances do and spectra do not. Check that it is the cube."
        )
    return source


def _dotted(text: str) -> str:
    return text.replace("/", ".")


def size_of(array: Variable, others: Sequence[Variable]) -> _Size | None:
    """The rows and columns that fit an array, by the variables nearest to it."""
    if sum(size > 1 for size in array.shape) < 2:
        return None
    others = sorted(others, key=lambda each: each.group != array.group)
    for size in _stated_sizes(others):
        if len(array.shape) == 2 and size.rows * size.columns in array.shape:
            return size
        if len(array.shape) == 3 and (size.rows, size.columns) in (array.shape[:2], array.shape[1:]):
            return size
    if len(array.shape) != 2:
        return None
    # With no sizes stated, a map of the ground truth shows them.
    maps = {
        shape: each.path
        for each in others
        if len(each.shape) == 3 or (len(each.shape) == 2 and _TRUTH.search(each.name))
        for shape in (each.shape[:2], each.shape[1:])
        if len(shape) == 2 and min(shape) > 1 and math.prod(shape) == max(array.shape)
    }
    if len(maps) != 1:
        return None
    ((shape, path),) = maps.items()
    # A cube's own pixels, or its abundances, may be kept as a matrix too.
    layers = math.prod(next(each.shape for each in others if each.path == path)) // math.prod(shape)
    fewer = layers <= _MOST_MATERIALS and 2 * layers <= min(array.shape) and not _TRUTH.search(array.name)
    return _Size(shape[0], shape[1], "F", f"the size of `{path}`") if fewer else None


def _stated_sizes(variables: Sequence[Variable]) -> list[_Size]:
    def named(pattern: str, *lengths: int) -> list[Variable]:
        fitting = (each for each in variables if math.prod(each.shape) in lengths)
        return [each for each in fitting if re.fullmatch(pattern, each.name, re.IGNORECASE)]

    found: list[tuple[float, float, _Order, str]] = [
        (rows.load().item(), columns.load().item(), order, f"`{rows.path}` and `{columns.path}`")
        for row_name, column_name, order in _SIZE_NAMES
        for rows in named(row_name, 1)
        for columns in named(column_name, 1)
        if rows.group == columns.group
    ]
    for vector in named(_SIZE_VECTOR, 2, 3):
        # The bands come last, or else first.
        for rows, columns in itertools.pairwise(vector.load().ravel().tolist()):
            found.append((rows, columns, "F", f"`{vector.path}`"))
    return [
        _Size(int(rows), int(columns), order, origin)
        for rows, columns, order, origin in found
        if all(size >= 1 and float(size).is_integer() for size in (rows, columns))
    ]


def _as_cube(array: Variable, size: _Size | None) -> Variable:
    if size is None:
        return array
    if len(array.shape) == 3:
        bands_first = array.shape[:2] != (size.rows, size.columns)
        return replace(array, dimensions=("band", "y", "x")) if bands_first else array
    bands = math.prod(array.shape) // (size.rows * size.columns)
    return replace(array, shape=(size.rows, size.columns, bands), dimensions=("y", "x", "band"), chunks=None)


def _order(matrix: Variable, size: _Size) -> tuple[_Order, str]:
    """In the right order, pixels one column or one row apart in the list are neighbours."""
    order, reason = size.order, "as is usual with these names"
    pixels = _by_pixel(matrix.load(), size.rows * size.columns)
    judge = len(pixels) >= _FEWEST_PIXELS and 1 < size.rows != size.columns > 1
    if judge and pixels.dtype.kind != "c":
        values = np.nan_to_num(
            pixels[:, :: 1 + pixels.shape[1] // _JUDGED_BANDS].astype(float), posinf=0, neginf=0
        )
        down, along = (np.abs(values[step:] - values[:-step]).mean() for step in (size.rows, size.columns))
        if min(down, along) < _CLEARLY_SMOOTHER * max(down, along):
            order, reason = "F" if down < along else "C", "which makes neighbours the more alike"
    way = "down the columns" if order == "F" else "along the rows"
    return order, (
        f"It is a matrix of {size.rows} × {size.columns} pixels, by {size.origin}. "
        f"They are taken to run {way}, {reason}."
    )


def _choose(
    name: str, variables: Sequence[Variable], reshaped: set[str], notes: list[str]
) -> Variable | None:
    """The cube, if every other array of its kind is plainly a reference map. None leaves it to the user."""
    cubes = [each for each in variables if len(each.shape) >= 3 and sum(size > 1 for size in each.shape) <= 3]
    matrices = [each for each in variables if len(each.shape) == 2 and min(each.shape) > 1]
    truths = [each for each in cubes if _TRUTH.search(each.name) and _holds_fractions(each)]
    cubes = [each for each in cubes if not any(each is truth for truth in truths)]
    if not cubes and (truths or matrices):
        found = listed([f"{_dotted(each.path)} {each.shape}" for each in (*truths, *matrices)])
        raise InputError(
            f"{name} holds no array of rows, columns and bands"
            + (", apart from abundances" if truths else "")
            + f". It has: {found}. A matrix of bands by pixels needs its sizes beside it, as nRow and nCol."
        )
    if not cubes:
        return None
    # A cube that stands in the file as one comes before its copies in structs and matrices.
    plain = [each for each in cubes if not each.group and each.path not in reshaped]
    largest = max(cubes, key=lambda each: (math.prod(each.shape), each.path in {one.path for one in plain}))
    if len(plain) == 1 and not _is_map_of(plain[0], largest) and not _TRUTH.search(plain[0].name):
        largest = plain[0]
    rivals = {each.path for each in cubes if each is not largest and not _is_map_of(each, largest)}
    alone = [each.path for each in plain if each.path in (*rivals, largest.path)] == [largest.path]
    if rivals and (not alone or _TRUTH.search(largest.name)):
        return None
    if others := [f"`{each.path}`" for each in (*cubes, *truths) if each is not largest]:
        notes.append(f"Taken as reference maps or copies, and not read: {listed(others)}.")
    return largest


def _is_map_of(array: Variable, cube: Variable) -> bool:
    """Whether an array has the cube's pixels, and too few layers to be another version of it."""
    for pixels in {cube.shape[:2], cube.shape[-2:]} & {array.shape[:2], array.shape[-2:]}:
        layers, bands = (math.prod(each.shape) // math.prod(pixels) for each in (array, cube))
        if layers < bands and _TRUTH.search(array.name) or 2 * layers <= bands and layers <= _MOST_MATERIALS:
            return not _TRUTH.search(cube.name) or bands > _MOST_MATERIALS
    return False


def _holds_fractions(array: Variable) -> bool:
    if (
        min(array.shape) > _MOST_MATERIALS
        or array.dtype.kind != "f"
        or math.prod(array.shape) > _MOST_CHECKED_VALUES
    ):
        return False
    values = array.load()
    layers = [axis for axis, size in enumerate(values.shape) if 1 < size <= _MOST_MATERIALS]
    return any(np.allclose(values.sum(axis=axis), 1, atol=0.02) for axis in layers)
