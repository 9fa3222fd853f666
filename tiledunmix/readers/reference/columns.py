"""The fractions among the columns of a table, or the fields of a vector file."""

from collections.abc import Sequence

import numpy as np

from tiledunmix.readers.reference.fractions import Where, as_fractions, numbers_of
from tiledunmix.readers.reference.headings import find_endmembers, near_misses, nothing_matches


def fractions_among(
    name: str,
    kind: str,
    titles: Sequence[str],
    columns: Sequence[np.ndarray],
    endmembers: Sequence[str],
    where: Where,
    delimiter: str = "",
) -> tuple[np.ndarray, list[str]]:
    """(plot, endmember) from 0 to 1, and warnings."""
    if not (found := find_endmembers(name, titles, endmembers)):
        raise nothing_matches(name, kind, titles, endmembers)
    taken = found.values()
    values, headings = numbers_of(
        name, [titles[at] for at in taken], [columns[at] for at in taken], where, delimiter
    )
    fractions, warnings = as_fractions(
        name, values, dict(zip(found, headings, strict=True)), endmembers, where
    )
    return fractions, warnings + near_misses(name, titles, found, endmembers)
