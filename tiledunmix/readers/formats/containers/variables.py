"""One view of the named arrays in HDF5, NetCDF, Zarr, MATLAB and xarray containers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.grid import Window


@dataclass(frozen=True)
class Variable:
    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    dimensions: tuple[str, ...]  # Empty strings where the container names none.
    attributes: Mapping[str, Any]
    chunks: tuple[int, ...] | None
    load: Callable[[], np.ndarray]

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]


@dataclass(frozen=True)
class Axes:
    """Which axes of an array are band, row and column. Any others have length one."""

    band: int | None
    row: int
    column: int

    def key(self, dimensions: int, window: Window) -> tuple[slice, ...]:
        key = [slice(None)] * dimensions
        key[self.row], key[self.column] = window.slices
        return tuple(key)

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """A view with axes (band, row, column)."""
        wanted = [axis for axis in (self.band, self.row, self.column) if axis is not None]
        values = np.moveaxis(values, wanted, range(-len(wanted), 0))
        values = values[(0,) * (values.ndim - len(wanted))]
        return values[None] if self.band is None else values


@dataclass(frozen=True)
class ArrayPixels:
    """The pixels of one array in a container. Subclasses say how to fetch a slice of it."""

    stored_shape: tuple[int, ...]
    dtype: np.dtype
    stored_chunks: tuple[int, ...] | None
    axes: Axes

    @property
    def shape(self) -> tuple[int, int, int]:
        bands = 1 if self.axes.band is None else self.stored_shape[self.axes.band]
        return bands, self.stored_shape[self.axes.row], self.stored_shape[self.axes.column]

    @property
    def chunks(self) -> tuple[int, int]:
        if self.stored_chunks is None:
            return (1, 1) if self.axes.row < self.axes.column else (min(64, self.shape[1]), 1)
        return self.stored_chunks[self.axes.row], self.stored_chunks[self.axes.column]

    def read(self, window: Window) -> np.ndarray:
        values = np.asarray(self.fetch(self.axes.key(len(self.stored_shape), window)))
        if self.dtype.kind == "u" and values.dtype.kind == "i":
            # NetCDF's classic model stores unsigned integers as signed ones.
            values = values.astype(self.dtype)
        return self.axes.arrange(values)

    def fetch(self, key: tuple[slice, ...]) -> np.ndarray:
        raise NotImplementedError


def layout_of(
    variable: Variable, axes: Axes
) -> tuple[tuple[int, ...], np.dtype, tuple[int, ...] | None, Axes]:
    """The fields that every kind of `ArrayPixels` begins with."""
    dtype = variable.dtype
    if dtype.kind == "i" and as_text(variable.attributes.get("_Unsigned")).lower() == "true":
        dtype = np.dtype(f"u{dtype.itemsize}")
    return variable.shape, dtype, variable.chunks, axes


def as_text(value: Any) -> str:
    """An attribute as text, whether stored as a string, as bytes or as an array of one."""
    if isinstance(value, np.ndarray | list) and np.size(value) == 1:
        value = np.ravel(value)[0]
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return "" if value is None else str(value).strip()


def numbers_if_any(value: Any) -> np.ndarray:
    """For attributes whose name may also head a remark, such as `transform`."""
    try:
        return as_numbers(value)
    except (TypeError, ValueError):
        return np.empty(0)


def as_numbers(value: Any) -> np.ndarray:
    """An attribute as numbers, whether stored as such or as text. Raises ValueError for other text."""
    if value is None:
        return np.empty(0)
    if np.asarray(value).dtype.kind in "OSU" and np.size(value) == 1:
        value = as_text(value).strip("{}[]()").replace(",", " ").split()
    return np.asarray(value, np.float64).ravel()
