import numpy as np
import pytest
import shapely

from tiledunmix.grid import Window, split
from tiledunmix.readers.layout import coverage
from tiledunmix.readers.layout.coverage import Outlines

WHOLE = Window(0, 0, 17, 23)


def shapes():
    rng = np.random.default_rng(0)
    tangles = shapely.make_valid(shapely.polygons(rng.uniform(-8, 30, (12, 7, 2))))
    ring = shapely.Point(9.3, 8).buffer(6).difference(shapely.Point(9, 7.5).buffer(2.2))
    squares = shapely.box(2, 3, 5, 9), shapely.box(4.2, 4.2, 4.3, 4.6), shapely.box(-1e6, -1e6, 1e6, 1e6)
    nothing = shapely.Polygon(), shapely.Point(3, 3), shapely.box(40, 0, 50, 9), shapely.box(-9, 0, 0, 9)
    mixed = shapely.GeometryCollection(
        [shapely.LineString([(0, 0), (5, 9)]), shapely.MultiPolygon(squares[:1])]
    )
    return np.array([*nothing, *tangles, ring, ring.reverse(), *squares, mixed])


@pytest.mark.parametrize(("block", "pieces"), [((17, 23), 10**6), ((5, 7), 10**6), ((9, 1), 20)])
def test_sums_are_those_of_intersecting_every_pixel(block, pieces, monkeypatch):
    monkeypatch.setattr(coverage, "_PIECES_AT_ONCE", pieces)
    values, (rows, columns) = np.random.default_rng(1).random((2, 17, 23)), np.mgrid[WHOLE.slices]
    pixels = shapely.box(columns, rows, columns + 1, rows + 1)
    covered = shapely.area(shapely.intersection(shapes()[:, None, None], pixels))

    outlines, sums = Outlines.of_shapes(shapes()), np.zeros((len(covered), 2))
    for window in split(WHOLE, block):
        near, part = outlines.sums(window, values[:, *window.slices])
        sums[near] += part

    np.testing.assert_allclose(sums, np.einsum("pyx,lyx->pl", covered, values), atol=1e-9)
