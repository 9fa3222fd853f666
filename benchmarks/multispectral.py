"""Multispectral products: a whole Sentinel-2 tile, and classes on a real Landsat scene.

    python benchmarks/multispectral.py [FOLDER]

The tile is made up: 5,490 × 5,490 pixels of 20 m in JPEG 2000, with ten bands, an offset and clouds.
`--landsat` needs scenes/amazon.tif and scenes/amazon_labels.tif under TILEDUNMIX_DATA.
"""

import argparse
import os
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from flight_line_measure import TINY_FIT, load_kernels, measure_run, parse_parts, run_parts
from scipy import ndimage

import tiledunmix
from tiledunmix.grid import Window, split
from tiledunmix.readers.sensors import SENSORS
from tiledunmix.simulation import built_in_materials

PARTS = {
    "tile": "memory, time and decoded blocks of a run from the .SAFE folder",
    "landsat": "half of the polygons as the library, and the other half as the truth",
}
BANDS = ("B01", "B02", "B03", "B04", "B05", "B06", "B07", "B8A", "B11", "B12")
MATERIALS, CLOUD, VEGETATION = 4, 9, 4
# Python runs this in the driver and in every worker. It logs each window that is asked of GDAL.
LOGGING = """
import os
from tiledunmix.readers.formats.rasters.gdal import GdalPixels

def read(pixels, window, read=GdalPixels.read):
    if pixels.location.endswith(".jp2"):
        with open(os.environ["READ_LOG"], "a") as log:
            print(os.path.basename(pixels.location), *pixels.chunks, *window, file=log)
    return read(pixels, window)

GdalPixels.read = read
"""


class Benchmark:
    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        self.folder, self.tiny, self.workers = folder, arguments.tiny, arguments.workers

    def tile(self) -> None:
        side, block = (64, 32) if self.tiny else (5490, 1024)
        product, output, log = (
            write_tile(self.folder, side, block),
            self.folder / "tile",
            self.folder / "reads",
        )
        if not self.tiny:
            load_kernels(self.folder)
        log.write_text("")
        (self.folder / "sitecustomize.py").write_text(LOGGING)
        os.environ.update(PYTHONPATH=str(self.folder), READ_LOG=str(log))
        run = measure_run(product, output, "-n", MATERIALS, "--workers", self.workers, *TINY_FIT * self.tiny)
        del os.environ["PYTHONPATH"]
        decoded = decoded_blocks(log)
        print(f"{run.seconds:.0f} s ({run.stage_times()}); {run.peak_bytes / 1e9:.2f} GB in all processes")
        print(
            f"{len(decoded)} blocks, each decoded {np.mean([*decoded.values()]):.2f} times on average: "
            + ", ".join(f"{count} × {times}" for times, count in sorted(Counter(decoded.values()).items()))
        )
        print(f"Left out: {tiledunmix.open_result(output).attrs['pixels']['left_out']}")

    def landsat(self) -> None:
        scenes = Path(os.environ.get("TILEDUNMIX_DATA", "")) / "scenes"
        if self.tiny or not (scenes / "amazon.tif").exists():
            print("Skipped: this needs the real scene, and is not run with --tiny.")
            return
        with rasterio.open(scenes / "amazon_labels.tif") as file:
            labels, profile = file.read(1), file.profile
        halves = split_polygons(labels)
        for name, (taught, tested) in {"odd": halves, "even": halves[::-1]}.items():
            library, output = self.folder / f"{name}.tif", self.folder / name
            with rasterio.open(library, "w", **profile) as file:
                file.write(labels * taught, 1)
            measure_run(scenes / "amazon.tif", output, "--library", library, "--classes", "value")
            result = tiledunmix.open_result(output)
            largest = result.endmember.values.astype(int)[result.abundance.values.argmax(axis=0)]
            right = largest[tested] == labels[tested]
            each = ", ".join(f"{code}: {right[labels[tested] == code].mean():.1%}" for code in range(1, 5))
            print(f"From the {name} polygons: {right.mean():.1%} of {right.size:,} pixels ({each})")


def split_polygons(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every second polygon of each class, counted from the top, and the rest."""
    odd = np.zeros(labels.shape, bool)
    for code in np.unique(labels[labels > 0]):
        odd |= ndimage.label(labels == code, np.ones((3, 3)))[0] % 2 == 1
    return odd, (labels > 0) & ~odd


def decoded_blocks(log: Path) -> Counter:
    """A file is closed after each read, so every block that a window touches is decoded anew."""
    counts = Counter()
    for name, *numbers in map(str.split, log.read_text().splitlines()):
        height, width, row, column, rows, columns = map(int, numbers)
        blocks = Window.around(
            np.array([row, row + rows - 1]) // height, np.array([column, column + columns - 1]) // width
        )
        counts.update((name, block) for block in split(blocks, (1, 1)))
    return counts


def write_tile(folder: Path, side: int, block: int) -> Path:
    """Written once."""
    product = folder / f"S2B_MSIL2A_20230601T100029_N0509_R122_T33UUU_{side}.SAFE"
    if (product / "MTD_MSIL2A.xml").exists():
        return product
    shutil.rmtree(product, ignore_errors=True)
    rng, materials = np.random.default_rng(0), built_in_materials(MATERIALS, 200)

    def field() -> np.ndarray:
        coarse = rng.normal(size=(2 + side // 30,) * 2).astype(np.float32)
        return ndimage.zoom(coarse, 30, order=1)[:side, :side]

    fractions = np.exp([3 * field() for _ in range(MATERIALS)])
    fractions /= fractions.sum(axis=0)
    images = {
        name: f"GRANULE/L2A/IMG_DATA/R20m/T33UUU_20230601T100029_{name}_20m" for name in (*BANDS, "SCL")
    }
    place = {"crs": "EPSG:32633", "transform": Affine(20, 0, 300_000, 0, -20, 5_900_040)}
    lossless = {"reversible": "YES", "quality": 100, "blockxsize": block, "blockysize": block}
    for name, image in images.items():
        if band := SENSORS["sentinel-2"].band(name):
            levels = [
                np.interp(band.centre, materials.wavelength, spectrum) for spectrum in materials.spectra
            ]
            values = np.tensordot(np.float32(levels), fractions, 1) * 10_000 + 1000
            values = (values + 30 * rng.standard_normal(values.shape, np.float32)).round().astype(np.uint16)
        else:
            values = np.where(field() > 1.2, CLOUD, VEGETATION).astype(np.uint8)
        (path := product / f"{image}.jp2").parent.mkdir(parents=True, exist_ok=True)
        with rasterio.open(
            path, "w", "JP2OpenJPEG", side, side, 1, dtype=values.dtype, **place, **lossless
        ) as file:
            file.write(values, 1)
    (product / "MTD_MSIL2A.xml").write_text(
        "<Level-2A_User_Product><BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>"
        + "".join(f"<IMAGE_FILE>{image}</IMAGE_FILE>" for image in images.values())
        + "".join(f'<BOA_ADD_OFFSET band_id="{number}">-1000</BOA_ADD_OFFSET>' for number in range(13))
        + "</Level-2A_User_Product>"
    )
    return product


if __name__ == "__main__":
    run_parts(Benchmark, parse_parts(__doc__, PARTS))
