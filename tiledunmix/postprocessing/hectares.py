"""The area of pixels on the ground."""

import numpy as np
import pyproj
from scipy.interpolate import make_interp_spline

from tiledunmix.grid import Grid, Window

_SQUARE_METRES = 10_000
# Within this, as in a UTM zone, the grid's own area is taken, so that totals agree with those of a GIS.
_TRUE_TO_AREA = 0.005
# Areas change smoothly, so they are worked out at so many pixels along a window's side.
_NODES = 33


def has_areas(grid: Grid) -> bool:
    return grid.transform is not None and grid.crs is not None and _metres_per_unit(grid) is not None


def uniform_hectares(grid: Grid) -> float | None:
    """The area of every pixel, if the grid is true to area."""
    assert grid.transform is not None and grid.crs is not None
    if grid.crs.is_geographic:
        return None
    nominal = abs(grid.transform.determinant) * (_metres_per_unit(grid) or 0) ** 2 / _SQUARE_METRES
    if not grid.crs.is_projected:  # A site's own grid.
        return float(nominal)
    ratios = _measured(grid, *_nodes(grid.window)) / nominal
    return None if (np.abs(ratios - 1) > _TRUE_TO_AREA).any() else float(nominal)


def pixel_hectares(grid: Grid, window: Window) -> np.ndarray:
    """(row, column) areas on the ellipsoid."""
    nodes = _nodes(window)
    areas = np.nan_to_num(_measured(grid, *nodes))
    for axis, (known, wanted) in enumerate(zip(nodes, window.slices, strict=True)):
        if len(known) < wanted.stop - wanted.start:
            areas = make_interp_spline(known, areas, axis=axis)(np.arange(wanted.start, wanted.stop))
    return areas


def _metres_per_unit(grid: Grid) -> float | None:
    """Or radians, on a geographic grid."""
    axes = pyproj.CRS(grid.crs).axis_info
    return axes[0].unit_conversion_factor if axes and axes[0].unit_name != "unknown" else None


def _nodes(window: Window) -> list[np.ndarray]:
    return [np.unique(np.linspace(part.start, part.stop - 1, _NODES).round()) for part in window.slices]


def _measured(grid: Grid, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Half the cross product of each pixel's diagonals in space, which holds even at the poles."""
    crs = pyproj.CRS(grid.crs)
    assert crs.ellipsoid is not None and crs.geodetic_crs is not None
    right, down = np.array([(0, 1, 1, 0), (0, 0, 1, 1)])[..., None, None]
    x, y = grid.to_map(*np.broadcast_arrays(columns + right, rows[:, None] + down))
    angles = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)
    longitude, latitude = np.array(angles) * crs.geodetic_crs.axis_info[0].unit_conversion_factor
    major, minor = crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre
    with np.errstate(invalid="ignore"):
        cosine, sine = np.cos(latitude), np.sin(latitude)
        outward = major**2 * cosine
        corners = np.array([outward * np.cos(longitude), outward * np.sin(longitude), minor**2 * sine])
        corners /= np.hypot(major * cosine, minor * sine)
    normal = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1], axis=0)
    return np.asarray(np.linalg.norm(normal, axis=0) / 2 / _SQUARE_METRES)
