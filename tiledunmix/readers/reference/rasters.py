"""Plots from a raster: one with a named band for each fraction, or a finer one of classes."""

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.readers import files
from tiledunmix.readers.formats import Request, open_source
from tiledunmix.readers.reference.fractions import as_fractions
from tiledunmix.readers.reference.headings import (
    endmember_of,
    find_endmembers,
    key_of,
    near_misses,
    nothing_matches,
)
from tiledunmix.readers.reference.legends import UNMAPPED, Legend, legends_of
from tiledunmix.readers.reference.plots import Frame, Plots
from tiledunmix.readers.reference.regridding import (
    Averages,
    Layers,
    averaged,
    corners_in,
    fineness,
    in_common,
)
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import listed

# Grids whose pixels differ in size by less than this count as alike.
_ALIKE = 1.25
_MOST_CODES = 256


def read_raster(location: str, frame: Frame) -> Plots:
    source = open_source(location, Request(mask=True))
    grids = in_common(source.name, source.grid, frame.placed())
    titles = list(source.band_names)
    if source.band_count == 1:
        legends = list(legends_of(source.files[0]))
        titles = [*titles, files.name_of(files.without_extension(location))]
        titles = [
            title for title in titles if endmember_of(source.name, title, frame.endmembers) is not None
        ][:1]
        if legends or not titles:
            return _of_classes(source, legends, grids, frame.endmembers)
    if not (found := find_endmembers(source.name, titles, frame.endmembers)):
        raise nothing_matches(source.name, "band", titles, frame.endmembers)
    plots = _of_fractions(
        source, {at: titles[band] for at, band in found.items()}, found, grids, frame.endmembers
    )
    plots.warnings += near_misses(source.name, titles, found, frame.endmembers)
    return plots


def _of_fractions(
    source: Source,
    titles: dict[int, str],
    bands: dict[int, int],
    grids: tuple[Grid, Grid],
    names: tuple[str, ...],
) -> Plots:
    import shapely

    own, target = grids
    chosen = list(bands.values())
    gain, offset = (
        np.broadcast_to(each, source.band_count)[chosen, None, None] for each in (source.gain, source.offset)
    )

    def layers(window: Window) -> np.ndarray:
        stored, known = read_stored(source, window)
        # Where zero is declared as nodata, it still is a fraction beside others that are not.
        known = known[chosen] | (stored[chosen] == 0) & known.any(axis=0)
        values = stored[chosen] * gain + offset
        # Ground on which every endmember is zero was not mapped.
        mapped = known.all(axis=0) & (values.any(axis=0) | (len(chosen) < len(names)))
        for _, row, column in np.argwhere(mapped & ((values < -0.5) | (values > 100.5)))[:1]:
            # Averaging could hide it.
            place = f"row {window.row + row}, column {window.column + column}"
            as_fractions(source.name, values[None, :, row, column], titles, names, lambda _: place)  # noqa: B023
        return np.concatenate([mapped[None], np.where(mapped, values, 0)])

    # A pixel of a coarser raster is a plot over several of the result's.
    coarse = fineness(own, target) < 1 / _ALIKE
    places, values, _ = found = _averaged(
        source, layers, own, own if coarse else target, target if coarse else own
    )
    fractions, warnings = as_fractions(
        source.name, values, titles, names, lambda at: "at row {}, column {}".format(*places[at])
    )
    plots = Plots(source.name, fractions, places, notes=_thinning(source, found), warnings=warnings)
    if coarse:
        corners = corners_in(target, own, places)
        plots.polygons = np.asarray(shapely.polygons(corners))
        plots.places, plots.sizes = (
            np.floor(corners.mean(axis=1)[:, ::-1]).astype(int),
            shapely.area(plots.polygons),
        )
    return plots


