"""Totals and calibration: how often their intervals hold, how wide they are, and the time that totals take.

    python benchmarks/totals.py [FOLDER] [--zones] [--plots] [--calibration] [--speed]

Berlin, Potsdam and the landscapes' spectra come from the data that TILEDUNMIX_DATA names.
`--speed` needs none of them, and writes 3 GB.
"""

import os
import shutil
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import landscapes
import numpy as np
import pandas as pd
import pyogrio.raw
import shapely
import xarray as xr
from affine import Affine
from dask.system import CPU_COUNT
from flight_line_measure import TINY_FIT, measure_command, parse_parts, run_parts
from rasterio.crs import CRS
from scipy import stats
from scipy.ndimage import gaussian_filter

import tiledunmix
from tiledunmix.grid import Grid, reproject, split
from tiledunmix.postprocessing.calibration_fit import fit_calibration
from tiledunmix.postprocessing.comparison import compare, figures_of
from tiledunmix.postprocessing.placed_maps import FRACTIONS, PlacedMaps
from tiledunmix.results.stored import FORMAT_VERSION, STORE, open_array
from tiledunmix.results.writers.metadata import seal
from tiledunmix.results.writers.rounding import rounded
from tiledunmix.results.writers.target import MapArrays

# The constants of the intervals were chosen on Berlin, Potsdam and landscapes of the seeds below 112.
SEEDS = range(300, 324)
SIDES = (10, 15, 30, 90)
PLOTS, CALIBRATING = 60, 40
# On Berlin, a square counts if so many of its pixels have a truth.
FEWEST_KNOWN = 30
SIDE, TILE, ENDMEMBERS, PIXELS_A_ZONE = 10_000, 256, 4, 10_000


class Case(NamedTuple):
    result: xr.Dataset  # in memory, and without data where the truth is not known
    truth: np.ndarray  # (endmember, y, x)

    @classmethod
    def of(cls, result, truth):
        known = xr.DataArray(np.isfinite(truth).all(axis=0), dims=("y", "x"))
        maps = result[list(FRACTIONS)].load().where(known).assign_attrs(result.attrs)
        return cls(maps, np.where(np.isfinite(maps.abundance), truth, np.nan))

    def plots(self, count, seed):
        rows, columns = (
            np.random.default_rng(seed).permutation(np.argwhere(np.isfinite(self.truth[0])))[:count].T
        )
        fractions = dict(zip(self.result.endmember.values, self.truth[:, rows, columns], strict=True))
        return pd.DataFrame({"row": rows, "column": columns, **fractions})

    def squares(self, path):
        """Writes zones, and gives their true shares in the order of the rows of `totals`."""
        grid = Grid.from_json(self.result.attrs["grid"])
        windows = [
            window
            for side in SIDES
            for window in split(grid.window, (side, side))
            if min(window[2:]) >= SIDES[0] and np.isfinite(self.truth[0][window.slices]).sum() >= FEWEST_KNOWN
        ]
        rows, columns, heights, widths = np.transpose(windows)
        write_zones(path, shapely.box(columns, rows, columns + widths, rows + heights), grid, grid.crs)
        return np.ravel([np.nanmean(self.truth[:, *window.slices], axis=(1, 2)) for window in windows])


def write_zones(path, shapes, grid, crs):
    moved = shapely.transform(
        shapes, lambda points: np.column_stack(reproject(*grid.to_map(*points.T), grid.crs, crs))
    )
    path.unlink(missing_ok=True)
    pyogrio.raw.write(str(path), shapely.to_wkb(moved), [], [], crs=crs.to_wkt(), geometry_type="Polygon")


def held_and_half_width(table, truth):
    held = (table.share_lower <= truth + 1e-6) & (truth - 1e-6 <= table.share_upper)
    return held.mean(), (table.share_upper - table.share_lower).mean() / 2


def show(*titles):
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def spread(values, form):
    """The mean, and the range over the scenes or the samples."""
    mean, low, high = (format(each(values), form) for each in (np.mean, np.min, np.max))
    return mean if len(values) == 1 else f"{mean} ({low} to {high})"


