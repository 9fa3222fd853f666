"""Points and polygons from GeoPackage, GeoJSON, shapefiles and their like, laid on an image's pixels."""

import json
import os
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import quote

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window, reproject
from tiledunmix.readers import files, text

_EXTENSIONS = (".shp", ".gpkg", ".geojson", ".geojsonl", ".geojsons", ".fgb", ".kml", ".gml")
_JSON = (".geojson", ".json")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_GEOJSON = re.compile(r'"type"\s*:\s*"(Feature|FeatureCollection|(Multi)?(Point|Polygon))"')
# pyogrio parses a path as a URL: `!` ends an archive's name, and the server of `//server/share` is dropped.
_MISREAD = re.compile("[!?#;]|^//")
_SNIFFED_BYTES = 2**16
# An edge that is straight in one CRS is curved in another, so it is cut into this many pieces per image.
_PIECES_ACROSS = 256


@dataclass(frozen=True)
class Features:
    """A file's features, in its order.

    `geometries` holds shapely objects whose x and y are column and row, counted from the image's corner:
    the first pixel's centre is (0.5, 0.5). None is missing, but one that lies well off the image may be
    empty or cut short. `fields` holds a value for each feature, None or NaN where it has none.
    """

    name: str
    geometries: np.ndarray
    fields: dict[str, np.ndarray]


def is_vector(location: storage.Location) -> bool:
    """Whether a file holds features, and not a raster or a table."""
    location = storage.absolute(location)
    extension = _extension(location)
    with files.reading(location):
        if extension not in (*_EXTENSIONS, ".json", ".zip") or not files.first_file([location]):
            return False
        if extension == ".json":
            return bool(_GEOJSON.search(text.decode(files.first_bytes(location, _SNIFFED_BYTES))))
        if extension == ".zip":
            with files.open_binary(location) as file:
                return zipfile.is_zipfile(file) and bool(_vector_members(zipfile.ZipFile(file)))
        return extension != ".gpkg" or not _holds_only_tiles(location)


@dataclass(frozen=True)
class Layer:
    """A file's features in its own coordinates."""

    name: str
    files: tuple[str, ...]
    crs: CRS | None
    geometries: np.ndarray
    fields: dict[str, np.ndarray]

    def on(self, grid: Grid) -> Features:
        return Features(self.name, _in_pixels(self.geometries.copy(), self.crs, grid, self.name), self.fields)


def read_features(location: storage.Location, grid: Grid) -> Features:
    """The features of a file with one layer, in any CRS, in the pixel coordinates of `grid`."""
    return read_layer(location).on(grid)


def read_layer(location: storage.Location) -> Layer:
    import pyogrio.raw
    import shapely

    location = storage.absolute(location)
    name = storage.redact(location)
    with files.reading(location), local_path(location) as path, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # GDAL remarks on measures, open rings and the like.
        written = _geometries_written(path, name) if _extension(path) in _JSON else 0
        about, _, shapes, columns = pyogrio.raw.read(path, layer=_only_layer(path, name), force_2d=True)
        geometries = shapely.from_wkb(shapes)
        crs = _declared_crs(about["crs"])
        parts = tuple(_parts(location).values())
    if (count := np.count_nonzero(shapely.get_num_coordinates(geometries))) < written:
        raise InputError(
            f"Only {count:,} of the {written:,} geometries in {name} can be read. Check that each feature "
            "has the type `Feature`, a known type of geometry, and numbers for coordinates."
        )
    geometries[shapely.is_missing(geometries)] = shapely.GeometryCollection()
    if not np.isfinite(shapely.get_coordinates(geometries)).all():
        raise InputError(f"{name} holds coordinates that are not numbers. Repair or remove those features.")
    fields = dict(zip(map(str, about["fields"]), columns, strict=True))
    return Layer(name, parts, crs, repaired(geometries), fields)


def _geometries_written(path: str, name: str) -> int:
    """GDAL passes over a feature of GeoJSON that it does not understand, so they are counted apart."""
    try:
        root = json.loads(Path(path).read_bytes(), strict=False)
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON ({error}). Mend it, or export it again.") from None
    shapes = [feature.get("geometry", feature) or {} for feature in root.get("features", [root]) if feature]
    return sum(bool(shape.get("coordinates") or shape.get("geometries")) for shape in shapes)


def _extension(location: str) -> str:
    return PurePosixPath(files.name_of(location)).suffix.lower()


def _vector_members(archive: zipfile.ZipFile) -> list[PurePosixPath]:
    members = map(PurePosixPath, archive.namelist())
    # macOS adds a hidden twin of each file.
    return [path for path in members if path.suffix.lower() in _EXTENSIONS and not path.name.startswith(".")]


def _holds_only_tiles(location: str) -> bool:
    import sqlite3

    with local_path(location) as path:
        # Not `Path.as_uri`, which makes a server's name the authority. SQLite refuses any.
        address = f"file:///{quote(os.fsencode(Path(path).as_posix().removeprefix('/')))}?immutable=1"
        with closing(sqlite3.connect(address, uri=True)) as database:
            kinds = {kind for (kind,) in database.execute("SELECT data_type FROM gpkg_contents")}
    return "features" not in kinds and bool(kinds & {"tiles", "2d-gridded-coverage"})


@contextmanager
def local_path(location: str) -> Iterator[str]:
    """A plain local path to the features, with every saved edit in the file itself."""
    extension, log = _extension(location), files.pending_edits(location)
    if not (log or storage.is_remote(location) or extension in (".zip", *_JSON) or _MISREAD.search(location)):
        yield location
        return
    with tempfile.TemporaryDirectory(prefix="tiledunmix-") as folder:
        if extension == ".zip":
            contents = _unzipped(location)
        else:
            contents = {suffix: storage.read_bytes(part) for suffix, part in _parts(location).items()}
        for suffix, content in contents.items():
            # GDAL reads JSON only as UTF-8.
            Path(folder, f"features{suffix}").write_bytes(
                text.decode(content).encode() if suffix in _JSON else content
            )
        path = Path(folder, f"features{next(iter(contents))}")
        if log:
            _apply_edits(path, storage.read_bytes(log))
        yield str(path)