def _of_classes(
    source: Source, legends: list[Legend], grids: tuple[Grid, Grid], names: tuple[str, ...]
) -> Plots:
    name, seen = source.name, set[float]()
    numbers = dict(enumerate(names, 1))
    readings = [
        {code: endmember_of(name, label, names) for code, label in legend.items()}
        for legend in legends or [numbers]
    ]
    best = int(np.argmax([len(set(reading.values()) - {None}) for reading in readings]))
    legend, reading = (legends or [numbers])[best], readings[best]
    given = sorted({at for at in reading.values() if at is not None})
    if not given:
        raise InputError(
            f"No class of {name} is named after an endmember. It has "
            f"{listed(list(map(repr, legend.values())), 12)}, and the endmembers are "
            f"{listed(list(map(repr, names)), 16)}. Rename the classes, or the endmembers with `tiledunmix "
            "label`."
        )
    mapped = [
        code
        for code, label in legend.items()
        if reading[code] is not None or not UNMAPPED.fullmatch(key_of(label))
    ]
    groups = [mapped, *([code for code in reading if reading[code] == at] for at in given)]

    def layers(window: Window) -> np.ndarray:
        (codes,), (known,) = read_stored(source, window)
        seen.update(np.unique(codes[known]).tolist())
        if len(seen) > _MOST_CODES or any(code % 1 for code in seen):
            raise nothing_matches(name, "band", source.band_names, names)
        return np.array([np.isin(codes, group) & known for group in groups], np.float32)

    try:
        found = _averaged(source, layers, *grids, grids[0])
    finally:
        unnamed = sorted(int(code) for code in seen - legend.keys() if not code % 1)
        # Codes from 0 that stop short of the last endmember may well be counted from 0.
        if (
            not legends
            and (set(unnamed) - {0} or unnamed and len(names) not in seen)
            and not any(code % 1 for code in seen)
        ):
            raise InputError(
                f"{name} does not name its classes, and its codes ({listed(sorted(map(int, seen)), 12)}) "
                f"are not the endmembers' numbers, 1 to {len(names)}. {naming_advice(name)}"
            ) from None
    plots = Plots(name, np.full((len(found.places), len(names)), np.nan), found.places, numbered=not legends)
    plots.fractions[:, given], plots.notes = found.values.clip(0, 1), _thinning(source, found)
    if not legends:
        taken = ", ".join(f"{code} for {label!r}" for code, label in numbers.items())
        plots.warnings.append(
            f"{name} does not name its classes, so it is read with {taken}. {naming_advice(name)}"
        )
        plots.fractions[:, [code - 1 for code in numbers if code not in seen]] = np.nan
    if others := [repr(legend[code]) for code in mapped if reading[code] is None and code in seen]:
        plots.warnings.append(
            f"No endmember is named {listed(others)}, so that ground in {name} counts towards none."
        )
    if set(unnamed) - {0}:
        plots.warnings.append(
            f"{name} has no name for the codes {listed(unnamed)}, so their pixels are left out."
        )
    if fineness(*grids) < _ALIKE:
        plots.warnings.append(
            f"{name} is no finer than the map, so each pixel counts as wholly of its class."
        )
    return plots


def naming_advice(name: str) -> str:
    table = files.name_of(files.without_extension(name))
    return f"To name them, put {table}.csv beside it, with the columns `value` and `name`."


def read_stored(source: Source, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The stored values, and which of them are data."""
    with files.reading(source.name):
        stored = source.pixels.read(window)
    with np.errstate(over="ignore"):
        nodata = np.array(source.nodata).astype(stored.dtype if stored.dtype.kind == "f" else float)
    return stored, np.isfinite(stored) & ~np.isin(stored, nodata)


def _averaged(source: Source, layers: Layers, own: Grid, onto: Grid, other: Grid) -> Averages:
    """Over the pixels of `onto` that lie within reach of `other`."""
    region = onto.window.intersection(onto.position_of(other) or onto.footprint(other))
    if region is None:
        raise InputError(
            f"{source.name} does not overlap the map. Check that it is this scene's, and its CRS."
        )
    if not (found := averaged(layers, own, onto, region)).mapped:
        raise InputError(
            f"{source.name} maps no whole pixel of the result. Check that it is this scene's, and its "
            "nodata value."
        )
    return found


def _thinning(source: Source, found: Averages) -> list[str]:
    if found.mapped == len(found.places):
        return []
    return [
        f"Of the {found.mapped:,} pixels that {source.name} gives, {len(found.places):,} are taken at random."
    ]