class Benchmark:
    def __init__(self, folder, arguments):
        self.folder, self.tiny, self.workers = folder, arguments.tiny, arguments.workers
        self.repeats = 2 if self.tiny else 50
        warnings.simplefilter("ignore", tiledunmix.UnmixingWarning)

    def data(self, name):
        return (
            Path(os.environ.get("TILEDUNMIX_DATA") or sys.exit("Set TILEDUNMIX_DATA; see CONTRIBUTING.md."))
            / name
        )

    def unmixed(self, name, scene, *options):
        output = self.folder / name
        if not (output / "report.html").exists():
            options += ("--workers", self.workers, "--dashboard-port", 0, *TINY_FIT * self.tiny)
            measure_command(self.folder, "run", scene, "-o", output, *options)
        return tiledunmix.open_result(output)

    def with_berlins_library(self, name, scene):
        library = self.data("libraries/berlin/library_berlin.sli")
        return self.unmixed(name, self.data(scene), "--library", library, "--classes", "level_1")

    @cached_property
    def cases(self):
        cases = {"landscapes, blind": [], "landscapes, with classes": []}
        for seed in [0] if self.tiny else SEEDS:
            scene = landscapes.landscape(seed, 30 if self.tiny else 90)
            cube, library = landscapes.write(scene, self.folder / f"landscape-{seed}")
            truth = np.moveaxis(scene.fractions, 2, 0)
            result = self.unmixed(f"blind-{seed}", cube, "-n", len(scene.names))
            order = landscapes.match(scene, np.moveaxis(result.abundance.fillna(0).values, 0, 2))
            cases["landscapes, blind"].append(Case.of(result, truth[np.argsort(order)]))
            # A library has no spectra of the rare material.
            if "rare" not in scene.names and not self.tiny:
                result = self.unmixed(f"classes-{seed}", cube, "--library", library, "--classes", "cover")
                order = [scene.names.index(name) for name in result.endmember.values]
                cases["landscapes, with classes"].append(Case.of(result, truth[order]))
        if not self.tiny:
            result, known = (
                self.with_berlins_library("berlin", "scenes/berlin.hdr"),
                np.load(self.data("scenes/berlin_reference.npz")),
            )
            order = [known["names"].tolist().index(name) for name in result.endmember.values]
            cases["Berlin"] = [Case.of(result, np.moveaxis(known["fractions"], 2, 0)[order])]
        return {name: own for name, own in cases.items() if own}

    def zones(self):
        show(
            "squares of 10 pixels a side and more",
            "held",
            "half-width",
            f"held, with {PLOTS} plots",
            "half-width",
        )
        path = self.folder / "squares.gpkg"
        for name, cases in self.cases.items():
            scores = []
            for case in cases:
                truth, samples = (
                    case.squares(path),
                    [case.plots(PLOTS, seed) for seed in range(self.repeats // 5 + 1)],
                )
                alone, *corrected = (
                    held_and_half_width(tiledunmix.totals(case.result, path, reference=plots), truth)
                    for plots in (None, *samples)
                )
                scores.append([*alone, *np.mean(corrected, axis=0)])
            row(name, *map(spread, np.transpose(scores), [".0%", ".3f"] * 2))

    def plots(self):
        show(f"the whole map, {PLOTS} random plots", "held", "half-width", "over that of the plots alone")
        for name, cases in self.cases.items():
            scores = []
            for case in cases:
                truth, own = np.nanmean(case.truth, axis=(1, 2)), []
                for seed in range(self.repeats * (4 if len(cases) == 1 else 1)):
                    plots = case.plots(PLOTS, seed)
                    alone = stats.t.ppf(0.95, PLOTS - 1) * plots.iloc[:, 2:].sem().mean()
                    own.append(
                        [*held_and_half_width(tiledunmix.totals(case.result, reference=plots), truth), alone]
                    )
                held, width, alone = np.mean(own, axis=0)
                scores.append([held, width, width / alone])
            row(name, *map(spread, np.transpose(scores), [".0%", ".3f", ".2f"]))

    def calibration(self):
        show(
            f"calibrated on {CALIBRATING}, scored on the rest",
            "error before",
            "after",
            "change",
            "held before",
            "after",
        )
        everywhere = {
            name: [(case.result, case.plots(None, 0)) for case in cases] for name, cases in self.cases.items()
        }
        if not self.tiny:
            result = self.with_berlins_library("potsdam", "formats/enmap_potsdam/*.tif")
            everywhere["Potsdam's vegetation"] = [(result, self.data("scenes/potsdam_vegetation.gpkg"))]
        for name, pairs in everywhere.items():
            scores = []
            for result, reference in pairs:
                plots = compare(PlacedMaps.of(result), reference, lambda event: None)
                scores += [calibrated(plots, seed) for seed in range(self.repeats // min(len(pairs), 5))]
            row(name, *map(spread, np.transpose(scores), [".3f", ".3f", "+.4f", ".0%", ".0%"]))

    def speed(self):
        side = 600 if self.tiny else SIDE
        output, zones = self.folder / f"painted-{side}", self.folder / f"parcels-{side}.gpkg"
        grid = Grid(side, side, Affine(5, 0, 400_000, 0, -5, 5_800_000), CRS.from_epsg(32633))
        if not (output / STORE / ".zgroup").exists():
            paint(output, grid)
        centres = np.random.default_rng(0).random((side**2 // PIXELS_A_ZONE, 2)) * side
        parcels = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centres)))
        parcels = shapely.segmentize(shapely.intersection(parcels, shapely.box(0, 0, side, side)), 10)
        write_zones(zones, parcels, grid, CRS.from_epsg(4326))
        print(f"{len(parcels):,} polygons in degrees on {side**2:,} pixels of {ENDMEMBERS} endmembers\n")

        result = tiledunmix.open_result(output)
        calls = {
            "reading `abundance` and its deviation, by Zarr": lambda: read_once(output, grid),
            "their means, by xarray": lambda: result[list(FRACTIONS[:2])].mean(("y", "x")).compute(),
            "`tiledunmix.totals`": lambda: tiledunmix.totals(output, zones),
        }
        show("the best of three", "seconds", "CPU seconds", "peak GB")
        for name, call in calls.items():
            row(name, *(f"{seconds:.2f}" for seconds in np.min([timed(call) for _ in range(3)], axis=0)), "")
        words = "totals", output, "--zones", zones, "-o", self.folder / "totals.csv"
        seconds, peak, _ = min(measure_command(self.folder, *words) for _ in range(1 if self.tiny else 3))
        row("the whole command, with its start and its CSV", f"{seconds:.2f}", "", f"{peak / 1e9:.2f}")


def calibrated(plots, seed):
    """What `calibrate` and then `validate` would give, without writing a result for each sample."""
    used, rest = np.split(np.random.default_rng(seed).permutation(len(plots)), [CALIBRATING])
    at = [{name: values[:, some] for name, values in plots.maps.items()} for some in (used, rest)]
    calibration = fit_calibration(at[0], plots.truth[:, used]).calibration
    before, after = (
        figures_of(maps, plots.truth[:, rest])
        for maps in (at[1], calibration.maps(at[1]) if calibration else at[1])
    )
    return before["mae"], after["mae"], after["mae"] - before["mae"], before["covered"], after["covered"]


def paint(output, grid):
    """The two maps that totals read: one tile of sparse fractions, over and over, within a rim of no data."""
    shutil.rmtree(output, ignore_errors=True)
    rng = np.random.default_rng(0)
    patches = gaussian_filter(rng.standard_normal((ENDMEMBERS, TILE, TILE)), (0, 4, 4))
    amounts = (patches - patches.mean(axis=0)).clip(0) * rng.uniform(0.9, 1.1, patches.shape)
    abundance = (amounts / amounts.sum(axis=0)).astype(np.float32)
    tile = rounded({"abundance": abundance, "abundance_sd": 0.1 * np.sqrt(abundance * (1 - abundance))})
    maps = MapArrays(
        (output / STORE).as_posix(), grid.shape, (TILE, TILE), dict.fromkeys(tile, (ENDMEMBERS,))
    )
    maps.create()
    for window in split(grid.window, (TILE, TILE)):
        for name, values in tile.items():
            part = values[:, : window.height, : window.width].copy()
            part[:, :, : 20 * (window.column == 0)] = np.nan
            maps.write(name, window, part)
    area = {"pixels": grid.height * (grid.width - 20), "share": abundance.mean(axis=(1, 2)).tolist()}
    versions = {"format_version": FORMAT_VERSION, "tiledunmix_version": tiledunmix.__version__}
    names = [f"endmember {number + 1}" for number in range(ENDMEMBERS)]
    result = xr.Dataset(
        {}, {"endmember": names, **grid.coordinates()}, {"grid": grid.to_json(), "area": area, **versions}
    )
    result.encoding["groups"] = {}
    seal(result, maps, grid)


def read_once(output, grid):
    arrays = [open_array(str(output / STORE / name)) for name in FRACTIONS[:2]]

    def read(window):
        return sum(array[:, *window.slices].size for array in arrays)

    with ThreadPoolExecutor(CPU_COUNT) as pool:
        return sum(pool.map(read, split(grid.window, (4 * TILE, 4 * TILE))))


def timed(call):
    started = time.perf_counter(), time.process_time()
    call()
    return time.perf_counter() - started[0], time.process_time() - started[1]


if __name__ == "__main__":
    parts = {
        "zones": "squares on the map, without and with plots",
        "plots": "the whole map, corrected by random plots",
        "calibration": "maps calibrated on some plots and scored on the rest",
        "speed": "10,000 polygons on 100 million pixels",
    }
    run_parts(Benchmark, parse_parts(__doc__, parts))
