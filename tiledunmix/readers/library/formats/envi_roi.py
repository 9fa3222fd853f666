"""ENVI's regions of interest: as text, with their pixels' values or places, and as XML, with their shapes."""

import re
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.readers.formats.containers.georeference import parse_crs
from tiledunmix.readers.formats.xml_file import read_xml
from tiledunmix.readers.library.formats.columns import read_columns
from tiledunmix.readers.library.spectra import Spectra
from tiledunmix.readers.text import read_text
from tiledunmix.readers.vectors import Features, Layer, repaired

_REMEDY = "Export the ROIs again."


def is_roi_text(start: str) -> bool:
    return bool(re.search(r'(?im)^[\s"]*;\s*(ENVI\s+Output\s+of\s+ROIs|ROI\s+name\s*:)', start))


def is_roi_xml(start: str) -> bool:
    return "<RegionsOfInterest" in start


def read_roi_spectra(name: str, content: str) -> Spectra | None:
    """None if the file lists only places."""
    regions, columns = _table(name, content)
    if len(bands := [title for title in columns if re.fullmatch(r"b\d+", title)]) < 2:
        return None
    spectra = Spectra(name, regions, np.column_stack([columns[band] for band in bands]))
    spectra.columns = {"class": regions, "roi": regions}
    return spectra.recognised("ENVI's regions of interest", "it lists each `ROI name`")


def read_roi_sites(location: str, grid: Grid, window: Window) -> Features:
    """`window` is the part of the image that `grid` holds."""
    import shapely

    name, content = storage.redact(location), read_text(location)
    if is_roi_xml(content):
        names, shapes = _shapes(name, read_xml(location), grid, window)
    else:
        names, columns = _table(name, content)
        if not {"x", "y"} <= columns.keys():
            raise InputError(f"{name} lists neither the values nor the X and Y of its pixels. {_REMEDY}")
        size = re.search(r"(?i)File\s+Dimension\s*:\s*(\d+)\s*x\s*(\d+)", content)
        if size and window == grid.window and (int(size[2]), int(size[1])) != grid.shape:
            raise InputError(
                f"{name} was drawn on an image of {size[2]} rows and {size[1]} columns, and the cube has "
                f"{grid.height} and {grid.width}. Export the ROIs with their band values, or as a shapefile."
            )
        # X and Y count from one.
        points = np.column_stack([columns["x"] - window.column, columns["y"] - window.row]) - 0.5
        labels, names = np.array(names), list(dict.fromkeys(names))
        shapes = [shapely.multipoints(points[labels == region]) for region in names]
    return Features(name, np.array(shapes, object), dict.fromkeys(("name", "class", "roi"), np.array(names)))


def _table(name: str, content: str) -> tuple[list[str], dict[str, np.ndarray]]:
    """The region of each row, and the columns by their headings."""
    regions, sizes, titles, rows = [], [], [], []
    for number, line in enumerate(content.split("\n"), 1):
        line = line.strip(' \t",')
        if found := re.match(r"(?i);\s*ROI\s+name\s*:\s*(.*)", line):
            # Classic ENVI appends the colour and the size.
            regions.append(re.sub(r"\s*\[\w+\] \d+ points$", "", found[1]))
        elif found := re.match(r"(?i);\s*ROI\s+npts\s*:\s*(\d+)", line):
            sizes.append(int(found[1]))
        elif re.match(r"(?i)[;\s]*(ID|(File |Map )?X|Lat|B1)[\s,]", line):
            titles = re.split(r"[\s,]+", re.sub(r"file |(?<=map) ", "", line.lower()).strip("; \t"))
        elif line and not line.startswith(";"):
            rows.append((number, line))
    if not titles or len(regions) != len(sizes) or sum(sizes) != len(rows) or not rows:
        raise InputError(
            f"{name} is a file of ENVI's ROIs that declares {sum(sizes):,} pixels in {len(regions)} regions, "
            f"and lists {len(rows):,}{'' if titles else ' under no headings'}. {_REMEDY}"
        )
    columns = read_columns(name, rows, [len(titles)])
    return np.repeat(regions, sizes).tolist(), dict(zip(titles, columns, strict=True))


def _shapes(name: str, root: Element, grid: Grid, window: Window) -> tuple[list[str], list[Any]]:
    import shapely

    def points(element: Element) -> np.ndarray:
        return np.array((element.findtext(".//Coordinates") or "").split(), float).reshape(-1, 2)

    def shape_of(element: Element) -> Any:
        if element.tag == "Polygon":
            shell, *holes = map(points, element.iter("LinearRing"))
            return shapely.Polygon(shell, holes)
        return (shapely.multipoints if "Point" in element.tag else shapely.LineString)(points(element))

    def cropped(shapes: Any) -> Any:
        return shapely.transform(shapes, lambda places: places - (window.column, window.row))

    names, shapes = [], []
    for region in root.iter("Region"):
        found = [cropped(shapely.multipoints(points(each) + 0.5)) for each in region.iter("PixelDef")]
        for geometry in region.iter("GeometryDef"):
            drawn = [shape_of(each) for each in geometry if each.find(".//Coordinates") is not None]
            crs = parse_crs(geometry.findtext("CoordSysStr", "").strip())
            layer = Layer(name, (), crs, repaired(np.array(drawn, object)), {})
            found += list(layer.on(grid).geometries if crs else cropped(layer.geometries))
        if not found:
            raise InputError(
                f"The ROI {region.get('name')!r} of {name} has no shapes or pixels, as one that is defined "
                "by thresholds has not. Export the ROIs as ASCII or CSV."
            )
        names += [region.get("name", "")] * len(found)
        shapes += found
    return names, shapes
