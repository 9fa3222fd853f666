"""From what the user names to a scene."""

import math
import weakref
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.delivered import Deliveries, gather_products, open_product
from tiledunmix.readers.description import describe
from tiledunmix.readers.formats import Request, open_source
from tiledunmix.readers.formats.rasters.aux_xml import complete_from_misnamed
from tiledunmix.readers.given import Named
from tiledunmix.readers.identification import identify_bands
from tiledunmix.readers.layout.alignment import align_bands
from tiledunmix.readers.layout.band_files import join_band_files
from tiledunmix.readers.layout.masks import MaskInput, as_cloud_mask, as_mask
from tiledunmix.readers.layout.mosaic import Layout, lay_out
from tiledunmix.readers.layout.overlaps import same_ground_warnings
from tiledunmix.readers.layout.polygons import Polygons
from tiledunmix.readers.options import ReadOptions
from tiledunmix.readers.sample_table import left_out_samples, open_table
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.source import Source
from tiledunmix.readers.table_recognition import are_tables
from tiledunmix.readers.values.bands import BandChoice, WantedBands, declared_bands, exclude_bands
from tiledunmix.readers.values.counts import counts_warnings
from tiledunmix.readers.values.probe import Probe
from tiledunmix.readers.values.quality import unused_flags_warnings
from tiledunmix.readers.values.scaling import apply_stated_scale
from tiledunmix.readers.values.screening import LARGEST_VALUE, Decoder
from tiledunmix.readers.vectors import is_vector

Opener = Callable[[Any, Request], Source]

# The scenes behind lazy cubes, by the name of the Dask array.
CUBE_SCENES: "weakref.WeakValueDictionary[str, Scene]" = weakref.WeakValueDictionary()
# What each of those was opened from.
CUBE_ORIGINS: "weakref.WeakKeyDictionary[Scene, tuple[Any, ReadOptions]]" = weakref.WeakKeyDictionary()


def open_scene(
    inputs: Any, options: ReadOptions | None = None, *, wanted: WantedBands | None = None
) -> Scene:
    """Open a path, URL, glob or array, or a list of them, reading only enough to screen the bands.

    These are today's rules. A stored run never meets them again: it replays its `Record`.
    With `wanted`, a stored fit decides the bands, and the pixels' values drop none that has data.
    """
    options = options or ReadOptions()
    named = Named.of(inputs, options)
    sources = open_inputs(named.inputs, options.variable, bool(named.masks))
    if not wanted and (scene := _scene_behind(sources, options)):
        return scene
    identify_bands(sources, options.wavelengths)
    exclude_bands(sources, options)
    sources = align_bands(sources)
    apply_options(sources, options)
    masks = open_masks(named.masks, _open_mask)
    layout = lay_out(sources, masks, options.window)
    choice = declared_bands(sources)
    if wanted:
        choice.drop("not used by the fit", ~wanted(sources[0]))
    probe = Probe(layout.parts, choice.kept)
    probe.drop_empty_bands(choice)
    if not wanted:
        probe.drop_foreign_bands(choice)
        probe.drop_useless_bands(choice, sources[0].wavelength)
    probe.find_bright_fill()
    for source in sources:
        if options.offset is None:
            source.warnings += counts_warnings(source, probe.stored_sample(source))
        source.warnings += [] if masks else unused_flags_warnings(source)
    scene = assemble(named, sources, masks, layout, choice, probe)
    scene.description["warnings"] += same_ground_warnings(scene.parts, scene.decoders, scene.grid)
    scene.description["warnings"] += left_out_samples(scene)
    return scene


def open_inputs(items: Sequence[Any], variable: str | None, masked: bool = False) -> list[Source]:
    """A source for each product, each stack of bands, and each other file or array; or one for all tables."""
    if are_tables(items):
        if variable is not None:
            raise InputError("A table of spectra has no variables. Leave --variable out.")
        return [open_table(items)]

    def open_one(item: Any, position: int = 0) -> Source:
        source = open_source(item, Request(variable, position=position))
        complete_from_misnamed(source)
        apply_stated_scale(source)
        return source

    sources: list[Source] = []
    for position, item in enumerate(gather_products(items)):
        if isinstance(item, Deliveries):
            sources += [open_product(delivery, open_one, masked) for delivery in item]
        else:
            sources.append(open_one(item, position))
    return join_band_files(_each_once(sources))


def _open_mask(item: Any, request: Request) -> Source:
    source = replace(open_source(item, request), attributes={})
    return as_cloud_mask(source) or as_mask(source)


def origin_of(inputs: Any, options: ReadOptions) -> tuple[Any, ReadOptions]:
    """For a cube from `open_cube` that is as it was, what it was opened from. Otherwise the arguments."""
    items = inputs if isinstance(inputs, list | tuple) else [inputs]
    lazy = len(items) == 1 and hasattr(items[0], "variable") and items[0].chunks
    if lazy and items[0].data.name in CUBE_SCENES:
        scene = _scene_behind(open_all(items, Request()), options)
        return CUBE_ORIGINS[scene] if scene else (inputs, options)
    return inputs, options


def open_all(items: Sequence[Any], request: Request, open_one: Opener | None = None) -> list[Source]:
    """None stands for an item that is opened elsewhere."""
    sources = (
        (open_one or open_source)(item, replace(request, position=position))
        for position, item in enumerate(items)
        if item is not None
    )
    return _each_once(sources)


def _each_once(sources: Iterable[Source]) -> list[Source]:
    """A glob finds both a header and its binary."""
    return list({source.files[:1] or id(source): source for source in sources}.values())


def open_masks(items: Sequence[Any], open_raster: Opener) -> list[MaskInput]:
    vectors = dict.fromkeys(item for item in items if isinstance(item, str) and is_vector(item))
    rasters = [None if isinstance(item, str) and item in vectors else item for item in items]
    return [*open_all(rasters, Request(mask=True), open_raster), *map(Polygons, vectors)]


def assemble(
    named: Named,
    sources: Sequence[Source],
    masks: Sequence[MaskInput],
    layout: Layout,
    choice: BandChoice,
    probe: Probe,
) -> Scene:
    """The scene that these decisions make."""
    first, kept = sources[0], np.flatnonzero(choice.kept)
    fill_spectra = probe.fill_spectra(choice.kept)
    return Scene(
        shape=layout.shape,
        grid=layout.grid,
        placement=layout.placement,
        bands=first.numbers[kept],
        wavelength=None if first.wavelength is None else first.wavelength[kept],
        fwhm=None if first.fwhm is None else first.fwhm[kept],
        parts=layout.parts,
        decoders=tuple(_decoder(part.source, kept, probe, fill_spectra) for part in layout.parts),
        description=describe(sources, masks, layout, choice, probe, named.options),
        given=named.given(),
    )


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


def apply_options(sources: Sequence[Source], options: ReadOptions) -> None:
    for source in sources:
        _apply_options(source, options)
        _share_metadata(source, sources[0])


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
    if options.offset is not None and np.any(source.offset):
        source.offset = 0.0
        source.notes.append("--offset replaces the file's own offset.")
    if options.scale is not None:
        _apply_scale(source, options.scale)
    source.offset = source.offset + (options.offset or 0)


def _apply_scale(source: Source, scale: float) -> None:
    if np.ndim(source.gain) == 0 and (source.product or not np.any(source.offset)):
        # The count that means black stays so.
        source.gain, source.offset = 1 / scale, source.offset / source.gain / scale
    else:
        source.gain, source.offset = source.gain / scale, source.offset / scale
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
