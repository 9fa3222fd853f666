"""A table in which each spectrum, or each set of them, follows wavelengths of its own."""

import itertools
import re

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.spectra import Spectra
from tiledunmix.readers.library.tables import titles
from tiledunmix.readers.library.tables.axes import Axis, axis_at, evenly_spaced, mostly_ordered, titled
from tiledunmix.readers.library.tables.cells import Cells
from tiledunmix.readers.library.tables.wide import read_wide

# With no heading to say so, a column is wavelengths only if an end is this near the first one's.
_SAME_END, _FEWEST_UNTITLED = 0.3, 5
# No reflectance reaches this as a fraction, and most spectra do in µm.
_BRIGHTEST = 1.5


def further_axes(cells: Cells, first: Axis) -> list[Axis]:
    """The other columns of wavelengths, but for those that only repeat the first."""
    said = {*titled(cells, titles.WAVELENGTH), *titled(cells, titles.OWN_WAVELENGTH)}
    axes = [first]
    for column in sorted(said | _untitled(cells, first)):
        axis = axis_at(cells, column) if column > first.column else None
        if (
            axis
            and _is_wavelengths(axis, first)
            and not _repeats(axis, first, column == cells.text.shape[1] - 1)
        ):
            axes.append(axis)
    return [axis for before, axis in itertools.pairwise(axes) if axis.column > before.column + 1]


def _is_wavelengths(axis: Axis, first: Axis) -> bool:
    """A spectrum may be named `NM 12`, so a short heading needs numbers that bear it out."""
    if re.search("wave.?(length|number)", axis.label, re.IGNORECASE) or axis.label == first.label:
        return True
    regular = mostly_ordered(axis.values) or evenly_spaced(axis.values)
    return bool(
        regular
        and (axis.values.min() >= 200 or _BRIGHTEST < axis.values.max() < 30 and first.values.max() < 30)
    )


def _repeats(axis: Axis, first: Axis, is_last: bool) -> bool:
    with np.errstate(divide="ignore"):
        forms = [axis.centres * 1e3, axis.centres / 1e3, 1e7 / axis.centres, 1e4 / axis.centres]
    return any(
        np.allclose(form, first.centres, 2e-3, equal_nan=True) for form in forms + [axis.centres] * is_last
    )


def _untitled(cells: Cells, first: Axis) -> set[int]:
    """Every second column, if all of those run like the first, and not like the columns between them."""
    width = cells.text.shape[1]
    if first.named or (width - first.column) % 2:
        return set()
    peak = np.fmax.reduce(cells.numbers[first.centres > 0, first.column + 1 :: 2], axis=None)
    for column in range(first.column + 2, width, 2):
        axis = axis_at(cells, column)
        if not axis or len(axis.values) < _FEWEST_UNTITLED:
            return set()
        apart = np.abs(np.log(np.sort(axis.values)[[0, -1]] / np.sort(first.values)[[0, -1]]))
        steps = [np.median(np.diff(np.sort(some.values))) for some in (axis, first)]
        headed_alike = re.sub(r"[\W\d_]", "", axis.label) == re.sub(r"[\W\d_]", "", first.label)
        if apart.min() > _SAME_END or not (
            axis.values.max() > 2 * peak or headed_alike and np.isclose(*steps) and evenly_spaced(axis.values)
        ):
            return set()
    return set(range(first.column + 2, width, 2))


def read_paired(name: str, cells: Cells, axes: list[Axis], by_rows: bool) -> list[Spectra]:
    leading = cells.numbers[axes[0].centres > 0, : axes[0].column]
    if np.any(np.diff(leading, axis=0) % 1 > 0) or axes[-1].column == cells.text.shape[1] - 1:
        raise InputError(
            f"{name} has {len(axes)} sets of wavelengths, but values stand before the first or none follow "
            "the last. Put each spectrum after its own wavelengths."
        )
    groups: list[Spectra] = []
    for axis, stop in zip(axes, [*(axis.column for axis in axes[1:]), cells.text.shape[1]], strict=True):
        block = cells[:, axis.column : stop]
        used = (np.isfinite(block.numbers) | block.words).any(axis=1)
        spectra = read_wide(name, block[used], Axis(0, axis.centres[used], axis.label, True), by_rows)
        if len(spectra.names) == 1 or titles.VALUE.match(spectra.names[0]):
            headings = block.text[: np.argmax(axis.centres > 0)]
            spectra.names[0] = _name(spectra.names[0], headings) or f"spectrum {len(groups) + 1}"
        groups.append(spectra)
    return groups


def _name(found: str, headings: np.ndarray) -> str | None:
    """Under `wavelength, reflectance`, the name stands in a row above, over either column."""
    for cell in (found, *headings.ravel()):
        if cell and cell != "spectrum 1" and not (titles.VALUE.match(cell) or titles.WAVELENGTH.match(cell)):
            return str(cell) if len(cell) > 1 or cell == found else None
    return None
