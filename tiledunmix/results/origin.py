"""The input of a finished result, read again as its run read it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window, split
from tiledunmix.readers import ReadOptions, Scene, earlier_releases, open_scene
from tiledunmix.readers.formats import Request
from tiledunmix.readers.formats.containers import memory
from tiledunmix.readers.formats.containers.variables import Axes
from tiledunmix.readers.formats.containers.zarr_store import ZarrPixels
from tiledunmix.readers.given import Named, items_of
from tiledunmix.readers.layout.masks import GapPixels, Mask
from tiledunmix.readers.opening import open_all, open_inputs, origin_of
from tiledunmix.readers.record import REPLAY, Record
from tiledunmix.readers.scene import versions_of
from tiledunmix.readers.source import Pixels, Source
from tiledunmix.readers.text import listed
from tiledunmix.readers.values.screening import MASKED, REASONS
from tiledunmix.results.stored import QUICKLOOK, group_of

_RECORDED_OPTIONS = ("nodata", "scale", "offset", "wavelengths", "exclude", "window", "variable")
_REMEDY = "with --input (`cube=` in Python)"
# A few patches of the quick-look, from blocks all over the map, tell the input from any other.
_BLOCK, _PATCH, _PATCHES = (256, 256), 16, 6


def reopen_scene(result: xr.Dataset, cube: Any = None, mask: Any = None) -> Scene:
    """`cube` and `mask` are needed only if they have moved, or were in memory.

    Where the run's masks are not as they were, the result's own gaps take their place. Only for a result that
    was placed on its grid can they not: its scene then says `lost_masks`, and serves single pixels alone.
    """
    attributes, then = result.attrs, result.attrs.get("identity", {}).get("scene", {})
    stored = attributes.get("identity", {}).get(REPLAY)
    record = Record(stored["scene"]) if stored else None
    inputs = (
        _recorded_inputs(attributes, record) if cube is None else items_of(origin_of(cube, ReadOptions())[0])
    )
    masks = _recorded_masks(attributes, record) if mask is None else items_of(ReadOptions(mask=mask).mask)
    for read in _readings(result, record, inputs, masks, inputs if cube is None else cube):
        with suppress(InputError):
            if scene := read():
                had_masks = then.get("masks") or attributes["reading"]["masks"]
                if had_masks and versions_of(scene.parts)["masks"] != then.get("masks"):
                    scene = _with_masks_made_good(result, scene)
                untouched = record is not None and scene.fingerprint() == then
                if untouched or _is_shown(result, scene):
                    return scene
    if cube is None:
        names = listed(attributes["reading"]["inputs"], 3)
        raise InputError(f"The run's input, {names}, has moved or changed. Give it as it was {_REMEDY}.")
    open_inputs(inputs, attributes["settings"].get("variable"))  # If it cannot be read, this says why.
    raise InputError(
        "This cube is not the one that the result was made from. Pass the same input as the run was given."
    )


def _recorded_inputs(attributes: Mapping[str, Any], record: Record | None) -> list[Any]:
    if memory.NAME in attributes["reading"]["inputs"]:
        raise InputError(f"The run's input was an array in memory. Give it, or its file, {_REMEDY}.")
    return list(record.given.inputs) if record else earlier_releases.inputs_of_result(attributes["reading"])


def _recorded_masks(attributes: Mapping[str, Any], record: Record | None) -> list[Any] | None:
    """None if one was an array."""
    names = list(record.given.masks if record else attributes["reading"]["masks"])
    return None if None in names or memory.NAME in names else names


def _readings(
    result: xr.Dataset, record: Record | None, inputs: list[Any], found: list[Any] | None, cube: Any
) -> Iterator[Callable[[], Scene | None]]:
    """Ways to read the input, the most faithful first."""
    options = ReadOptions(**{name: result.attrs["settings"].get(name) for name in _RECORDED_OPTIONS})
    choices = [None] if found is None else [found, None]
    for masks in choices:
        if record:
            yield partial(record.scene, inputs, masks)
        elif "identity" in result.attrs and (masks is not None or found != []):
            named = Named(inputs, masks or [], options)
            yield partial(earlier_releases.scene_of_result, result.attrs, result.band.values, named)
    for masks in choices:
        if record:
            yield partial(_in_another_form, record, inputs, masks, options.variable)
        # A cube may be as it was stored, or already cut and scaled.
        yield partial(_afresh, result, cube, replace(options, mask=masks, exclude=None))
        yield partial(_afresh, result, cube, ReadOptions(mask=masks))


def _in_another_form(record: Record, inputs: list[Any], masks: Any, variable: str | None) -> Scene | None:
    """The run's decisions, on the same stored values in an array or in another format."""
    if len(inputs) != 1 or None in record.given.inputs:
        return None
    scene, (other,) = record.scene(record.given.inputs, masks), open_all(inputs, Request(variable))
    if len(scene.parts) > 1 or scene.placement or other.pixels.shape != scene.parts[0].source.pixels.shape:
        return None
    (part,) = scene.parts
    source = replace(part.source, name=other.name, pixels=other.pixels, files=other.files)
    return replace(
        scene,
        parts=(replace(part, source=source),),
        description=scene.description | {"inputs": [other.name]},
        given=replace(scene.given, inputs=Named(inputs, [], ReadOptions()).given().inputs),
    )


