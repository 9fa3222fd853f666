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
from tiledunmix.readers.given_wavelengths import parse_wavelengths


@dataclass(frozen=True)
class ReadOptions:
    """Each field takes its option's text or a Python value, and holds the parsed form."""

    nodata: Any = None  # float
    scale: Any = None  # float; divides
    exclude: Any = None  # ((from, to) in nm or a band's name, ...)
    mask: Any = None  # (location or array, ...)
    window: Any = None  # Window
    variable: str | None = None
    offset: Any = None  # float; added after the scale
    wavelengths: Any = None  # a sensor's name, (centre, ...) or ((centre, width), ...) in nm

    def __post_init__(self) -> None:
        parsers: dict[str, Any] = {"nodata": _nodata, "scale": _scale, "offset": _offset, "mask": _masks}
        parsers |= {"wavelengths": parse_wavelengths, "exclude": _bands, "window": _window}
        for name, parse in parsers.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, parse(value))

    @property
    def excluded_ranges(self) -> list[tuple[float, float]]:
        return [item for item in self.exclude or () if not isinstance(item, str)]

    @property
    def excluded_names(self) -> list[str]:
        return [item for item in self.exclude or () if isinstance(item, str)]

    def to_json(self) -> dict[str, Any]:
        masks = [storage.redact(mask) if isinstance(mask, str) else "array" for mask in self.mask or ()]
        return {
            "nodata": self.nodata if self.nodata is None or math.isfinite(self.nodata) else str(self.nodata),
            "scale": self.scale,
            "exclude": _listed(self.exclude),
            "mask": masks or None,
            "window": None if self.window is None else list(self.window),
            "variable": self.variable,
            "offset": self.offset,
            "wavelengths": _listed(self.wavelengths),
        }


def _listed(value: Any) -> Any:
    return list(map(_listed, value)) if isinstance(value, tuple) else value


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


def _offset(value: Any) -> float:
    if not math.isfinite(offset := _number("--offset", value)):
        raise InputError(f"--offset is added to the scaled values, so it must be finite, not {value}.")
    return offset


def _bands(value: Any) -> tuple[Any, ...] | None:
    def parsed(item: Any) -> str | tuple[float, float]:
        if isinstance(item, str) and re.match(r"\s*[^\W\d]", item):
            return item.strip()
        low, high = map(float, re.split("[-–:]", item) if isinstance(item, str) else item)
        if not 0 <= low <= high < math.inf:
            raise ValueError
        return low, high

    try:
        items = [item for item in value.split(",") if item.strip()] if isinstance(value, str) else list(value)
        if len(items) == 2 and all(isinstance(item, int | float) for item in items):
            items = [items]
        return tuple(map(parsed, items)) or None
    except (TypeError, ValueError):
        raise InputError(
            "--exclude takes rising ranges in nm, such as 1340-1445,1790-1955, or names of bands, such as "
            f"B1,B9, not {value!r}."
        ) from None


def _masks(value: Any) -> tuple[Any, ...] | None:
    def is_mask(item: Any) -> bool:
        return isinstance(item, str | os.PathLike) or hasattr(item, "data_vars") or np.ndim(item) >= 2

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
