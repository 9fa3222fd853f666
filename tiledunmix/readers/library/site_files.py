"""Files that label places instead of listing spectra: features, ENVI's ROIs, a raster or a table."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.grid import Window
from tiledunmix.readers import files, text, vectors
from tiledunmix.readers.formats.rasters import envi
from tiledunmix.readers.formats.rasters.envi_header import read_header
from tiledunmix.readers.library.class_raster import members_in_raster
from tiledunmix.readers.library.formats import envi_roi
from tiledunmix.readers.library.members import Members
from tiledunmix.readers.library.sites import members_under
from tiledunmix.readers.library.tables.numbers import is_number_like
from tiledunmix.readers.reference.plots import Frame
from tiledunmix.readers.reference.tables import is_coordinate, places_in, table_in_file
from tiledunmix.readers.scene import Scene


def members_of_sites(location: str, column: str, select: Sequence[str], scene: Scene) -> Members:
    with files.reading(location):
        start = text.decode(files.first_bytes(location, 8192))
        if vectors.is_vector(location):
            features = vectors.read_features(location, scene.grid)
        elif envi_roi.is_roi_xml(start) or envi_roi.is_roi_text(start):
            window = Window(*scene.description["window"] or scene.grid.window)
            features = envi_roi.read_roi_sites(location, scene.grid, window)
        else:
            return members_in_raster(location, column, select, scene)
    return members_under(features, column, select, scene)


def is_image_of(location: str, scene: Scene) -> bool:
    """Whether an ENVI file of one band, which does not say what it is, has the scene's size or a place."""
    with suppress(InputError), files.reading(location):
        if found := location if location.lower().endswith(".hdr") else envi.header_beside(location):
            header = read_header(found)
            size = header.integer("lines"), header.integer("samples")
            is_image = not header.is_library and not re.search(r"\.(csv|txt)$", location, re.IGNORECASE)
            return is_image and (size == scene.grid.shape or "map info" in header.fields)
    return False


def points_in_table(location: str, scene: Scene) -> vectors.Features | None:
    """The rows of a table that has places, and too few other numbers to hold spectra."""
    import shapely

    if not re.search(r"\.(csv|tsv|txt)$", location, re.IGNORECASE) or files.size_of(location) > 2**22:
        return None
    try:
        with files.reading(location):
            if envi_roi.is_roi_text(text.read_text(location)):
                return None
            table = table_in_file(location, Frame(scene.grid, ()))
    except InputError:
        return None
    placing = list(map(is_coordinate, table.titles))
    others = [cells for cells, places in zip(table.columns, placing, strict=True) if not places]
    if sum(placing) < 2 or sum(is_number_like(cells[0]) for cells in others) >= min(len(scene.bands), 4):
        return None
    places = places_in(table, scene.grid, scene.description["window"])
    fields = dict(zip(table.titles, table.columns, strict=True))
    return vectors.Features(table.name, np.asarray(shapely.points(places[:, ::-1] + 0.5)), fields)