def _afresh(result: xr.Dataset, cube: Any, options: ReadOptions) -> Scene | None:
    """By today's rules, on the result's bands and grid."""
    bands = result.band.values

    def wanted(source: Source) -> np.ndarray:
        return np.isin(source.numbers, bands) | (source.band_count == len(bands))

    scene, grid = open_scene(cube, options, wanted=wanted), Grid.from_json(result.attrs["grid"])
    if len(scene.bands) != len(bands) or scene.grid.shape != grid.shape:
        return None
    wavelength, fwhm = (
        result[name].values if name in result.coords else None for name in ("wavelength", "fwhm")
    )
    return replace(scene, grid=grid, bands=bands, wavelength=wavelength, fwhm=fwhm)


def _with_masks_made_good(result: xr.Dataset, scene: Scene) -> Scene:
    """A scene whose masks are missing, or are not known to be the run's."""
    said = result.attrs["reading"]["masks"]
    if scene.placement is not None:
        hid_some = result.attrs["pixels"]["left_out"].get(REASONS[MASKED])
        lost = bool(hid_some) and not scene.masks
        return replace(scene, lost_masks=lost, description=scene.description | {"masks": said})
    gaps = _gaps_of(result)
    parts = tuple(
        replace(
            part,
            masks=(Mask(gaps, (part.window.row - part.crop.row, part.window.column - part.crop.column)),),
        )
        for part in scene.parts
    )
    given = replace(scene.given, masks=gaps.files or (None,))
    return replace(scene, parts=parts, given=given, description=scene.description | {"masks": said})


def _gaps_of(result: xr.Dataset) -> Source:
    quicklook, store = group_of(result, "report").quicklook, result.encoding.get("source")
    layout = quicklook.shape, quicklook.dtype, None, Axes(0, 1, 2)
    pixels: Pixels
    if store:
        pixels = ZarrPixels(*layout, location := storage.join(store, QUICKLOOK), "", 2)
        return Source(
            storage.redact(location), "Zarr 2", GapPixels(pixels), Grid(*pixels.shape[1:]), (location,)
        )
    return open_all([np.isnan(quicklook.values[0])], Request(mask=True))[0]


def _is_shown(result: xr.Dataset, scene: Scene) -> bool:
    """Whether the three bands that the result keeps of its input are this scene's."""
    quicklook = group_of(result, "report").quicklook
    if scene.grid.shape != quicklook.shape[1:] or not np.array_equal(scene.bands, result.band):
        return False
    shown = np.argmax(scene.bands[:, None] == result.attrs["quicklook_bands"], axis=0)
    blocks, verdicts = list(split(scene.grid.window, _BLOCK)), []
    for block in (blocks[index] for index in np.random.default_rng(0).permutation(len(blocks))):
        stored = quicklook[:, *block.slices].values
        if not len(places := np.argwhere(np.isfinite(stored[0]))):
            continue
        for row, column in places[
            np.linspace(0, len(places) - 1, max(1, _PATCHES // len(blocks))).astype(int)
        ]:
            patch = Window(block.row + int(row), block.column + int(column), _PATCH, _PATCH).intersection(
                block
            )
            assert patch
            then, now = stored[:, *patch.within(block).slices], scene.read_output(patch)[shown]
            verdicts.append(np.isclose(now, then, rtol=1e-5, atol=0).all(axis=0)[np.isfinite(then[0])])
        if len(verdicts) >= _PATCHES:
            break
    agree = np.concatenate(verdicts)
    # Where a lost mask hid one input, the result shows the next.
    return bool(agree.any() if scene.lost_masks else agree.all())
