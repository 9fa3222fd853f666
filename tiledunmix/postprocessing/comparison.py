"""A map beside its reference: the plots that lie on data, and what the map says at each."""

import re
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment

from tiledunmix.errors import InputError
from tiledunmix.grid import Window
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.postprocessing.placed_maps import FRACTIONS, PlacedMaps
from tiledunmix.postprocessing.zonal import zonal_means
from tiledunmix.readers.layout.coverage import Outlines, pixel_corners
from tiledunmix.readers.reference import Plots, read_reference
from tiledunmix.readers.reference.plots import on_grid
from tiledunmix.readers.reference.rasters import naming_advice
from tiledunmix.readers.text import counted
from tiledunmix.results.shares import common_part, remaining

# With fewer, neither a deviation nor a cross-validation means anything.
FEWEST_PLOTS = 6
# A polygon counts if this much of it lies on data.
_ON_DATA = 0.5
# Random plots fall on a few of the library's pixels by chance.
_NOTABLE_SHARE = 0.1
_MARKS_KEPT = 128
# Bounds are stored in single precision.
_ROUNDING = 1e-6
_SITE = re.compile(r"row (\d+), column (\d+)")


@dataclass(frozen=True)
class Comparison:
    """Arrays have the plots along their last axis, as a tile's maps have their pixels."""

    name: str
    endmembers: tuple[str, ...]
    truth: np.ndarray  # NaN where it is not given
    maps: dict[str, np.ndarray]  # the abundance, its deviation and its bounds
    purity: np.ndarray
    pixels: np.ndarray
    places: np.ndarray  # row and column
    outside: int
    no_data: int
    # Whether the map has been fitted to these plots, and so flatters itself on them.
    seen: bool
    marks: np.ndarray  # checksums that recognise these plots and their values in any file

    def __len__(self) -> int:
        return len(self.pixels)

    def require(self, purpose: str, fewest: int = FEWEST_PLOTS) -> None:
        if (most := int((~np.isnan(self.truth)).sum(axis=1).max())) < fewest:
            raise InputError(
                f"Too few plots: {self.name} has {most} on the map's data for any one endmember, and "
                f"{purpose} needs at least {fewest}. Add more; 40 to 60 at random places serve well "
                "for a map."
            )

    def fingerprint(self) -> list[int]:
        """The lowest marks, which are a random sample of them all."""
        return list(map(int, np.unique(self.marks)[:_MARKS_KEPT]))


def compare(maps: PlacedMaps, reference: Any, listen: Listener) -> Comparison:
    plots = read_reference(reference, maps.frame)
    for text in plots.notes:
        listen(Notice(text))
    for text in plots.warnings:
        listen(Notice(text, warning=True))
    means = zonal_means(maps, _outlines(plots), FRACTIONS, listen, "plots", purity=purity)
    blank = np.isnan(plots.fractions).all(axis=1)
    used = (
        ~blank & (means.pixels > 0) & (means.pixels >= _ON_DATA * (1 if plots.sizes is None else plots.sizes))
    )
    outside = ~blank & ~used & ~_mostly_on_grid(plots, maps)
    lost = {"outside the map": outside, "on no data": ~(blank | used | outside), "without a fraction": blank}
    causes = ", ".join(f"{flags.sum():,} {cause}" for cause, flags in lost.items() if flags.any())
    if not used.any():
        raise InputError(
            f"No plot of {plots.name} can be used: it has {causes}. Check that it is this scene's."
        )
    if causes:
        listen(
            Notice(f"Left out of the {counted(len(used), 'plot')} in {plots.name}: {causes}.", warning=True)
        )

    truth, pixels = plots.fractions[used].T, means.pixels[used]
    mean, deviation, lower, upper = (means.of[name][:, used].clip(0, 1) for name in FRACTIONS)
    left = remaining(pixels, common_part(maps.result.attrs.get("settings", {})))
    values = mean, deviation * left, mean - (mean - lower) * left, mean + (upper - mean) * left
    if plots.numbered:
        _check_numbering(plots.name, mean, truth)
    marks = _marks(plots.places[used], truth, maps.frame.samples)
    cautions = _own_sites(maps, plots, used) + _calibrating_plots(maps, plots.name, marks)
    for text in cautions:
        listen(
            Notice(
                f"{text} The map fits them better than it fits other ground. Use other plots.", warning=True
            )
        )
    return Comparison(
        plots.name,
        maps.frame.endmembers,
        truth,
        dict(zip(FRACTIONS, values, strict=True)),
        means.of["purity"][0, used],
        pixels,
        plots.places[used].T,
        int(outside.sum()),
        int(lost["on no data"].sum()),
        bool(cautions),
        marks,
    )


