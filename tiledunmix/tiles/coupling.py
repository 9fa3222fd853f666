"""Which tiles take part in every sweep's reduction, when a scene has more pixels than need to."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from tiledunmix.model.interface import Fit
from tiledunmix.model.survey import survey
from tiledunmix.readers import Sample
from tiledunmix.tiles.tiling import Tiling

# More pixels would move the endmembers by nothing that a map could show, and a streamed pixel costs less.
DEFAULT_COUPLED_PIXELS = 500_000
# A whole flight line. By default, so many are searched for a material that the sample missed.
SEARCHED_PIXELS = 5_000_000
# Steps of the R2 sequence: the tiles below any threshold of it are evenly spread over the canvas.
_COLUMN_STEP, _ROW_STEP = 0.7548776662466927, 0.5698402909980532
# A pixel is rich in a material if it has this share of the most that any has.
_RICH = 0.5
# The coupled tiles must hold this many of the sample's rich pixels, and this much of their due share.
_FEWEST_RICH, _LEAST_OF_SHARE = 20, 0.5
# For each material, at most this share of further tiles is coupled, and two in any case.
_MOST_ADDED = 0.1


def coupled_limit(option: int | str | None) -> float:
    return math.inf if option == "all" else int(option or DEFAULT_COUPLED_PIXELS)


def searched_limit(option: int | str | None) -> float:
    return SEARCHED_PIXELS if option is None else coupled_limit(option)


def spread_order(tiling: Tiling, tiles: Sequence[int], seed: int) -> list[int]:
    """An order whose every beginning is spread over the whole."""
    rows, columns = np.divmod(tiles, tiling.across)
    ranks = (np.random.default_rng(seed).random() + rows * _ROW_STEP + columns * _COLUMN_STEP) % 1
    return [tiles[place] for place in np.argsort(ranks, kind="stable")]


def tiles_of_rare_materials(fit: Fit, sample: Sample, tiling: Tiling, coupled: Collection[int]) -> list[int]:
    """Further tiles to couple. An endmember that no coupled pixel holds would wander off with its prior."""
    homes = sample.rows // tiling.tile_shape[0] * tiling.across + sample.columns // tiling.tile_shape[1]
    share, most = np.isin(homes, list(coupled)).mean(), max(round(_MOST_ADDED * len(coupled)), 2)
    added: list[int] = []
    for abundance in survey(fit, sample.values):
        rich = homes[abundance >= _RICH * abundance.max()]
        held = np.isin(rich, [*coupled, *added])
        lacking = max(_FEWEST_RICH, _LEAST_OF_SHARE * share * rich.size) - held.sum()
        tiles, counts = np.unique(rich[~held], return_counts=True)
        richest = np.argsort(-counts, kind="stable")[:most]
        added += tiles[richest][np.cumsum(counts[richest]) - counts[richest] < lacking].tolist()
    return added
