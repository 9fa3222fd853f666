"""Finding a table's wavelengths."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from tiledunmix.readers.library.tables import titles
from tiledunmix.readers.library.tables.cells import Cells

# A heading such as `400 nm`, `X400` (R) or `wl_0.4`.
_LABELLED_NUMBER = re.compile(r"((?:[^\W\d]{1,16}[ _.]?)?)(\d+(?:[.,]\d+)?)[ _]?(nm|[uµμ]m)?", re.IGNORECASE)
# As GDAL and ENVI name bands, `Band 3 (429.4 Nanometers)`; or `B3_429nm`.
DESCRIBED_BAND = re.compile(
    r"()(?:.*\(|b(?:and)?[ _]?\d+[ _:-]+)(\d+\.?\d*) ?(nm|[uµμ]m|nanometers|micrometers)\)?", re.IGNORECASE
)
_LEADING_COLUMNS = 4
_LONGEST_FIRST = 30_000  # nm


@dataclass(frozen=True)
class Axis:
    """The column that holds wavelengths, in a table turned so that spectra run down."""

    column: int
    centres: np.ndarray  # for each row; NaN in headings
    label: str
    named: bool

    @property
    def values(self) -> np.ndarray:
        return np.asarray(self.centres[self.centres > 0])

    @property
    def spans_a_spectrum(self) -> bool:
        """Sample numbers and years stay near each other, and the wavelengths of a spectrum do not."""
        return bool(1.4 < self.values.max() / self.values.min() < 100)


def find_axis(cells: Cells) -> Axis | None:
    leading = range(min(cells.text.shape[1], _LEADING_COLUMNS))
    candidates = [
        axis for column in {*leading, *titled(cells, titles.WAVELENGTH)} if (axis := axis_at(cells, column))
    ]
    # Only the first column can be wavelengths without saying so.
    candidates = [
        axis for axis in candidates if axis.named or axis.column == 0 and _unmistakable(axis, cells)
    ]
    return min(candidates, key=lambda axis: (not axis.named, axis.column), default=None)


def titled(cells: Cells, pattern: re.Pattern[str]) -> list[int]:
    """The columns with such a heading above their first number."""
    above = cells.words & ~np.logical_or.accumulate(np.isfinite(cells.numbers), axis=0)
    columns = np.nonzero(above)[1].tolist()
    return sorted(
        {column for column, cell in zip(columns, cells.text[above], strict=True) if pattern.match(cell)}
    )


def axis_at(cells: Cells, column: int) -> Axis | None:
    """The column as wavelengths, if its numbers could be."""
    centres, unit = _centres(cells[:, column])
    rows = np.flatnonzero(centres > 0)
    if len(rows) < 2 or len(np.unique(centres[rows])) < 0.8 * len(rows) or are_counts(centres):
        return None
    headings = [cell for cell in cells.text[: rows[0], column] if cell]
    named = [heading for heading in headings if titles.WAVELENGTH.match(heading)]
    # Among many headings are fields such as `depth (cm)`, whose units are not the wavelengths'.
    label = " ".join([*(headings if len(headings) <= 2 else named), unit])
    return Axis(column, centres, label, bool(named))


def are_counts(numbers: np.ndarray) -> bool:
    numbers = numbers[np.isfinite(numbers)]
    return bool(numbers.min() < 300 and np.all(numbers % 1 == 0) and np.median(np.diff(numbers)) == 1)


def evenly_spaced(centres: np.ndarray) -> bool:
    steps = np.diff(np.sort(centres))
    return bool(np.mean(np.abs(steps - np.median(steps)) <= 0.3 * np.median(steps)) >= 0.7)


def mostly_ordered(centres: np.ndarray) -> bool:
    """Wavelengths step back only where detectors overlap."""
    return bool(len(centres) > 1 and abs(np.sign(np.diff(centres)).mean()) >= 0.8)


def _centres(column: Cells) -> tuple[np.ndarray, str]:
    """A column's numbers; or, if it has none, those in its labels of the commonest form, and their unit."""
    if np.isfinite(column.numbers).sum() >= 2:
        return column.numbers, ""
    found = [_LABELLED_NUMBER.fullmatch(cell) or DESCRIBED_BAND.fullmatch(cell) for cell in column.text]
    forms = Counter(match[1] for match in found if match)
    found = [match if match and match[1] == forms.most_common(1)[0][0] else None for match in found]
    centres = np.array([float(match[2].replace(",", ".")) if match else np.nan for match in found])
    unit = next((match[3] for match in found if match and match[3]), "")
    if unit or np.any(centres % 1 > 0) or np.sum(centres >= 300) > np.sum(centres > 0) * 0.8:
        return centres, unit
    return column.numbers, ""


def _unmistakable(axis: Axis, cells: Cells) -> bool:
    centres = axis.values
    headings = [cell for cell in cells.text[: np.argmax(axis.centres > 0), 0] if cell]
    ordered = abs(np.sign(np.diff(centres)).mean()) == 1 or len(centres) >= 100 and mostly_ordered(centres)
    # Below one, an even ramp under a material's name is that material's reflectance.
    in_range = centres.min() >= 200 or centres.min() >= 0.2 and (1 < centres.max() <= 30 or not headings)
    above_names = any(titles.NAME.match(heading) or titles.CLASS.match(heading) for heading in headings)
    numbered = any(map(titles.BAND.match, headings)) and centres.min() < 300 and not np.any(centres % 1)
    regular = evenly_spaced(centres) or ordered and (len(centres) >= 20 or above_names or len(headings) > 1)
    # Times of day, and samples numbered one by one, run as evenly as wavelengths.
    serial = (
        centres.min() > _LONGEST_FIRST or above_names and np.all(np.diff(centres) == 1) and len(centres) < 50
    )
    return bool(in_range and regular and not numbered and (axis.spans_a_spectrum or not serial))
