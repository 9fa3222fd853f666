"""The arrays of a MATLAB file, those within structs and cells too."""

import threading
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from tiledunmix.readers import files
from tiledunmix.readers.formats.containers import hdf5
from tiledunmix.readers.formats.containers.variables import Variable, as_text

_CLASSES = {"double": "f8", "single": "f4", "logical": "?"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
# A longer cell or struct array is a list of names or spectra, and holds no cube.
_MOST_ELEMENTS = 16
_LOADING = threading.Lock()


def is_hdf5(location: str) -> bool:
    return files.first_bytes(location).startswith(b"MATLAB 7.3")


def variables_in(location: str) -> list[Variable]:
    """A field's path is `struct/field`, and an element's `cell/1`."""
    if is_hdf5(location):
        # Version 7.3 stores every array with its axes reversed, and text as integers.
        with hdf5.opened(location) as file:
            found = [
                (each.path, each.shape[::-1], each.dtype, each.chunks and each.chunks[::-1])
                for each in hdf5.container_of(file, location).variables
                if not each.path.startswith("#") and as_text(each.attributes.get("MATLAB_class")) != "char"
            ]
    else:
        from scipy.io import whosmat

        with files.open_binary(location) as stream:
            listing = whosmat(stream)
        found = []
        for name, shape, kind in listing:
            if kind in ("struct", "cell") and np.prod(shape) <= _MOST_ELEMENTS:
                leaves = _leaves(name, _kept(location, name))
                found += [(path, leaf.shape, leaf.dtype, None) for path, leaf in leaves]
            else:
                found.append((name, shape, np.dtype(_CLASSES.get(kind, "O")), None))
    return [
        Variable(path, shape, dtype, ("",) * len(shape), {}, chunks, partial(_array, location, path, shape))
        for path, shape, dtype, chunks in found
    ]


def _array(location: str, path: str, shape: tuple[int, ...]) -> np.ndarray:
    """Sizes and wavelengths are read apart, so that they do not displace the cube."""
    small = sum(size > 1 for size in shape) < 2 and ("/" not in path or is_hdf5(location))
    return _read(location, path) if small else load(location, path)


def load(location: str, path: str) -> np.ndarray:
    if "/" not in path or is_hdf5(location):
        return _kept(location, path)
    name = path.partition("/")[0]
    return dict(_leaves(name, _kept(location, name)))[path]


def _kept(location: str, name: str) -> np.ndarray:
    with _LOADING:
        return _read_once(location, name, files.version_of(location))


@lru_cache(maxsize=1)
def _read_once(location: str, name: str, version: str) -> np.ndarray:
    """A variable is one compressed stream, so each process keeps the last one that it decoded."""
    return _read(location, name)


def _read(location: str, name: str) -> np.ndarray:
    if is_hdf5(location):
        with hdf5.opened(location) as file:
            return np.asarray(file[name][()]).T
    from scipy.io import loadmat

    with files.open_binary(location) as stream:
        return np.asarray(loadmat(stream, variable_names=[name])[name])


def _leaves(path: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.hasobject:
        yield path, value
    elif value.size <= _MOST_ELEMENTS:
        for number, element in enumerate(value.ravel("F"), 1):
            inner = path if value.size == 1 and value.dtype.names else f"{path}/{number}"
            for field in value.dtype.names or ():
                yield from _leaves(f"{inner}/{field}", element[field])
            if not value.dtype.names:
                yield from _leaves(inner, element)
