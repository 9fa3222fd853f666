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


def further_axes(cells: Cells, first: Axis) -> list[Axis]:
    """The other columns of wavelengths, but for those that only repeat the first."""
    said = {
        *titled(cells, titles.WAVELENGTH),
        *titled(cells, re.compile(f".*({titles.OWN_WAVELENGTH.pattern})", re.I)),
    }
    axes = [first]
    for column in sorted(said | _untitled(cells, first)):
        axis = axis_at(cells, column) if column > first.column else None
        if axis and (mostly_ordered(axis.values) or evenly_spaced(axis.values)) and _alike(axis, first):
            units = (1, 1e3, 1e-3) if column == cells.text.shape[1] - 1 else (1e3, 1e-3)
            if not any(np.allclose(axis.centres * unit, first.centres, equal_nan=True) for unit in units):
                axes.append(axis)
    return [axis for before, axis in itertools.pairwise(axes) if axis.column > before.column + 1]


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


def _alike(axis: Axis, first: Axis) -> bool:
    """Whether the ranges overlap, in nm or µm. A spectrum that is merely named `NM 12` stays below."""
    return any(
        axis.values.max() * unit > np.median(first.values) / 2
        and axis.values.min() * unit < first.values.max()
        and (
            unit == 1 or re.search("wave|[uµμn]m|micro|nano", axis.label, re.I) and evenly_spaced(axis.values)
        )
        for unit in (1, 1e3, 1e-3)
    )


def read_paired(name: str, cells: Cells, axes: list[Axis], by_rows: bool) -> list[Spectra]:
    groups: list[Spectra] = []
    for axis, stop in zip(axes, [*(axis.column for axis in axes[1:]), cells.text.shape[1]], strict=True):
        if stop == axis.column + 1:
            raise InputError(
                f"{name} has {len(axes)} sets of wavelengths, and no spectrum follows the last. Put each "
                "spectrum after its own wavelengths."
            )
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
