"""Finding the cube's bands among a table's headings, which settles how the table lies."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from tiledunmix.readers.band_matching import Bands, by_names
from tiledunmix.readers.band_names import is_band_name, key_of
from tiledunmix.readers.library.tables.axes import find_axis
from tiledunmix.readers.library.tables.cells import Cells
from tiledunmix.readers.wavelengths import wavelengths_in_names

_NUMBERED = re.compile(r"(.*?[^\W\d][ _.]?)(\d+)")
# The headings may stand after a column of row numbers, or below a row of classes.
_LEADING = 3


@dataclass(frozen=True)
class CubeBands:
    """What a table is read for."""

    kept: Bands
    total: int

    def has(self, count: int) -> bool:
        return count in (self.kept.count, self.total)

    def share_at(self, centres: np.ndarray) -> float:
        """Of these numbers, the share that are the cube's wavelengths, in nm or µm."""
        if self.kept.wavelength is None:
            return float(self.has(len(centres)))
        ratios = (unit * centres[:, None] / self.kept.wavelength for unit in (1, 1000))
        return max(float(np.isclose(ratio, 1, atol=0.002).any(axis=1).mean()) for ratio in ratios)


def listed_bands(cells: Cells, cube: CubeBands) -> tuple[Cells, np.ndarray, bool] | None:
    """A table whose headings are the cube's bands, unless it has wavelengths, which say more.

    It is turned so that the bands' labels run down its first column. With it come flags for those rows, and
    whether the spectra lay in rows.
    """
    for find, by_rows, column in itertools.product((_named, _numbered), (True, False), range(_LEADING)):
        turned = (cells.transposed() if by_rows else cells)[:, column:]
        if not turned.text.size:
            continue
        numbers = np.isfinite(turned.numbers)
        labels = np.where(turned.words[:, 0] & numbers.any(axis=1), turned.text[:, 0], "")
        rows = find(labels.tolist(), cube)
        if rows.sum() < 2 or len(set(map(key_of, labels[rows]))) < rows.sum():
            continue
        # Spectra may be numbered too, or be named after colours.
        if find is _numbered and cube.has(int(numbers[rows].any(axis=0).sum())):
            continue
        along, across = find_axis(turned), find_axis(turned.transposed())
        if across and (across.named or across.spans_a_spectrum and not rows[across.column]):
            continue
        has_wavelengths = along and along.named or wavelengths_in_names(labels[rows])[0] is not None
        return None if has_wavelengths else (turned, rows, by_rows)
    return None


def _named(labels: list[str], cube: CubeBands) -> np.ndarray:
    """Most of the cube's bands by their names, with any others that are named like bands."""
    own = set(map(key_of, cube.kept.names))
    rows = np.array([bool(label) and (key_of(label) in own or is_band_name(label)) for label in labels])
    names = tuple(label for label, is_band in zip(labels, rows, strict=True) if is_band)
    found = by_names(cube.kept, Bands(len(names), names)) if names else None
    enough = found is not None and 2 * np.sum(found >= 0) > cube.kept.count
    return rows & (enough or cube.has(len(names)))


def _numbered(labels: list[str], cube: CubeBands) -> np.ndarray:
    """As many as the cube has bands, with one word before the numbers from 0 or 1, as `SAMPLE_1`."""
    found = [_NUMBERED.fullmatch(label) for label in labels]
    for word, count in Counter(match[1] for match in found if match).most_common(1):
        numbers = sorted(int(match[2]) for match in found if match and match[1] == word)
        if cube.has(count) and numbers[0] <= 1 and numbers[-1] - numbers[0] == count - 1:
            return np.array([match is not None and match[1] == word for match in found])
    return np.zeros(len(labels), bool)
