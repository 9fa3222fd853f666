"""Finding the cube's bands among a table's headings, which settles how the table lies."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from tiledunmix.readers.band_matching import Bands, by_names
from tiledunmix.readers.band_names import is_band_name, key_of
from tiledunmix.readers.library.tables.cells import Cells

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


def band_rows(cells: Cells, cube: CubeBands) -> tuple[int, np.ndarray] | None:
    """The column that labels bands as the cube has them, and the rows that are those bands."""
    has_numbers = np.isfinite(cells.numbers).any(axis=1)
    for column in range(min(_LEADING, cells.text.shape[1])):
        labels = np.where(cells.words[:, column] & has_numbers, cells.text[:, column], "").tolist()
        for rows in (_named(labels, cube), _numbered(labels, cube)):
            if rows.sum() > 1 and len({key_of(labels[row]) for row in np.flatnonzero(rows)}) == rows.sum():
                return column, rows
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
