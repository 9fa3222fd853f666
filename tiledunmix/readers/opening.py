"""From what the user names to a scene."""

import math
import os
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.description import describe
from tiledunmix.readers.formats import Request, is_sidecar, open_source
from tiledunmix.readers.layout.masks import MaskInput, Polygons, as_first_mask, as_mask
from tiledunmix.readers.layout.mosaic import lay_out
from tiledunmix.readers.layout.stacks import stack_bands
from tiledunmix.readers.limits import MAX_FILES
from tiledunmix.readers.options import ReadOptions
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.source import Source
from tiledunmix.readers.values.bands import WantedBands, check_same_bands, declared_bands
from tiledunmix.readers.values.probe import Probe
from tiledunmix.readers.values.screening import LARGEST_VALUE, Decoder
from tiledunmix.readers.vectors import is_vector

# The scenes behind lazy cubes, by the name of the Dask array.
CUBE_SCENES: "weakref.WeakValueDictionary[str, Scene]" = weakref.WeakValueDictionary()
# What each of those was opened from.
CUBE_ORIGINS: "weakref.WeakKeyDictionary[Scene, tuple[Any, ReadOptions]]" = weakref.WeakKeyDictionary()


def open_scene(
    inputs: Any,
    options: ReadOptions | None = None,
    *,
    first_rules: bool = False,
    wanted: WantedBands | None = None,
) -> Scene:
    """Open a path, URL, glob or array, or a list of them, reading only enough to screen the bands.

    `first_rules` gives the bands and pixels that a run stored in format 1 was made from, so that it can be
    resumed or sampled again. Any later rule that changes a value or a pixel's status, and that leaves the
    scene's fingerprint as it is, must yield to this flag: otherwise one result would mix two readings.

    With `wanted`, a stored fit decides the bands, and the pixels' values drop none that has data.
    """
    options = options or ReadOptions()
    sources = stack_bands(_open_all(_named(inputs), Request(options.variable, first_rules=first_rules)))
    if not wanted and (scene := _scene_behind(sources, options)):
        return open_scene(*CUBE_ORIGINS[scene], first_rules=True) if first_rules else scene
    check_same_bands(sources)
    for source in sources:
        if first_rules:
            source.valid_range = None
        _apply_options(source, options)
        _share_metadata(source, sources[0])
    masks = _open_masks(_named(options.mask), first_rules) if options.mask else []
    layout = lay_out(sources, masks, options.window)
    choice = declared_bands(sources, options.exclude)
    if wanted:
        choice.drop("not used by the fit", ~wanted(sources[0]))
    probe = Probe(layout.parts, choice.kept, first_rules)
    probe.drop_empty_bands(choice)
    if not wanted:
        probe.drop_useless_bands(choice, sources[0].wavelength)
    first, kept = sources[0], np.flatnonzero(choice.kept)
    fill_spectra = probe.fill_spectra(choice.kept)
    return Scene(
        shape=layout.shape,
        grid=layout.grid,
        placement=layout.placement,
        bands=kept if first.band_numbers is None else first.band_numbers[kept],
        wavelength=None if first.wavelength is None else first.wavelength[kept],
        fwhm=None if first.fwhm is None else first.fwhm[kept],
        parts=layout.parts,
        decoders=tuple(_decoder(part.source, kept, probe, fill_spectra) for part in layout.parts),
        description=describe(sources, masks, layout, choice, probe, options),
        first_rules=first_rules,
    )


def _named(inputs: Any) -> list[Any]:
    """Each file and array that the user means."""
    items: list[Any] = []
    for item in inputs if isinstance(inputs, list | tuple) else [inputs]:
        items += files.expand(item) if isinstance(item, str | os.PathLike) else [item]
    if not items:
        raise InputError("No input was given. Name a cube, or several to form a mosaic.")
    if len(items) > MAX_FILES:
        raise InputError(
            f"There are {len(items):,} inputs; the limit is {MAX_FILES:,}. Unmix them in groups."
        )
    # A glob also finds what GIS software leaves beside a raster, and both a header and its binary.
    return [item for item in items if not (isinstance(item, str) and is_sidecar(item))] or items


