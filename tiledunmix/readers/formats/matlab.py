"""MATLAB files: an array of rows, columns and bands, or the matrix of the unmixing benchmarks."""

import threading
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from tiledunmix import storage
from tiledunmix.readers import files
from tiledunmix.readers.formats import hdf5
from tiledunmix.readers.formats.labelled import Container, Request, open_labelled
from tiledunmix.readers.formats.variables import ArrayPixels, Axes, Variable, layout_of
from tiledunmix.readers.source import Source

_CLASSES = {"double": "f8", "single": "f4", "logical": "?"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_LOADING = threading.Lock()


def _is_hdf5(location: str) -> bool:
    return files.first_bytes(location).startswith(b"MATLAB 7.3")


def _load(location: str, name: str) -> np.ndarray:
    if _is_hdf5(location):
        with hdf5.opened(location) as file:
            return np.asarray(file[name][()]).T
    from scipy.io import loadmat

    with files.open_binary(location) as stream:
        return np.asarray(loadmat(stream, variable_names=[name])[name])


@lru_cache(maxsize=1)
def _load_cube(location: str, name: str, version: str) -> np.ndarray:
    """A variable is one compressed stream, so each process keeps the last one that it decoded."""
    return _load(location, name)


@dataclass(frozen=True)
class _WholePixels(ArrayPixels):
    location: str
    name: str

    def fetch(self, key: tuple[slice, ...]) -> np.ndarray:
        with _LOADING:
            values = _load_cube(self.location, self.name, files.version_of(self.location))
        if values.dtype.kind == "c":
            raise ValueError("its values are complex")
        if values.shape != self.stored_shape:
            rows, columns, _ = self.stored_shape
            by_pixel = values.T if values.shape[1] == rows * columns else values
            values = by_pixel.reshape(columns, rows, -1).transpose(1, 0, 2)
        return values[key]


def open_matlab(location: str, request: Request) -> Source:
    variables = _variables(location)
    shapes = {variable.path: variable.shape for variable in variables}
    variables = _as_cubes(variables)

    def pixels_of(variable: Variable, axes: Axes) -> ArrayPixels:
        if not _is_hdf5(location) or variable.shape != shapes[variable.path]:
            return _WholePixels(*layout_of(variable, axes), location, variable.path)
        last = len(variable.shape) - 1
        turned = Axes(None if axes.band is None else last - axes.band, last - axes.row, last - axes.column)
        chunks = variable.chunks and variable.chunks[::-1]
        return hdf5.Hdf5Pixels(variable.shape[::-1], variable.dtype, chunks, turned, location, variable.path)

    return open_labelled(
        Container(storage.redact(location), "MATLAB", (location,), variables, {}, pixels_of), request
    )


def _variables(location: str) -> list[Variable]:
    if _is_hdf5(location):
        # Version 7.3 stores every array with its axes reversed.
        with hdf5.opened(location) as file:
            found = [
                (each.path, each.shape[::-1], each.dtype, each.chunks and each.chunks[::-1])
                for each in hdf5.container_of(file, location).variables
                if not each.path.startswith("#")
            ]
    else:
        from scipy.io import whosmat

        with files.open_binary(location) as stream:
            found = [
                (name, shape, np.dtype(_CLASSES.get(kind, "O")), None)
                for name, shape, kind in whosmat(stream)
            ]
    return [
        Variable(name, shape, dtype, ("",) * len(shape), {}, chunks, partial(_load, location, name))
        for name, shape, dtype, chunks in found
    ]


def _as_cubes(variables: list[Variable]) -> list[Variable]:
    """With `nRow` and `nCol`, a matrix of bands by pixels is a cube, its pixels running down the columns."""
    sizes = {each.path: int(each.load().item()) for each in variables if each.path in ("nRow", "nCol")}
    if len(sizes) < 2:
        return variables
    rows, columns = sizes["nRow"], sizes["nCol"]
    return [
        replace(
            each,
            shape=(rows, columns, each.shape[1 - each.shape.index(rows * columns)]),
            dimensions=("y", "x", "band"),
            chunks=None,
        )
        if len(each.shape) == 2 and rows * columns in each.shape and min(each.shape) > 1
        else each
        for each in variables
    ]
