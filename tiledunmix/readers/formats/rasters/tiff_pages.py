"""TIFF files with a band on each page, as cameras, ImageJ and tifffile write them."""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning

from tiledunmix.errors import InputError

_REMEDY = "Save the cube with one page for each band, or as a GeoTIFF or ENVI file."


@contextmanager
def page_of(dataset: Any, number: int) -> Iterator[Any]:
    """Pages count from one. Valid while the dataset is open, since a remote file's name is only then."""
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        page = rasterio.open(f"GTIFF_DIR:{number}:{dataset.name}")
    with page:
        yield page


def page_numbers(dataset: Any) -> list[int]:
    """Of every page but overviews and masks; none if there is only one."""
    names = dataset.tags(ns="SUBDATASETS").values() if dataset.driver == "GTiff" else ()
    return sorted(int(found[1]) for name in names if (found := re.match(r"GTIFF_DIR:(\d+):", name)))


def axes_warnings(name: str, description: str, pages: int) -> Sequence[str]:
    """Raises if the writer's description says that the pages are not simply the bands."""
    counts = [int(count) for count in re.findall(r"(?m)^(?:channels|slices|frames)=(\d+)", description)]
    counts += [int(count) for count in re.findall(r'\bSize[CZT]="(\d+)"', description)[:3]]
    layout = _tifffile_layout(description)
    counts += layout.get("shape", [])[:-2]
    if sum(count > 1 for count in counts) > 1:
        raise InputError(
            f"The {pages} pages of {name} run along several axes, such as band and time. {_REMEDY}"
        )
    axes = layout.get("axes")
    if axes and not str(axes).upper().endswith("YX"):
        raise InputError(f"The pages of {name} are not bands: its axes are {axes}. {_REMEDY}")
    if len(shape := layout.get("shape", [])) > 2 and not axes:
        return [
            f"The file holds an array of shape {tuple(shape)} with unnamed axes, and its {pages} pages are "
            "taken as the bands. If the bands are the last axis, save it again with them first."
        ]
    return []


def _tifffile_layout(description: str) -> dict[str, Any]:
    try:
        layout = json.loads(description)
    except ValueError:
        return {}
    return layout if isinstance(layout, dict) and isinstance(layout.get("shape"), list) else {}
