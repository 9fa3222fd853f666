"""Write a simulated scene and its truth, a few rows at a time."""

import csv
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr
from rasterio.windows import Window

from tiledunmix.errors import InputError
from tiledunmix.monitor.events import Listener, Progress
from tiledunmix.results.writers.names import CSV, LIBRARY, LIBRARY_HEADER
from tiledunmix.results.writers.spectra import write_spectra
from tiledunmix.results.writers.text_tables import as_text
from tiledunmix.simulation.ground import Ground, members
from tiledunmix.simulation.landscape import Landscape
from tiledunmix.simulation.recipe import CRS, NODATA, ORIGIN, PIXEL_SIZE, UTM_ZONE, Materials, Recipe
from tiledunmix.simulation.scene import Simulator, blocks

ENVI_SUFFIXES = ("", ".hdr", ".img", ".bil")
GEOTIFF_SUFFIXES = (".tif", ".tiff")

RowWriter = Callable[[int, np.ndarray], None]  # first row, values (y, x, band)


@dataclass(frozen=True)
class SceneFiles:
    scene: Path  # what `run` takes: the ENVI header or the GeoTIFF
    data: Path  # the ENVI binary, or the GeoTIFF again
    truth: Path  # a folder with the files of a result that have a truth

    @classmethod
    def named(cls, path: str | Path) -> "SceneFiles":
        path = Path(path)
        suffix = path.suffix.lower()
        if suffix not in ENVI_SUFFIXES + GEOTIFF_SUFFIXES or path.is_dir():
            raise InputError(f"Cannot write a scene as {path}. Name a .hdr file for ENVI or a .tif file.")
        scene = path if suffix in GEOTIFF_SUFFIXES else path.with_suffix(".hdr")
        data = path.with_suffix(".img") if suffix in ("", ".hdr") else path
        return cls(scene, data, path.with_name(f"{path.stem}_truth"))

    @property
    def abundance(self) -> Path:
        return self.truth / "abundance.tif"

    @property
    def brightness(self) -> Path:
        return self.truth / "brightness.tif"

    @property
    def endmembers(self) -> Path:
        return self.truth / CSV

    @property
    def library(self) -> Path:
        """Only a landscape has one."""
        return self.truth / "library.csv"

    @property
    def paths(self) -> list[Path]:
        spectra = (self.truth / name for name in (CSV, LIBRARY, LIBRARY_HEADER))
        return list(dict.fromkeys([self.scene, self.data, self.abundance, self.brightness, *spectra]))


def write_scene(
    path: str | Path,
    recipe: Recipe,
    source: Materials | Ground,
    overwrite: bool = False,
    listener: Listener | None = None,
) -> SceneFiles:
    """Patches of `Materials`, or a landscape of `Ground`."""
    files = SceneFiles.named(path)
    simulator = Landscape(recipe, source) if isinstance(source, Ground) else Simulator(recipe, source)
    paths = [*files.paths, files.library] if isinstance(source, Ground) else files.paths
    materials = simulator.materials
    count, bands = materials.spectra.shape
    _make_room(files, paths, 4 * recipe.height * recipe.width * (bands + count + 1), overwrite)
    wavelength = materials.wavelength
    band_names = [f"{value:g} nm" for value in wavelength] if wavelength is not None else None
    cube_writer = (
        _geotiff(files.data, recipe, band_names or [""] * bands, NODATA)
        if files.scene == files.data
        else _envi(files, recipe, materials)
    )
    announce = listener or (lambda event: None)
    announce(Progress("simulate", 0, recipe.height))
    try:
        with (
            rasterio.Env(GDAL_CACHEMAX=64 * 2**20),
            cube_writer as write_cube,
            _geotiff(files.abundance, recipe, list(materials.names), np.nan) as write_abundance,
            _geotiff(files.brightness, recipe, ["brightness"], np.nan) as write_brightness,
        ):
            for row, stop in blocks(recipe, bands):
                block = simulator.rows(row, stop)
                block.cube[np.isnan(block.brightness)] = NODATA
                write_cube(row, block.cube)
                write_abundance(row, block.abundances)
                write_brightness(row, block.brightness[..., None])
                announce(Progress("simulate", stop, recipe.height))
        write_spectra(str(files.truth), _spectra_dataset(simulator.materials))
        if isinstance(source, Ground):
            write_library(files.library, source.wavelength, members(source.library))
    except BaseException:
        for written in paths:
            written.unlink(missing_ok=True)
        raise
    return files


