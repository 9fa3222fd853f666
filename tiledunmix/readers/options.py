"""The reading options, from command-line text or Python values."""

import math
import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Window


@dataclass(frozen=True)
class ReadOptions:
    """Each field takes its option's text or a Python value, and holds the parsed form."""

    nodata: Any = None  # float
    scale: Any = None  # float; divides
    exclude: Any = None  # ((from, to), ...) in nm
    mask: Any = None  # (location or array, ...)
    window: Any = None  # Window
    variable: str | None = None

    def __post_init__(self) -> None:
        parsers = {"nodata": _nodata, "scale": _scale, "exclude": _ranges, "mask": _masks, "window": _window}
        for name, parse in parsers.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, parse(value))

    def to_json(self) -> dict[str, Any]:
        masks = [storage.redact(mask) if isinstance(mask, str) else "array" for mask in self.mask or ()]
        return {
            "nodata": self.nodata if self.nodata is None or math.isfinite(self.nodata) else str(self.nodata),
            "scale": self.scale,
            "exclude": [list(bounds) for bounds in self.exclude] if self.exclude else None,
            "mask": masks or None,
            "window": None if self.window is None else list(self.window),
            "variable": self.variable,
        }


def _number(option: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{option} takes a number, not {value!r}.") from None


def _nodata(value: Any) -> float:
    return _number("--nodata", value)


def _scale(value: Any) -> float:
    scale = _number("--scale", value)
    if not 0 < scale < math.inf:
        raise InputError(f"--scale divides the stored values, so it must be above zero, not {value}.")
    return scale


def _ranges(value: Any) -> tuple[tuple[float, float], ...] | None:
    try:
        items = [item for item in value.split(",") if item.strip()] if isinstance(value, str) else list(value)
        if len(items) == 2 and all(isinstance(item, int | float) for item in items):
            items = [items]
        pairs = [re.split("[-–:]", item) if isinstance(item, str) else item for item in items]
        ranges = tuple((float(low), float(high)) for low, high in pairs)
        if all(0 <= low <= high < math.inf for low, high in ranges):
            return ranges or None
    except (TypeError, ValueError):
        pass
    raise InputError(f"--exclude takes rising ranges in nm, such as 1340-1445,1790-1955, not {value!r}.")


def _masks(value: Any) -> tuple[Any, ...] | None:
    def is_mask(item: Any) -> bool:
        return isinstance(item, str | os.PathLike) or np.ndim(item) >= 2

    masks = value if isinstance(value, list | tuple) and all(map(is_mask, value)) else [value]
    if not all(map(is_mask, masks)):
        raise InputError(
            f"--mask takes a file with a raster or polygons, or an array of rows and columns, not {value!r}."
        )
    return tuple(os.fspath(mask) if isinstance(mask, os.PathLike) else mask for mask in masks) or None


def _window(value: Any) -> Window:
    try:
        items = value.split(",") if isinstance(value, str) else list(value)
        if len(items) == 2:
            ends = [(item.start or 0, item.stop) if isinstance(item, slice) else item for item in items]
            (top, bottom), (left, right) = (end.split(":") if isinstance(end, str) else end for end in ends)
            items = [top, left, int(bottom) - int(top), int(right) - int(left)]
        window = Window(*(int(str(item)) for item in items))
        if min(window.row, window.column) >= 0 and min(window.height, window.width) > 0:
            return window
    except (TypeError, ValueError):
        pass
    raise InputError(
        "--window takes ROW,COLUMN,HEIGHT,WIDTH or ROW0:ROW1,COLUMN0:COLUMN1, in whole pixels counted "
        f"from zero, not {value!r}."
    )
