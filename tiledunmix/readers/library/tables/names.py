"""The names and attributes of spectra, from the headings of a table in which they run down."""

from tiledunmix.readers.library.records import is_statistic
from tiledunmix.readers.library.spectra import distinct
from tiledunmix.readers.library.tables import titles
from tiledunmix.readers.library.tables.cells import Cells


def names_among(rows: list[Cells], corner: int, width: int) -> list[str]:
    """The row of names: one that says so, else the first of words that is not about their source."""

    def rank(row: Cells) -> tuple[bool, ...]:
        title = row.text[corner]
        is_words = row.words.mean() > 0.5
        heads_wavelengths = bool(titles.WAVELENGTH.match(title)) and not titles.PROVENANCE.search(title)
        identifies = displaced and bool(titles.IDENTIFIER.search(title)) and len(set(row.text)) > 0.9 * width
        return (
            bool(titles.NAME.match(title)),
            heads_wavelengths,
            identifies,
            is_words and not is_source(row),
            is_words,
        )

    def is_source(row: Cells) -> bool:
        return bool(titles.PROVENANCE.search(row.text[corner]))

    displaced = next((is_source(row) for row in rows if row.words.mean() > 0.5), False)
    return list(max(rows, key=rank).text) if rows else [""] * width


def first_names_among(rows: list[Cells], corner: int, width: int) -> list[str]:
    """The plainest reading: a row that says so, else the first of words."""

    def rank(row: Cells) -> tuple[bool, ...]:
        title = row.text[corner]
        return bool(titles.NAME.match(title)), bool(titles.WAVELENGTH.match(title)), row.words.mean() > 0.5

    return list(max(rows, key=rank).text) if rows else [""] * width


def with_names_above(labels: list[str], headings: list[Cells], corner: int) -> list[str]:
    """Under a row of names, a heading may say only `reflectance`, or `mean` and `sd`."""
    said = labels[corner + 1 :]
    generic = all(
        titles.VALUE.match(label) or label.lower() == "mean" or is_statistic(label) for label in said
    )
    above = [row.text for row in headings if list(row.text) != labels and row.words[corner + 1 :].any()]
    if len(set(said)) == len(said) or not generic or not above:
        return labels
    joined, name = labels[: corner + 1], ""
    for cell, label in zip(above[0][corner + 1 :], said, strict=True):
        name = cell or name  # A name that spans merged cells is saved in the first.
        joined.append(name if len(set(said)) == 1 else f"{name} {label}")
    return joined


def stated_name(body: Cells, labels: list[str]) -> str | None:
    """A long table of one spectrum has its name in every row."""
    columns = (at for at, label in enumerate(labels) if titles.NAME.match(label) or titles.CLASS.match(label))
    return next((body.text[0, at] for at in columns if len(set(body.text[:, at])) == 1), None)


def attributes(rows: list[Cells], corner: int, spectra: list[int]) -> dict[str, list[str]]:
    rows = [row for row in rows if not titles.WAVELENGTH.match(row.text[corner])]
    headings = distinct([row.text[corner] or f"unnamed {number}" for number, row in enumerate(rows, 1)])
    columns = {heading: list(row.text[spectra]) for heading, row in zip(headings, rows, strict=True)}
    if "endmember" in columns:  # members.csv guards its labels from spreadsheets.
        columns["endmember"] = [label.removeprefix("'") for label in columns["endmember"]]
    return columns
