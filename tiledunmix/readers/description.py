"""The record of what reading decided, for `info` and for the result."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from tiledunmix.grid import Grid
from tiledunmix.readers import files
from tiledunmix.readers.band_names import MOST_BROAD_BANDS, keys_of
from tiledunmix.readers.formats.containers.memory import TablePixels
from tiledunmix.readers.layout.masks import MaskInput
from tiledunmix.readers.layout.mosaic import Layout
from tiledunmix.readers.layout.parts import LARGEST_STRIPE_BYTES
from tiledunmix.readers.layout.polygons import Polygons
from tiledunmix.readers.options import ReadOptions
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import counted, listed
from tiledunmix.readers.values.bands import BandChoice
from tiledunmix.readers.values.probe import Probe

# Water and snow differ by less than this; reflectance and reflectance × 10,000 by more.
_SUSPECT_BRIGHTNESS_RATIO = 300
NOT_REFLECTANCE = "radiance, not reflectance"


def describe(
    sources: Sequence[Source],
    masks: Sequence[MaskInput],
    layout: Layout,
    choice: BandChoice,
    probe: Probe,
    options: ReadOptions,
) -> dict[str, Any]:
    first = sources[0]
    dropped = {reason: first.numbers[bands].tolist() for reason, bands in choice.dropped.items()}
    nodata = sorted({value for source in sources for value in source.nodata})
    scales = {float(f"{1 / source.gain:.9g}") if _has_plain_scale(source) else None for source in sources}
    wavelength = None if first.wavelength is None else first.wavelength[choice.kept]
    span = None if wavelength is None else [float(wavelength.min()), float(wavelength.max())]
    decisions = [
        *_by_input(sources, lambda source: [f"Read as {source.format}, {source.pixels.dtype.name}."]),
        *layout.notes,
        _grid_sentence(layout.grid)
        if not isinstance(first.pixels, TablePixels)
        else f"{counted(first.grid.height, 'sample')}: {listed(first.pixels.samples, 4)}.",
        *([] if options.window is None else [_window_sentence(*options.window)]),
        f"{choice.kept.sum():,} of {counted(first.band_count, 'band')} kept, "
        + ("with no wavelengths." if span is None else f"from {span[0]:.1f} to {span[1]:.1f} nm."),
        *([f"The bands are {names}."] if (names := _named(first, np.flatnonzero(choice.kept))) else []),
        *(
            f"{counted(len(bands), 'band')} dropped, {why}: "
            f"{_named(first, choice.dropped[why]) or _ranges(bands)}."
            for why, bands in dropped.items()
        ),
        *_by_input(sources, lambda source: [_scale_sentence(source, options), _nodata_sentence(source)]),
        *_by_input(sources, _range_sentences),
        *_fill_sentences(probe, choice),
        *_by_input(sources, lambda source: source.notes),
        *_mask_sentences(masks),
    ]
    return {
        "inputs": [source.name for source in sources],
        "formats": sorted({source.format for source in sources}),
        "height": layout.shape[0],
        "width": layout.shape[1],
        "grid": layout.grid.to_json(),
        **({"samples": layout.shape[0]} if isinstance(first.pixels, TablePixels) else {}),
        "placed": layout.placement is not None,
        "window": options.to_json()["window"],
        "bands": {"total": first.band_count, "kept": int(choice.kept.sum()), "dropped": dropped},
        "wavelength_range": span,
        "scale": scales.pop() if len(scales) == 1 else None,
        "nodata": nodata,
        "masks": [mask.name for mask in masks],
        "decisions": decisions,
        "warnings": [
            *_by_input(sources, lambda source: [*source.warnings, *_chunk_warnings(source)]),
            *(text for mask in masks if isinstance(mask, Polygons) for text in mask.warnings),
            *_radiance_warnings(sources, probe),
            *_probe_warnings(probe),
            *_exclude_warnings(first, options),
        ],
    }


def _by_input(sources: Sequence[Source], sentences: Callable[[Source], Sequence[str]]) -> Iterator[str]:
    """Each sentence once, with the inputs that it is about unless it is about all."""
    about: dict[str, list[str]] = {}
    for source in sources:
        for sentence in sentences(source):
            about.setdefault(sentence, []).append(files.name_of(source.name))
    for sentence, names in about.items():
        yield sentence if len(names) >= len(sources) else f"{listed(names, 3)}: {sentence}"


def _mask_sentences(masks: Sequence[MaskInput]) -> Iterator[str]:
    if rasters := [mask for mask in masks if isinstance(mask, Source)]:
        kind = "Flagged" if any(mask.clouds for mask in rasters) else "Nonzero"
        yield f"{kind} pixels of {listed([mask.name for mask in rasters])} are left out."
        yield from _by_input(rasters, lambda mask: mask.notes)
    if names := [mask.name for mask in masks if isinstance(mask, Polygons)]:
        yield f"Pixels whose centres lie in the polygons of {listed(names)} are left out."


def _named(source: Source, bands: np.ndarray) -> str:
    """The names of some bands, if the input has few bands and they are known by them."""
    if source.band_count > 2 * MOST_BROAD_BANDS or not keys_of(source.band_names):
        return ""
    return ", ".join(source.band_names[band] or f"band {band}" for band in bands)


def _has_plain_scale(source: Source) -> bool:
    return np.ndim(source.gain) == 0 and not np.any(source.offset)


def _scale_sentence(source: Source, options: ReadOptions) -> str:
    if np.ndim(source.gain) == np.ndim(source.offset) == 0 and source.offset:
        given = [f"--{name}" for name in ("scale", "offset") if getattr(options, name) is not None]
        origin = " and ".join(given) or "the file's scale and offset"
        return f"Values are multiplied by {source.gain:g}, and {source.offset:g} is added ({origin})."
    if not _has_plain_scale(source):
        return "Values are converted with the gains and offsets that the file declares."
    if source.gain == 1:
        return "Values are used as stored, with no scale."
    origin = "the file's scale" if options.scale is None else "--scale"
    return f"Values are divided by {1 / source.gain:g} ({origin})."


def _nodata_sentence(source: Source) -> str:
    if not source.nodata:
        return "No nodata value is declared; NaN counts as nodata."
    return f"Nodata is {', '.join(f'{value:g}' for value in source.nodata)} or NaN."


def _range_sentences(source: Source) -> list[str]:
    if source.valid_range is None:
        return []
    return ["Stored values beyond the declared range, {:g} to {:g}, are nodata.".format(*source.valid_range)]


def _fill_sentences(probe: Probe, choice: BandChoice) -> Iterator[str]:
    for spectrum in probe.fill_spectra(choice.kept)[:1]:
        yield f"Pixels that hold about {np.median(spectrum):.3g}, scaled band by band, are left out as fill."
    positive = probe.positive_fill()
    if fill := [
        f"{value:g}" for value, _ in probe.flat_values.most_common() if value <= 0 or value in positive
    ]:
        yield f"Pixels that hold {listed(fill)} in every band are left out as fill."


def _window_sentence(row: int, column: int, height: int, width: int) -> str:
    return f"--window takes rows {row}:{row + height} and columns {column}:{column + width}."


def _grid_sentence(grid: Grid) -> str:
    size = f"The output grid has {counted(grid.height, 'row')} and {counted(grid.width, 'column')}"
    if grid.transform is None:
        return f"{size}, with no georeferencing."
    a, b, _, d, e, _ = grid.transform[:6]
    if grid.rotated:
        orientation = f"rotated by {math.degrees(math.atan2(d, a)):g}°"
    else:
        orientation = "north-up" if e < 0 else "south-up"
    if grid.crs is None:
        crs = "with no CRS"
    else:
        crs = f"in EPSG:{code}" if (code := grid.crs.to_epsg()) else "in a CRS with no EPSG code"
    return f"{size} of {math.hypot(a, d):g} × {math.hypot(b, e):g}, {orientation}, {crs}."


def _ranges(bands: Sequence[int]) -> str:
    runs = np.split(np.asarray(bands), np.flatnonzero(np.diff(bands) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _chunk_warnings(source: Source) -> Iterator[str]:
    rows, columns = source.pixels.chunks
    if rows * columns * source.band_count * source.pixels.dtype.itemsize > LARGEST_STRIPE_BYTES:
        yield (
            f"The file's chunks of {rows:,} × {columns:,} pixels are too large to hold, so each is decoded "
            "several times. Smaller chunks, or no compression, would read faster."
        )


def _radiance_warnings(sources: Sequence[Source], probe: Probe) -> Iterator[str]:
    def warning(verb: str, sign: str) -> str:
        return (
            f"The values {verb} {NOT_REFLECTANCE}: {sign}. The spectra found will hold the sun "
            "and the atmosphere, and match no library of reflectances. Use a reflectance product."
        )

    if any(source.radiance for source in sources):
        yield from _by_input(sources, lambda each: [warning("are", each.radiance)] if each.radiance else [])
    elif dips := probe.absorptions(sources[0].wavelength):
        yield warning("look like", f"they dip as sunlight does at {', '.join(f'{nm:.0f}' for nm in dips)} nm")


def _probe_warnings(probe: Probe) -> Iterator[str]:
    if not probe.brightness:
        yield "No valid pixel was found: every one is nodata, fill or masked."
        return
    levels = sorted((float(np.median(cells)), name) for name, cells in probe.brightness.items())
    (low, dark), (high, bright) = levels[0], levels[-1]
    if high > _SUSPECT_BRIGHTNESS_RATIO * low > 0:
        yield (
            f"Values are about {high:.3g} in {bright} but {low:.3g} in {dark}, which suggests different "
            "scales. Declare each file's scale in its metadata, or the result will be meaningless."
        )


def _exclude_warnings(source: Source, options: ReadOptions) -> Iterator[str]:
    for low, high in options.excluded_ranges:
        if source.wavelength is not None and not np.any(
            (source.wavelength >= low) & (source.wavelength <= high)
        ):
            yield f"--exclude {low:g}-{high:g} holds no band. Its ranges are in nm."
