"""Results with maps of our own choosing, and plots on them."""

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from affine import Affine
from rasterio.crs import CRS
from scipy.ndimage import gaussian_filter

from tiledunmix.grid import Grid

NAMES = ["grass", "soil", "roof"]
UTM = Grid(40, 60, Affine(10, 0, 400_000, 0, -10, 5_800_000), CRS.from_epsg(32633))


def fields(shape=UTM.shape, seed=0, size=2):
    """Fractions in smooth patches, as (endmember, y, x)."""
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal((3, *shape)), (0, size, size))
    amounts = np.exp(1.5 * noise / noise.std())
    return amounts / amounts.sum(axis=0)


def biased(truth, seed=1):
    """What a poor library would make of it: too much grass, and errors that run across fields."""
    amounts = truth * np.array([2.5, 1, 1])[:, None, None] * fields(truth.shape[1:], seed, 3) ** 0.15
    return amounts / amounts.sum(axis=0)


def maps_of(abundance, deviation=0.02):
    maps = {
        "abundance": abundance,
        "abundance_sd": 0 * abundance + deviation,
        "abundance_lower": (abundance - 1.645 * deviation).clip(0, 1),
        "abundance_upper": (abundance + 1.645 * deviation).clip(0, 1),
    }
    return {name: values.astype(np.float32) for name, values in maps.items()}


def in_memory(abundance, grid=UTM, names=NAMES):
    area = {"pixels": int(np.isfinite(abundance[0]).sum()), "share": np.nanmean(abundance, (1, 2)).tolist()}
    return xr.Dataset(
        {name: (("endmember", "y", "x"), values) for name, values in maps_of(abundance).items()},
        {"endmember": names, **grid.coordinates()},
        {"grid": grid.to_json(), "area": area},
    )


def on_map(shapes, grid=UTM):
    """From columns and rows."""
    return shapely.transform(shapes, lambda points: np.column_stack(grid.to_map(*points.T)))


def random_plots(truth, count, seed=0, names=NAMES):
    chosen = np.random.default_rng(seed).choice(truth[0].size, count, replace=False)
    rows, columns = np.divmod(chosen, truth.shape[2])
    return pd.DataFrame(
        {"row": rows, "column": columns, **dict(zip(names, truth[:, rows, columns], strict=True))}
    )