def _open_masks(items: Sequence[Any], first_rules: bool) -> list[MaskInput]:
    vectors = dict.fromkeys(item for item in items if isinstance(item, str) and is_vector(item))
    rasters = [item for item in items if not (isinstance(item, str) and item in vectors)]
    sources = _open_all(rasters, Request(mask=True, first_rules=first_rules))
    return [*map(as_first_mask if first_rules else as_mask, sources), *map(Polygons, vectors)]


def _open_all(items: Sequence[Any], request: Request) -> list[Source]:
    sources = (open_source(item, request) for item in items)
    return list({source.files[:1] or id(source): source for source in sources}.values())


def _scene_behind(sources: Sequence[Source], options: ReadOptions) -> Scene | None:
    """The scene of a cube from `open_cube` that is as it was, so that its files are read directly."""
    source = sources[0]
    scene = CUBE_SCENES.get(getattr(getattr(source.pixels, "array", None), "name", ""))
    if scene is None or len(sources) > 1 or any(value is not None for value in vars(options).values()):
        return None
    same_place = source.grid == scene.grid or scene.grid.position_of(source.grid) == scene.grid.window
    same_bands = np.array_equal(np.asarray(source.wavelength), np.asarray(scene.wavelength))
    plain = not source.nodata and not source.bad_bands and source.gain == 1 and source.offset == 0
    plain = plain and source.valid_range is None
    return scene if same_place and same_bands and plain else None


def _apply_options(source: Source, options: ReadOptions) -> None:
    if options.nodata is not None and math.isnan(options.nodata):
        source.valid_range = None
    if options.nodata is not None:
        source.nodata = () if math.isnan(options.nodata) else (*source.nodata, options.nodata)
    # Values are compared as float32, and the very large ones are never data anyway.
    source.nodata = tuple(sorted({float(value) for value in source.nodata if abs(value) < LARGEST_VALUE}))
    source.gain, source.offset = _simplest(source.gain), _simplest(source.offset)
    if not np.isfinite(source.gain).all() or not np.any(source.gain) or not np.isfinite(source.offset).all():
        raise InputError(f"{source.name} declares a scale or offset that is not usable. Mend its metadata.")
    if options.scale is None:
        return
    if np.ndim(source.gain) == 0 and not np.any(source.offset):
        source.gain = 1 / options.scale
    else:
        source.gain, source.offset = source.gain / options.scale, source.offset / options.scale
        source.notes.append("--scale divides the values after the file's own gains and offsets.")


def _simplest(factors: Any) -> Any:
    """One number if all bands have the same."""
    factors = np.ravel(factors).astype(np.float64)
    return float(factors[0]) if (factors == factors[0]).all() else factors


def _share_metadata(source: Source, first: Source) -> None:
    """Keep one copy of what is equal, so that a scene of hundreds of files is still small to send."""
    source.wavelength, source.fwhm = first.wavelength, first.fwhm
    if source.grid.crs == first.grid.crs:
        source.grid = replace(source.grid, crs=first.grid.crs)


def _decoder(source: Source, kept: np.ndarray, probe: Probe, fill_spectra: tuple[np.ndarray, ...]) -> Decoder:
    def of_kept_bands(factors: Any, neutral: float) -> np.ndarray | None:
        if np.all(factors == neutral):
            return None
        return np.asarray(factors[kept] if np.ndim(factors) else factors, np.float32).reshape(-1, 1)

    runs = np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1)
    return Decoder(
        runs=tuple((int(run[0]), int(run[-1]) + 1) for run in runs),
        nodata=source.nodata,
        padding=source.padding,
        positive_fill=probe.positive_fill(),
        fill_spectra=fill_spectra,
        floor=probe.floor(source),
        gain=of_kept_bands(source.gain, 1),
        offset=of_kept_bands(source.offset, 0),
    )