def _apply_edits(geopackage: Path, log: bytes) -> None:
    import sqlite3

    geopackage.with_name(f"{geopackage.name}-wal").write_bytes(log)
    with closing(sqlite3.connect(geopackage)) as database:
        database.execute("PRAGMA journal_mode = DELETE")


def _parts(location: str) -> dict[str, str]:
    """The file, and those that a shapefile keeps beside it, by extension."""
    parts = {_extension(location): location}
    stem = files.without_extension(location)
    for suffix in _SHAPEFILE_PARTS if ".shp" in parts else ():
        if part := files.first_file([stem + suffix, stem + suffix.upper()]):
            parts[suffix] = part
    return parts


def _unzipped(location: str) -> dict[str, bytes]:
    with files.open_binary(location) as file, zipfile.ZipFile(file) as archive:
        members = _vector_members(archive)
        if len(members) != 1:
            raise InputError(
                f"{storage.redact(location)} holds {len(members)} files of features"
                f"{': ' if members else ''}{', '.join(map(str, members))}. Unpack it and give one of them."
            )
        contents = {members[0].suffix.lower(): b""}
        for member in archive.namelist():
            path = PurePosixPath(member)
            beside = (path.parent, path.stem) == (members[0].parent, members[0].stem)
            if beside and path.suffix.lower() in (*contents, *_SHAPEFILE_PARTS):
                contents[path.suffix.lower()] = archive.read(member)
        return contents


def _only_layer(path: str, name: str) -> str:
    import pyogrio

    layers = [str(layer) for layer, geometry in pyogrio.list_layers(path) if geometry is not None]
    if not layers:
        raise InputError(f"{name} has no layer with geometries. Give a file of points or polygons.")
    if len(layers) > 1:
        raise InputError(
            f"{name} has {len(layers)} layers: {', '.join(map(repr, layers))}. Save the one you mean as a "
            "file of its own, from a GIS or with `ogr2ogr NEW.gpkg FILE LAYER`."
        )
    return layers[0]


def _declared_crs(wkt: str | None) -> CRS | None:
    """A GeoPackage with no CRS holds a stand-in whose name starts with "Undefined"."""
    if not wkt or re.match(r'\w+\["Undefined', wkt, re.IGNORECASE):
        return None
    return CRS.from_user_input(wkt)


def repaired(geometries: np.ndarray) -> np.ndarray:
    """Outlines drawn by hand often cross themselves, and the parts of a multipolygon may overlap."""
    import shapely

    for index in np.flatnonzero(~shapely.is_valid(geometries)):
        geometries[index] = shapely.union_all(shapely.make_valid(shapely.get_parts(geometries[index])))
    return geometries


def _in_pixels(geometries: np.ndarray, crs: CRS | None, grid: Grid, name: str) -> np.ndarray:
    import shapely

    if crs is None and grid.crs is not None:
        raise InputError(
            f"{name} declares no CRS, so it cannot be laid on the cube. Assign its CRS in a GIS; "
            "a shapefile keeps it in the .prj file beside it."
        )
    if crs is not None and (grid.crs is None or grid.transform is None):
        raise InputError(
            f"{name} has a CRS and the cube has {'no georeferencing' if grid.crs is None else 'no grid'}, so "
            "they cannot be laid on each other. Georeference the cube, or give a GeoPackage or shapefile "
            "with no CRS, in the cube's own coordinates. GeoJSON is always taken to have a CRS."
        )
    coordinates = shapely.get_coordinates(geometries)
    if crs is not None and crs.is_geographic and (np.abs(coordinates) > (360.5, 90.5)).any():
        raise InputError(
            f"{name} is declared to be in longitude and latitude, as GeoJSON is by default, but its "
            f"coordinates reach {np.abs(coordinates).max():,.0f}. Assign its true CRS in a GIS."
        )
    if grid.transform is not None:
        to_pixels = ~grid.transform
    else:  # A GIS draws an image with no georeferencing below the x axis.
        to_pixels = Affine.scale(1, -1 if coordinates[:, 1].sum() < 0 else 1)
    if crs is not None and crs != grid.crs:
        geometries = _near(geometries, crs, grid)

    def move(points: np.ndarray) -> np.ndarray:
        return np.column_stack(to_pixels @ reproject(points[:, 0], points[:, 1], crs, grid.crs))

    return shapely.transform(geometries, move)


def _near(geometries: np.ndarray, crs: CRS, grid: Grid) -> np.ndarray:
    """What lies around the image, with short edges. Far off, its projection may fold or have no value."""
    import shapely

    margin = 2 + max(grid.shape) // 20
    around = grid.crop(Window(-margin, -margin, grid.height + 2 * margin, grid.width + 2 * margin))
    x, y = around.outline(crs)
    if crs.is_geographic and np.ptp(x) > 180:  # The image lies across the antimeridian.
        x = x % 360
    turns = (-360, 0, 360) if crs.is_geographic else (0,)
    region: Any = shapely.union_all([shapely.box(x.min() + t, y.min(), x.max() + t, y.max()) for t in turns])
    cut = ~shapely.covers(region, geometries)
    geometries[cut] = shapely.intersection(geometries[cut], region)
    return shapely.segmentize(geometries, max(np.ptp(x), np.ptp(y)) / _PIECES_ACROSS)
