"""A result's maps, however the result was given, at their place on its grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.readers.library.labels import as_label
from tiledunmix.readers.reference import Frame
from tiledunmix.results.stored import DamagedMap, as_result, open_result, stored_result
from tiledunmix.results.writers.chunks import open_map

FRACTIONS = ("abundance", "abundance_sd", "abundance_lower", "abundance_upper")
_AXES = ("endmember", "y", "x")
_VALUES_AT_ONCE = 2**22  # of one variable
_STEP_IN_MEMORY = 256
_OFF_CENTRE = 1e-3  # of a pixel
_CUT_ADVICE = "Give the whole result, with zones for the ground that you want."


@dataclass(frozen=True)
class PlacedMaps:
    result: xr.Dataset
    layers: dict[str, Any]  # NumPy or Dask arrays, as (endmember, y, x)
    frame: Frame  # with the grid of the whole result
    window: Window  # the part of that grid which the layers hold
    asked: tuple[str, ...]  # the endmembers of the dataset as it was given
    stored: dict[str, Any]  # a quicker way to some of the layers

    @classmethod
    def of(cls, given: Any) -> PlacedMaps:
        result = as_result(given)
        if (
            not isinstance(result, xr.Dataset)
            or "grid" not in result.attrs
            or set(FRACTIONS[:2]) - set(result)
        ):
            raise InputError(
                "This needs a result with its maps and attributes. Give its directory, or the dataset as "
                "unmix or open_result gives it."
            )
        maps = result[[name for name in FRACTIONS if name in result]]
        if "endmember" in maps.coords and "endmember" not in maps.dims:
            maps = maps.expand_dims("endmember")
        if set(maps.abundance.dims) != set(_AXES) or not maps.abundance.size:
            raise InputError(f"These maps have the shape {dict(maps.abundance.sizes)}. {_CUT_ADVICE}")
        grid, samples = Grid.from_json(result.attrs["grid"]), None
        if "sample" in maps.coords:  # Samples go by their names, so any choice of them will do.
            grid, samples = (
                Grid(maps.sizes["y"], maps.sizes["x"]),
                tuple(map(as_label, maps["sample"].values)),
            )
        maps, window = _in_place(maps, grid)
        names = tuple(map(str, maps.endmember.values))
        layers = {str(name): maps[name].transpose(*_AXES).data for name in maps.data_vars}
        stored = _stored_maps(maps.transpose(*_AXES, ...), result.encoding.get("source"))
        return cls(result, layers, Frame(grid, names, samples, _rearranged(result)), window, names, stored)

    def with_all_endmembers(self) -> PlacedMaps:
        """The same pixels with the endmembers that were cut away, since a reference is matched to all."""
        if len(set(self.asked)) >= len(self.result.attrs["area"]["share"]):
            return self
        whole = PlacedMaps.of(_as_stored(self.result))
        if whole.frame.samples != self.frame.samples or whole.window.intersection(self.window) != self.window:
            return self
        if set(self.asked) - set(whole.asked):
            return self
        missing = np.isnan(self.layers["abundance"][:1])
        part = (slice(None), *self.window.within(whole.window).slices)
        layers = {
            name: np.where(missing, np.float32("nan"), values[part]) for name, values in whole.layers.items()
        }
        return replace(self, layers=layers, frame=whole.frame, stored={})

    def blocks(self) -> list[Window]:
        """Windows of whole chunks that cover the maps."""
        values = self.layers["abundance"]
        pixels = _VALUES_AT_ONCE // len(values)
        down, across = (
            values.chunks[axis]
            if hasattr(values, "chunks")
            else [_STEP_IN_MEMORY] * -(-size // _STEP_IN_MEMORY)
            for axis, size in enumerate(values.shape[1:], 1)
        )
        columns = _grouped(across, int(pixels**0.5))
        rows = _grouped(down, pixels // max(size for _, size in columns))
        blocks = (Window(row, column, height, width) for row, height in rows for column, width in columns)
        placed = (block.shifted(*self.window[:2]).intersection(self.window) for block in blocks)
        return [block for block in placed if block is not None]

    def read(self, window: Window, names: Sequence[str]) -> list[np.ndarray]:
        """Copies, as (endmember, row, column)."""
        if missing := [name for name in names if name not in self.layers]:
            raise InputError(f"This dataset lacks {missing[0]}. Give the result with all its maps.")
        try:
            return [self._read(window.within(self.window), name) for name in names]
        except (RuntimeError, ValueError) as error:
            raise InputError(
                str(DamagedMap.at(self.result.encoding.get("source", "given"), str(error)))
            ) from error

    def _read(self, window: Window, name: str) -> np.ndarray:
        if name in self.stored:
            return np.asarray(self.stored[name][..., *window.slices])
        part = self.layers[name][:, *window.slices]
        # The caller has its own threads, and a current cluster would only send the chunks back.
        return np.array(
            part.compute(scheduler="synchronous") if hasattr(part, "compute") else part, order="C"
        )


def _stored_maps(maps: xr.Dataset, source: str | None) -> dict[str, Any]:
    """The maps that are still as `open_result` gave them. Dask names an array by how it was made."""
    lazy = {str(name): values.data.name for name, values in maps.items() if values.chunks}
    if source is None or not lazy:
        return {}
    fresh = open_result(source)
    return {name: open_map(source, name) for name in lazy if lazy[name] == fresh[name].data.name}


def _as_stored(result: xr.Dataset) -> xr.Dataset:
    """Arithmetic on a dataset loses the way back, and then it is all that there is."""
    try:
        return stored_result(result)
    except InputError:
        return result


def _rearranged(result: xr.Dataset) -> bool:
    if "sample" not in result.coords:
        return False
    return result.sizes["y"] != result.attrs["grid"]["height"] or not np.array_equal(
        _as_stored(result)["sample"], result["sample"]
    )


def _in_place(maps: xr.Dataset, grid: Grid) -> tuple[xr.Dataset, Window]:
    """The maps in the grid's own order, and where on it they lie."""
    shape, coordinates = (maps.sizes["y"], maps.sizes["x"]), grid.coordinates()
    if not {"y", "x"} <= coordinates.keys() & maps.coords.keys():
        if shape != grid.shape:
            raise InputError(f"This dataset was cut, and has no x and y to show where it lies. {_CUT_ADVICE}")
        return maps, grid.window
    assert grid.transform is not None
    starts = []
    for axis, step in (("y", grid.transform.e), ("x", grid.transform.a)):
        places = (maps[axis].values - coordinates[axis][1][0]) / step
        order, start = np.argsort(places), round(places.min())
        regular = np.abs(places[order] - start - np.arange(len(places))).max() < _OFF_CENTRE
        if not (regular and 0 <= start <= len(coordinates[axis][1]) - len(places)):
            raise InputError(f"This dataset was thinned, resampled or moved along {axis}. {_CUT_ADVICE}")
        maps = maps if (np.diff(order) > 0).all() else maps.isel({axis: order})
        starts.append(start)
    return maps, Window(starts[0], starts[1], *shape)


def _grouped(chunks: Sequence[int], most: int) -> list[tuple[int, int]]:
    """The start and size of runs of chunks."""
    groups = [(0, 0)]
    for chunk in chunks:
        start, size = groups[-1]
        if size and size + chunk > most:
            groups.append((start + size, chunk))
        else:
            groups[-1] = start, size + chunk
    return groups
