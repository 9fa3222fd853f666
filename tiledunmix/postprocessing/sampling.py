"""How plots are spread over zones, and whether they can pass for a random sample."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import sparse

from tiledunmix.postprocessing.comparison import Comparison
from tiledunmix.postprocessing.zonal import Means
from tiledunmix.results.shares import COMMON_WITHOUT_BIAS

# A zone with enough plots is cut into cells, so many to a side, to see whether they are bunched.
_CELLS, _PLOTS_TO_TELL = 5, 10
_NEARLY_ALL = 0.9
# Random plots have a bunching of one, and seldom over two.
_BUNCHED = 3.5
# A difference between plots and map is told if it is this large, both in standard errors and as a fraction.
_UNLIKE_ERRORS, _UNLIKE_FRACTION = 3.3, 0.08


class Design(NamedTuple):
    members: Any  # sparse (zone, plot): one where the plot is the zone's own
    bunching: np.ndarray  # by zone

    @property
    def effect(self) -> np.ndarray:
        """The variance of the plots' mean over that of a random sample's, since neighbours err alike."""
        return np.asarray(1 + COMMON_WITHOUT_BIAS**2 * np.maximum(self.bunching - 1, 0))


class Layout:
    """Plots in zones. The caller counts the pixels of the zones and of `cells`, in one pass over the maps."""

    def __init__(self, shapes: np.ndarray, plots: Comparison) -> None:
        points = plots.places[::-1].T + 0.5
        zone, plot = shapely.STRtree(shapely.points(points)).query(shapes, "intersects")
        areas = shapely.area(shapes)
        # A plot that is larger than a zone is not its own. The last zone, the whole map, has them all.
        fits = (plots.pixels[plot] <= areas[zone] + 1e-6) & (zone < len(shapes) - 1)
        zone = np.concatenate([zone[fits], np.full(len(plots), len(shapes) - 1)])
        plot = np.concatenate([plot[fits], np.arange(len(plots))])
        self._members = sparse.csc_array((np.ones(len(zone)), (zone, plot)), (len(shapes), len(plots)))
        counts = np.bincount(zone, minlength=len(shapes))
        self._cut = np.flatnonzero((counts >= _PLOTS_TO_TELL) & (counts < _NEARLY_ALL * areas))

        bounds = shapely.bounds(shapes)
        corner, size = bounds[:, :2], (bounds[:, 2:] - bounds[:, :2]) / _CELLS
        steps = np.indices((_CELLS, _CELLS)).reshape(2, -1).T
        start = corner[self._cut, None] + size[self._cut, None] * steps
        boxes = shapely.box(
            *np.moveaxis(np.concatenate([start, start + size[self._cut, None]], axis=2), 2, 0)
        )
        self.cells = shapely.intersection(shapes[self._cut, None], boxes).ravel()
        cell = ((points[plot] - corner[zone]) / size[zone]).clip(0, _CELLS - 1).astype(int) @ (_CELLS, 1)
        tally = np.bincount(zone * _CELLS**2 + cell, minlength=len(shapes) * _CELLS**2)
        self._in_cells = tally.reshape(len(shapes), -1)[self._cut]

    def design(self, cell_pixels: np.ndarray) -> Design:
        ground = cell_pixels.reshape(self._in_cells.shape)
        ground = ground / np.maximum(ground.sum(axis=1, keepdims=True), 1e-12)
        counts, bunching = self._in_cells.sum(axis=1), np.ones(self._members.shape[0])
        bunching[self._cut] = ((self._in_cells - counts[:, None] * ground) ** 2).sum(axis=1) / counts
        return Design(self._members, bunching)


def sampling_warnings(plots: Comparison, design: Design, zones: Means) -> list[str]:
    """Plots are held against the smallest zone that has them all, which may be the whole map."""
    holding = np.flatnonzero(design.members.sum(axis=1) == len(plots))
    home = holding[np.argmin(zones.pixels[holding])]
    signs = ["they are bunched in parts of it"] if design.bunching[home] > _BUNCHED else []

    def is_unlike(at_plots: float, mean: float, variance: float) -> bool:
        return abs(at_plots - mean) > max(
            _UNLIKE_ERRORS * np.sqrt(max(variance, 0) / len(plots)), _UNLIKE_FRACTION
        )

    for name, own, mean in zip(
        plots.endmembers, plots.maps["abundance"], zones.of["abundance"][:, home], strict=True
    ):
        # No fraction with this mean varies more.
        if is_unlike(own.mean(), mean, mean * (1 - mean)):
            signs.append(f"the map has {own.mean():.0%} of {name!r} at them and {mean:.0%} in all")
            break
    mean, square = zones.of["purity"][:, home]
    if is_unlike(plots.purity.mean(), mean, square - mean**2):
        signs.append(
            f"their largest fraction is {plots.purity.mean():.0%} on average, against {mean:.0%} in all"
        )
    if not signs:
        return []
    return [
        f"The plots of {plots.name} are unlike a random sample of the scene: {'; '.join(signs)}. The "
        "correction and its interval hold only for plots at random or regular places. Choose them so."
    ]
