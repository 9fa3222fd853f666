"""Bands that are spread over several files of one grid, joined into one cube."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.band_names import place_in_spectrum
from tiledunmix.readers.formats.containers.memory import MemoryPixels
from tiledunmix.readers.formats.products.stacked import joined
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import listed
from tiledunmix.readers.wavelengths import set_wavelengths, wavelengths_in_names

# Two detectors share a few bands; two dates of one sensor share nearly all.
_MOST_OVERLAP = 0.25
# Longer numbers in a name are dates, times or coordinates.
_MOST_DIGITS, _YEARS = 4, (1970, 2050)
_REMEDY = "Stack them in the right order with `gdalbuildvrt -separate cube.vrt FILE...`, and give cube.vrt."


def stack_bands(sources: list[Source]) -> list[Source]:
    """Join the files that hold different bands of the same pixels. Any others are left to form a mosaic."""
    if len(sources) < 2 or any(each.swath or isinstance(each.pixels, MemoryPixels) for each in sources):
        return sources
    if all(source.band_count == 1 for source in sources):
        groups = _by_grid(sources)
        if len({len(group) for group in groups}) > 1:
            raise InputError(
                f"Each of the {len(sources):,} inputs is one band, but they are not on one grid: "
                f"{listed([f'{len(group)} like {files.name_of(group[0].name)}' for group in groups], 3)}. "
                f"Resample them to one grid. {_REMEDY}"
            )
        return sources if len(groups) == len(sources) else [_single_bands(group) for group in groups]
    if any(source.wavelength is None or source.grid.transform is None for source in sources):
        return sources
    if len({tuple(_span(source)) for source in sources}) == 1:
        return sources
    groups = [sorted(group, key=lambda source: _span(source)[0]) for group in _by_grid(sources)]
    if all(len(group) > 1 and _follow_each_other(group) for group in groups):
        return [_joined(group, "their wavelengths") for group in groups]
    return sources


def _by_grid(sources: Sequence[Source]) -> list[list[Source]]:
    groups: dict[tuple[int, ...], list[list[Source]]] = {}
    for source in sources:
        grid = source.grid
        # Thousands of tiles of one mosaic are told apart by their places, and not compared pair by pair.
        alike = groups.setdefault(tuple(sources[0].grid.position_of(grid) or grid.shape), [])
        for group in alike:
            if group[0].grid == grid or group[0].grid.position_of(grid) == group[0].grid.window:
                group.append(source)
                break
        else:
            alike.append([source])
    return [group for alike in groups.values() for group in alike]


def _span(source: Source) -> tuple[float, float]:
    assert source.wavelength is not None
    return float(source.wavelength.min()), float(source.wavelength.max())


def _follow_each_other(group: Sequence[Source]) -> bool:
    return all(
        end < next_end and end - next_start <= _MOST_OVERLAP * min(end - start, next_end - next_start)
        for (start, end), (next_start, next_end) in pairwise(map(_span, group))
    )


def _single_bands(group: list[Source]) -> Source:
    names = [files.without_extension(source.name) for source in group]
    if all(source.wavelength is None for source in group):
        centres, unit = wavelengths_in_names([files.name_of(name).replace("_", " ") for name in names])
        if centres is not None and unit is not None and len(set(centres)) > 1:
            for source, centre in zip(group, centres, strict=True):
                set_wavelengths(source, [centre], None, unit)
    if all(source.wavelength is not None for source in group):
        keys, rule = [_span(source)[0] for source in group], "their wavelengths"
    else:
        keys, rule = _numbers_in(names), "the numbers in their names"
    if not keys:
        places = (place_in_spectrum(name) for source in group for name in source.band_names)
        keys, rule = [place for place in places if place is not None], "the bands' names"
    if len(set(keys)) != len(group):
        raise InputError(
            f"Each of {listed([files.name_of(source.name) for source in group], 3)} is one band on the same "
            f"grid, but neither wavelengths nor one band number or band name in the names give their order. "
            f"{_REMEDY}"
        )
    return _joined([group[index] for index in np.argsort(keys)], rule)


def _numbers_in(names: Sequence[str]) -> list[float]:
    """The one number in which the names differ; none if they differ in any other way."""
    pieces = [re.split(r"(\d+(?:\.\d+)?)", name) for name in names]
    if len({tuple(each[::2]) for each in pieces}) > 1:
        return []
    varied = [column for column in zip(*(each[1::2] for each in pieces), strict=True) if len(set(column)) > 1]
    orders = {tuple(np.argsort([float(text) for text in column])) for column in varied}
    if len(orders) != 1 or any(float(text) >= 10**_MOST_DIGITS for column in varied for text in column):
        return []
    numbers = [float(text) for text in varied[0]]
    return [] if _YEARS[0] <= min(numbers) and max(numbers) <= _YEARS[1] else numbers


def _joined(group: Sequence[Source], rule: str) -> Source:
    first = group[0]
    if len({each.valid_range for each in group}) > 1:
        raise InputError(f"{first.name} and the other bands declare different valid ranges. {_REMEDY}")
    source, names = joined(group), listed([files.name_of(each.name) for each in group], 3)
    source.name, source.format = (
        f"{first.name} and {len(group) - 1:,} more",
        f"a stack of {first.format} files",
    )
    source.notes.insert(
        0, f"The files hold different bands of the same pixels, and are stacked by {rule}: {names}."
    )
    return source
