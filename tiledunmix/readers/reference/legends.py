"""The names of a class raster's codes, wherever a GIS keeps them."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import rasterio
import rasterio.shutil

from tiledunmix import storage
from tiledunmix.readers import files, text
from tiledunmix.readers.formats.rasters import envi
from tiledunmix.readers.formats.rasters.envi_header import read_header
from tiledunmix.readers.formats.xml_file import read_xml
from tiledunmix.readers.library.labels import as_label
from tiledunmix.readers.library.tables.cells import split_rows
from tiledunmix.readers.vectors import local_path

Legend = dict[int, str]
Titled = tuple[str, Legend]  # with the heading of its column, if it is one of a table's
UNMAPPED = re.compile(
    r"un(classified|known|mapped|labell?ed|defined)|no(data|tmapped|ne)|background|mask(ed)?|fill"
)

_CODE_TITLE = re.compile(r"(class.?|pixel.?)?(value|code|id)|min|dn", re.IGNORECASE)
_CODE_TAG = re.compile(r"(?:(?:class|category|value|code)(?:.?name)?[ _]?)?(\d+)", re.IGNORECASE)


def legends_of(location: str) -> Iterator[Legend]:
    """Each naming of the codes that the file or its sidecars hold. An attribute table may have several."""
    return (legend for _, legend in titled_legends(location))


def titled_legends(location: str) -> Iterator[Titled]:
    stem = files.without_extension(location)
    with files.reading(location):
        found = [legend for root in _descriptions(location, stem) for legend in _in_xml(root)]
        if header := envi.header_beside(location):
            found.append(("", dict(enumerate(read_header(header).items("class names")))))
        if dbf := files.first_file([f"{location}.vat.dbf"]):
            found += _in_dbf(dbf)
        if table := files.first_file([f"{stem}.csv"]):
            found += _in_csv(table)
    for title, legend in found:
        if named := {code: name.strip() for code, name in legend.items() if name.strip()}:
            yield title, named


def _descriptions(location: str, stem: str) -> Iterator[ElementTree.Element]:
    for sidecar in (f"{location}.aux.xml", f"{stem}.qml"):
        if files.first_file([sidecar]):
            yield read_xml(sidecar)
    if storage.is_remote(location):
        return
    # rasterio shows neither categories nor attribute tables, but GDAL copies both into a VRT.
    with (
        suppress(rasterio.errors.RasterioIOError),
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.open(location) as dataset,
        rasterio.MemoryFile(ext="vrt") as copy,
    ):
        rasterio.shutil.copy(dataset, copy.name, driver="VRT")
        yield ElementTree.fromstring(text.decode(copy.read()))


def _in_xml(root: ElementTree.Element) -> Iterator[Titled]:
    yield (
        "",
        {
            code: category.text or ""
            for code, category in enumerate(root.iterfind(".//CategoryNames/Category"))
        },
    )
    for table in root.iter("GDALRasterAttributeTable"):
        titles = [field.findtext("Name", "") for field in table.iter("FieldDefn")]
        rows = [[cell.text or "" for cell in row] for row in table.iter("Row")]
        if not any(map(_CODE_TITLE.fullmatch, titles)):  # The rows then count the codes.
            first = round(float(table.get("Row0Min", 0)))
            titles, rows = ["value", *titles], [[str(code), *row] for code, row in enumerate(rows, first)]
        yield from _in_rows(titles, rows)
    yield "", _coded((entry.get("value"), entry.get("label")) for entry in root.iter("paletteEntry"))
    tags = {item.get("key", ""): item.text or "" for item in root.iter("MDI")}
    yield "", _coded((code[1], name) for key, name in tags.items() if (code := _CODE_TAG.fullmatch(key)))
    flags = re.findall(r"-?\d+", tags.get("flag_values", ""))
    yield "", _coded(zip(flags, tags.get("flag_meanings", "").split(), strict=False))


def _in_dbf(location: str) -> Iterator[Titled]:
    import pyogrio.raw

    with local_path(location) as path:
        about, _, _, columns = pyogrio.raw.read(path, read_geometry=False)
    return _in_rows(list(about["fields"]), list(zip(*columns, strict=True)))


def _in_csv(location: str) -> Iterator[Titled]:
    for delimiter in ",;\t":
        if rows := [row for _, row in split_rows(text.read_text(location), delimiter)]:
            yield from _in_rows(rows[0], rows[1:])


def _in_rows(titles: list[str], rows: list[Any]) -> Iterator[Titled]:
    rows = [row for row in rows if len(row) >= len(titles)]
    # Beside `value`, an `id` only counts the rows.
    coding = sorted(
        (at for at, title in enumerate(titles) if _CODE_TITLE.fullmatch(title)),
        key=lambda at: titles[at].lower() == "id",
    )
    for column in range(len(titles)) if coding else ():
        legend = _coded((row[coding[0]], row[column]) for row in rows)
        if any(re.search(r"[^\W\d]", name) for name in legend.values()):
            yield titles[column], legend


def _coded(pairs: Iterable[tuple[Any, Any]]) -> Legend:
    labels = ((as_label(code), as_label(name)) for code, name in pairs)
    return {int(float(code)): name for code, name in labels if re.fullmatch(r"-?\d+(\.0*)?", code)}