def purity(window: Window, abundance: np.ndarray) -> np.ndarray:
    """Each pixel's largest fraction, and its square."""
    largest = abundance.max(axis=0)
    return np.array([largest, largest**2])


def figures_of(maps: Any, truth: np.ndarray) -> dict[str, Any]:
    """The errors of these maps' values, over all the fractions that are known."""
    known = ~np.isnan(truth)
    errors = (maps["abundance"] - truth)[known]
    held = (maps["abundance_lower"] - _ROUNDING <= truth) & (truth <= maps["abundance_upper"] + _ROUNDING)
    return {
        "samples": int(np.atleast_2d(known).any(axis=0).sum()),
        "mae": float(np.abs(errors).mean()),
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "bias": float(errors.mean()),
        "covered": float(held[known].mean()),
    }


def _outlines(plots: Plots) -> Outlines:
    if plots.polygons is None:
        return Outlines.of_quadrilaterals(pixel_corners(plots.places))
    rows, columns = plots.places.T
    pixels = shapely.box(columns, rows, columns + 1, rows + 1)
    return Outlines.of_shapes(np.where(shapely.is_missing(plots.polygons), pixels, plots.polygons))


def _mostly_on_grid(plots: Plots, maps: PlacedMaps) -> np.ndarray:
    grid = maps.frame.grid
    inside = on_grid(plots.places, grid)
    if plots.polygons is not None and plots.sizes is not None:
        drawn = ~shapely.is_missing(plots.polygons)
        parts = shapely.intersection(plots.polygons[drawn], shapely.box(0, 0, grid.width, grid.height))
        inside[drawn] = shapely.area(parts) >= _ON_DATA * plots.sizes[drawn]
    return inside


def _check_numbering(name: str, mean: np.ndarray, truth: np.ndarray) -> None:
    """Codes are taken for the endmembers' numbers only if no other pairing fits the map better."""
    given = np.flatnonzero(~np.isnan(truth).any(axis=1))
    misfits = np.array([((mean - truth[index]) ** 2).mean(axis=1) for index in given])
    if misfits[linear_sum_assignment(misfits)].sum() < 0.9 * misfits[np.arange(len(given)), given].sum():
        raise InputError(
            f"{name} does not name its classes, and its codes fit the map better in another order than the "
            f"endmembers' numbers. {naming_advice(name)}"
        )


def _own_sites(maps: PlacedMaps, plots: Plots, used: np.ndarray) -> list[str]:
    """Members that are pixels of the scene have their place in their names."""
    names = maps.result["member"].values if "member" in maps.result.coords else ()
    sites = np.array([site.groups() for name in names if (site := _SITE.search(str(name)))], int)
    if not len(sites):
        return []
    own = np.isin(plots.places @ (1j, 1), sites @ (1j, 1))
    if plots.polygons is not None:
        # A polygon that is large beside the sites holds some by chance.
        plot, _ = shapely.STRtree(shapely.points(sites[:, ::-1] + 0.5)).query(plots.polygons, "intersects")
        own |= np.bincount(plot, minlength=len(own)) > _NOTABLE_SHARE * np.nan_to_num(
            shapely.area(plots.polygons)
        )
    if own[used].mean() <= _NOTABLE_SHARE + len(sites) / maps.result.attrs["area"]["pixels"]:
        return []
    return [
        f"{own[used].sum():,} of the {counted(used.sum(), 'plot')} in {plots.name} lie on the library's own "
        "sites."
    ]


def _calibrating_plots(maps: PlacedMaps, name: str, marks: np.ndarray) -> list[str]:
    calibration = maps.result.attrs.get("calibration") or {}
    if not calibration.get("applied"):
        return []
    kept = calibration["fingerprint"]
    comparable = marks[marks <= max(kept)] if len(kept) == _MARKS_KEPT else marks
    if not len(comparable) or np.isin(comparable, kept).mean() <= _NOTABLE_SHARE:
        return []
    return [f"{name} holds plots with which this map was calibrated."]


def _marks(places: np.ndarray, truth: np.ndarray, samples: tuple[str, ...] | None) -> np.ndarray:
    """One for each place and each endmember that is present there."""
    endmember, plot = np.nonzero(truth > 0)
    keys = places.tolist() if samples is None else [samples[row] for row in places[:, 0]]
    texts = (
        f"{keys[at]} {value:.3f}"
        for at, value in zip(plot.tolist(), truth[endmember, plot].tolist(), strict=True)
    )
    return np.fromiter((zlib.crc32(text.encode(errors="replace")) for text in texts), np.int64)
