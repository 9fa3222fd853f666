"""Members from the scene itself: its pixels under a raster of classes."""

import re
from collections.abc import Sequence

import numpy as np
from affine import Affine

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window, split
from tiledunmix.readers.formats import Request, open_source
from tiledunmix.readers.library.labels import choose_labels, plain
from tiledunmix.readers.library.members import Members
from tiledunmix.readers.library.sites import members_at
from tiledunmix.readers.reference.headings import key_of
from tiledunmix.readers.reference.legends import UNMAPPED, Legend, titled_legends
from tiledunmix.readers.reference.rasters import naming_advice, read_stored
from tiledunmix.readers.reference.regridding import averaged, in_common
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.source import Source

# The share of a pixel that a finer raster must label, and the share of that which one class must cover.
_PURE = 0.95
_MOST_CODES = 256
_READ_SHAPE = (1024, 1024)


def members_in_raster(location: str, column: str, select: Sequence[str], scene: Scene) -> Members:
    source = open_source(location, Request(mask=True))
    own, target = _grids(source, scene)
    codes = _codes_in(source)
    legend, notes = _legend(source, codes, column)
    labels = choose_labels(source.name, {column: list(legend.values())}, {}, column, select)
    groups = [np.array(list(legend))[labels.codes == index] for index in range(len(labels.classes))]

    def layers(window: Window) -> np.ndarray:
        (stored,), (known,) = read_stored(source, window)
        inside = np.array([np.isin(stored, group) & known for group in groups])
        return np.concatenate([inside.max(axis=0, keepdims=True), inside]).astype(np.float32)

    region = target.window.intersection(target.position_of(own) or target.footprint(own))
    found = averaged(layers, own, target, region, _PURE) if region else None
    if not found or not found.mapped:
        raise InputError(
            f"No class of {source.name} covers a whole pixel of the scene. Check that it is this scene's, "
            "and its CRS."
        )
    pure = found.values.max(axis=1) >= _PURE
    return members_at(
        source.name, found.places[pure], found.values[pure].argmax(axis=1), labels, scene, notes
    )


def _grids(source: Source, scene: Scene) -> tuple[Grid, Grid]:
    if source.band_count != 1:
        raise InputError(
            f"{source.name} is an image of {source.band_count} bands, not a library. Give spectra, or a "
            "raster of classes, which has one band."
        )
    own, grid, window = source.grid, scene.grid, scene.description["window"]
    if window and None in (own.transform, grid.transform):
        return Grid(*own.shape, Affine.identity()), Grid(
            *grid.shape, Affine.translation(window[1], window[0])
        )
    if None in (own.transform, grid.transform) and own.shape != grid.shape:
        raise InputError(
            f"The raster of classes {source.name} has {own.height} × {own.width} pixels and the cube "
            f"{grid.height} × {grid.width}. Give one of the cube's size, or georeference both."
        )
    return in_common(source.name, own, grid)


def _codes_in(source: Source) -> list[int]:
    codes: set[float] = set()
    for window in split(source.grid.window, _READ_SHAPE):
        stored, known = read_stored(source, window)
        codes.update(np.unique(stored[known]).tolist())
        if len(codes) > _MOST_CODES or any(code % 1 for code in codes):
            raise InputError(
                f"{source.name} is one band of measurements, not of classes. Give spectra, or a raster of up "
                f"to {_MOST_CODES} whole numbers."
            )
    return sorted(map(int, codes))


def _legend(source: Source, codes: list[int], column: str) -> tuple[Legend, list[str]]:
    """The names of the codes that occur. Zero is no class unless it is named as one."""
    legends = [] if re.fullmatch("value|code", plain(column)) else list(titled_legends(source.files[0]))
    if not legends:
        named = f"Its classes are named by their codes. {naming_advice(source.name)}"
        return {code: str(code) for code in codes if code}, [named]
    legend = next((each for title, each in legends if plain(title) == plain(column)), legends[0][1])
    names = {code: legend.get(code, str(code) if code else "") for code in codes}
    return {code: name for code, name in names.items() if name and not UNMAPPED.fullmatch(key_of(name))}, []
