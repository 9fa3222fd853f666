"""The `.aux.xml` in which GDAL finds what a GeoTIFF cannot hold: an unusual CRS, and the names of values."""

from collections.abc import Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from rasterio.crs import CRS

Legend = Mapping[int, tuple[str, str]]  # the name and "#rrggbb" of each value, from 1 up

# The columns of an attribute table, with GDAL's codes for their types and uses.
_COLUMNS = (("value", 0, 5), ("name", 2, 2), ("red", 0, 6), ("green", 0, 7), ("blue", 0, 8))


def sidecar_of(crs: CRS | None, legend: Legend | None) -> bytes:
    """Empty if there is nothing to say."""
    root = Element("PAMDataset")
    if crs:
        SubElement(root, "SRS").text = crs.to_wkt(version="WKT2_2019")
    if legend:
        _add_legend(SubElement(root, "PAMRasterBand", band="1"), legend)
    ElementTree.indent(root)
    return f"{ElementTree.tostring(root, 'unicode')}\n".encode() if len(root) else b""


def _add_legend(band: Element, legend: Legend) -> None:
    """Twice over. From an attribute table, QGIS lists only these values, and not all 256 of the colours."""
    categories = SubElement(band, "CategoryNames")
    SubElement(categories, "Category")  # Of the value 0.
    table = SubElement(band, "GDALRasterAttributeTable", tableType="thematic")
    for index, column in enumerate(_COLUMNS):
        field = SubElement(table, "FieldDefn", index=str(index))
        for tag, content in zip(("Name", "Type", "Usage"), column, strict=True):
            SubElement(field, tag).text = str(content)
    for index, (value, (name, colour)) in enumerate(legend.items()):
        name = "".join(letter if letter.isprintable() else " " for letter in name)  # XML forbids the others.
        SubElement(categories, "Category").text = name
        row = SubElement(table, "Row", index=str(index))
        for cell in (value, name, *bytes.fromhex(colour[1:])):
            SubElement(row, "F").text = str(cell)