def write_library(path: Path, wavelength: np.ndarray, rows: Iterable[tuple[str, str, np.ndarray]]) -> None:
    """Each row is a spectrum's name, its class and its values."""
    lines = [["name", "cover", *(f"{value:.9g}" for value in wavelength)]]
    for *texts, spectrum in rows:
        cells = [as_text(str(text)) for text in texts]
        lines.append([*cells, *(f"{value:.7g}" for value in spectrum)])
    plain = all(cell.isascii() for line in lines for cell in line[:2])
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        csv.writer(file).writerows(lines)


def _make_room(files: SceneFiles, paths: list[Path], size: int, overwrite: bool) -> None:
    existing = [path for path in paths if path.exists()]
    if existing and not overwrite:
        raise InputError(f"{existing[0]} already exists. Choose another name, or pass --overwrite.")
    folder = files.scene.parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        free = shutil.disk_usage(folder).free + sum(path.stat().st_size for path in existing)
        if size > free:
            raise InputError(
                f"The scene and its truth need {size / 1e9:,.1f} GB, and {folder} has {free / 1e9:,.1f} GB "
                "free. Ask for a smaller scene, or write it elsewhere."
            )
        for path in existing:
            path.unlink()
        files.truth.mkdir(exist_ok=True)
        files.data.touch()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from error


@contextmanager
def _geotiff(path: Path, recipe: Recipe, band_names: list[str], nodata: float) -> Iterator[RowWriter]:
    grid = {"height": recipe.height, "width": recipe.width, "crs": CRS, "transform": recipe.transform}
    with rasterio.open(
        path, "w", driver="GTiff", count=len(band_names), dtype="float32", nodata=nodata, **grid
    ) as raster:
        raster.descriptions = band_names
        yield lambda row, values: raster.write(
            values.transpose(2, 0, 1).astype(np.float32), window=Window(0, row, recipe.width, len(values))
        )


@contextmanager
def _envi(files: SceneFiles, recipe: Recipe, materials: Materials) -> Iterator[RowWriter]:
    """Band-interleaved lines, in row order. The header comes last, so a scene that has one is whole."""
    with files.data.open("wb") as binary:
        yield lambda row, values: np.ascontiguousarray(values.transpose(0, 2, 1), "<f4").tofile(binary)
    fields = {
        "description": "{Simulated by tiledunmix}",
        "samples": recipe.width,
        "lines": recipe.height,
        "bands": materials.spectra.shape[1],
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": 4,
        "interleave": "bil",
        "byte order": 0,
        "data ignore value": f"{NODATA:g}",
        "map info": f"{{UTM, 1, 1, {ORIGIN[0]}, {ORIGIN[1]}, {PIXEL_SIZE}, {PIXEL_SIZE}, {UTM_ZONE}, North, "
        f"WGS-84, units=Meters, rotation={recipe.rotation}}}",
    }
    if materials.wavelength is not None:
        fields["wavelength units"] = "Nanometers"
        fields["wavelength"] = "{" + ",\n ".join(f"{value:.3f}" for value in materials.wavelength) + "}"
    files.scene.write_text(
        "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items()),
        encoding="utf-8",
        newline="\n",
    )


def _spectra_dataset(materials: Materials) -> xr.Dataset:
    dataset = xr.Dataset(
        {"spectra": (("endmember", "band"), materials.spectra)},
        {"endmember": list(materials.names), "band": np.arange(materials.spectra.shape[1])},
    )
    if materials.wavelength is not None:
        dataset.coords["wavelength"] = ("band", materials.wavelength)
    return dataset
