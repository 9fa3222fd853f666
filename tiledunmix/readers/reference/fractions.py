"""True fractions as users give them: from 0 to 1 or in percent, and sometimes impossible."""

from collections.abc import Callable, Sequence

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.labels import as_label
from tiledunmix.readers.library.tables.numbers import is_missing, numbers_in
from tiledunmix.readers.reference.headings import says_percent
from tiledunmix.readers.text import listed

# What rounding may add to a fraction, and to the sum of a plot's fractions.
_ROUNDING, _SUM_ROUNDING = 0.005, 0.05

# Says where a plot stands in its file, such as "line 7".
Where = Callable[[int], str]


def numbers_of(
    name: str, titles: Sequence[str], columns: Sequence[np.ndarray], where: Where, delimiter: str = ""
) -> tuple[np.ndarray, list[str]]:
    """(plot, column) numbers, NaN where empty, and the titles, with `%` where their cells had it."""
    numbers, titles = np.full((len(columns[0]), len(columns)), np.nan), list(titles)
    written = [index for index, column in enumerate(columns) if column.dtype.kind not in "biuf"]
    for index in set(range(len(columns))) - set(written):
        numbers[:, index] = columns[index]
    if not written or not len(numbers):
        return numbers, titles
    cells = np.array([list(map(as_label, columns[index])) for index in written], object).T
    signed = np.char.endswith(cells.astype(str), "%")
    lines = np.broadcast_to(np.array([[where(plot).split()[-1]] for plot in range(len(cells))]), cells.shape)
    # Together, since one column may show which mark the others use for decimals.
    numbers[:, written] = numbers_in(name, cells, lines, delimiter) * np.where(signed, 100, 1)
    for plot, index in np.argwhere(np.isnan(numbers[:, written])):
        if not is_missing(cells[plot, index]):
            raise InputError(
                f"{name}, {where(plot)}: {cells[plot, index][:60]!r} under {titles[written[index]]!r} is "
                "not a number. Mend it, or leave it empty."
            )
    for index in np.array(written)[signed.any(axis=0)]:
        titles[index] += "" if "%" in titles[index] else " %"
    return numbers, titles


def as_fractions(
    name: str, values: np.ndarray, titles: dict[int, str], endmembers: Sequence[str], where: Where
) -> tuple[np.ndarray, list[str]]:
    """(plot, endmember) from 0 to 1, and warnings. `values` has a column for each endmember in `titles`."""
    headings = list(titles.values())
    if np.isnan(values).all():
        raise InputError(
            f"{name} gives no fraction: {listed(list(map(repr, headings)))} hold no numbers. Add them."
        )
    declared = np.array([says_percent(title, endmembers[index]) for index, title in titles.items()])
    scale, warnings = _scales(name, values, declared, headings)
    scaled = values / scale
    for plot, column in np.argwhere((scaled < -_ROUNDING) | (scaled > 1 + _ROUNDING))[:1]:
        unit = "Percentages lie from 0 to 100" if scale[column] > 1 else "Most values lie from 0 to 1"
        remedy = "" if scale[column] > 1 else " If all are percentages, end the names with `_percent`."
        raise InputError(
            f"{name}, {where(plot)}: {values[plot, column]:g} under {headings[column]!r} cannot be a "
            f"fraction. {unit}. Mend it; a missing value is left empty, or in a raster declared as "
            f"nodata.{remedy}"
        )
    sums = np.nansum(scaled, axis=1)
    for plot in np.flatnonzero(sums > 1 + _SUM_ROUNDING)[:1]:
        raise InputError(
            f"{name}, {where(plot)}: the fractions sum to {sums[plot]:.0%}, which is more than the whole. "
            "Give each material's share of the ground as it is seen from above."
        )
    fractions = np.full((len(values), len(endmembers)), np.nan)
    fractions[:, list(titles)] = scaled.clip(0, 1)
    complete = sums[~np.isnan(fractions).any(axis=1)]
    if len(complete) and complete.mean() < 1 - 2 * _SUM_ROUNDING:
        warnings.append(
            f"The fractions in {name} sum to {complete.mean():.0%} on average, and the map's to 100%. "
            "The rest is taken for ground that no endmember stands for."
        )
    return fractions, warnings


def _scales(
    name: str, values: np.ndarray, declared: np.ndarray, titles: list[str]
) -> tuple[np.ndarray, list[str]]:
    """100 for a column in percent, else 1. One stray value must not turn all the others into percentages."""
    above, some = values > 1 + _ROUNDING, values > 0
    large = 2 * above.sum(axis=0) > some.sum(axis=0)
    small = some.any(axis=0) & ~above.any(axis=0)

    def adds_up(scale: np.ndarray) -> bool:
        sums = np.nansum(values / scale, axis=1)[some.any(axis=1)]
        return len(titles) > 1 and len(sums) > 0 and abs(np.median(sums) - 1) <= _SUM_ROUNDING

    if not above.any():
        if not declared.any() or not some.any() or adds_up(np.ones(len(titles))):
            return np.ones(len(titles)), []
        return np.where(declared, 100, 1), [
            f"{name} is read in percent, as its names say, though no value is over 1. If the values are "
            "fractions from 0 to 1, rename them."
        ]
    hundreds = np.full(len(titles), 100)
    if not (large | declared).any():
        return (hundreds if adds_up(hundreds) else np.ones(len(titles))), []
    unclear = small & ~declared
    if not unclear.any():
        return hundreds, []
    # A column of small values beside percentages: a rare material, or fractions? Only the sums can tell.
    rare, mixed = (
        np.abs(np.nansum(values / scale, axis=1) - 1).mean() for scale in (hundreds, 100 - 99 * unclear)
    )
    if adds_up(hundreds) and rare < mixed:
        return hundreds, []
    raise InputError(
        f"In {name}, {titles[np.argmax(large | declared)]!r} is in percent, but "
        f"{titles[np.argmax(unclear)]!r} is never over 1. Give all in one unit; if both are in percent, end "
        "their names with `_percent`."
    )
