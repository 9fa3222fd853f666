"""Materials that a result lacks: groups of alike pixels among those that its rmse map shows unexplained.

Only the finished map and a few spectra of the scene are read, so it serves every model and size.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tiledunmix.grid import Window
from tiledunmix.model.angles import groups_by_direction, unit
from tiledunmix.model.arithmetic.nonnegative import cone_amounts
from tiledunmix.results.writers.chunks import open_map
from tiledunmix.results.writers.placing import read_window

if TYPE_CHECKING:
    from tiledunmix.model.doubts import Doubt
    from tiledunmix.model.interface import Run
    from tiledunmix.model.mixing import Mixing
    from tiledunmix.readers import Scene
    from tiledunmix.results.writers.target import MapArrays

# The worst pixels show a small group, and an even draw from the rest gives the size of a large one.
_WORST_READ, _OTHERS_READ = 24, 72
_MOST_DECODED, _FEWEST_CHUNKS = 2**24, 8  # pixels, of all the chunks that hold them
# Residuals whose cosine exceeds this point the same way. Noise and glitches do not.
_SAME_DIRECTION = 0.8
_FEWEST_PIXELS, _FEWEST_READ, _MOST_GROUPS = 5, 3, 3
# Pixels are looked at from this many median residuals up.
_SUSPECT = 3.0
# A group is more than variation if it lies this many times as far out as nine in ten ordinary pixels stay
# in the same direction (8 deviations), and by a share of its signal that no calibration explains (2.5°).
_STANDS_CLEAR, _ORDINARY_SHARE, _ORDINARY_READ, _LEAST_MISFIT = 5.0, 0.9, 400, 0.044
# A common group widens that very spread. No material varies by 9° over a hundredth of the scene.
_BEYOND_VARIATION, _COMMON_SHARE = 0.15, 0.01

_PIXEL = np.dtype([("rmse", "f4"), ("lot", "f8"), ("row", "i8"), ("column", "i8")])


def missing_materials(
    scene: Scene,
    sample: np.ndarray,
    spectra: np.ndarray,
    mixing: Mixing,
    area: dict[str, Any],
    residual: dict[str, Any],
    remedy: str,
    maps: MapArrays,
    run: Run,
) -> tuple[list[Doubt], float]:
    """The `missing_material` doubts, and the rmse from which a pixel is unexplained, given those.

    A pixel may be any mixture of `spectra`, which are NaN in bands to ignore.
    """
    median, signal, threshold = residual["median"], residual["signal"], residual["threshold"]
    limit = min(threshold, _SUSPECT * median, max(_BEYOND_VARIATION * signal, 2 * median))
    limit = max(limit, _LEAST_MISFIT * signal / 2)  # That of the darkest pixels, with a margin.
    if len(residual["worst"]) < _FEWEST_PIXELS or residual["worst"][_FEWEST_PIXELS - 1]["rmse"] < limit:
        return [], threshold
    counts, found = zip(*run(partial(_pick_unexplained, maps.store, limit), maps.batches()), strict=True)
    pixels = _picked(np.concatenate(found))
    read = np.flatnonzero(_in_few_chunks(pixels, scene.parts[0].source.pixels.chunks))
    pixels, drawn = pixels[read], read >= _WORST_READ
    weights = np.where(drawn, (sum(counts) - _WORST_READ) / max(drawn.sum(), 1), 1.0)
    values = scene.spectra_at(np.column_stack([pixels["row"], pixels["column"]]))[0].astype(np.float64)
    readable = np.isfinite(values).all(axis=1)
    pixels, weights, values = pixels[readable], weights[readable], values[readable]
    misfits = _misfits(spectra, mixing, values, signal)
    groups = _groups(misfits, weights, pixels["rmse"])
    if not groups:
        return [], threshold
    ordinary = _misfits(spectra, mixing, sample[:, :: -(-sample.shape[1] // _ORDINARY_READ)].T, signal)
    common = _COMMON_SHARE * area["pixels"]
    groups = [g for g in groups if _stands_clear(misfits[g], ordinary, weights[g].sum() >= common)]
    groups, exact = groups[:_MOST_GROUPS], weights.max() <= 1
    # A large group has more pixels than it lists, and may itself have raised the threshold.
    reaches = [np.median(pixels["rmse"][g]) for g in groups if not exact and weights[g].sum() >= common]
    doubts = [
        _doubt(pixels[g], weights[g], values[g], median, exact, remedy) | {"angle": _degrees(misfits[g])}
        for g in groups
    ]
    return doubts, min([threshold, *(max(limit, float(reach) / 2) for reach in reaches)])


def passed_over(own: list[Doubt], missing: list[Doubt], remedy: str) -> list[Doubt]:
    """The small materials among a model's `own` doubts that the rmse has not shown as `missing`.

    A dark one leaves little rmse, and so does one that lies near the others' mixtures.
    """
    shown, doubts = {tuple(place) for doubt in missing for place in doubt["places"]}, []
    for doubt in own:
        places = [place for place in doubt.get("places", ()) if min(place) >= 0][: _WORST_READ + _OTHERS_READ]
        if places and shown.isdisjoint(map(tuple, places)):
            row, column = places[0]
            message = (
                f"About {doubt['pixels']:,} alike pixels, one of them at row {row}, column {column}, stand "
                f"apart from the endmembers' mixtures. The map `unexplained` marks some. {remedy}"
            )
            doubts.append(doubt | {"message": message, "row": row, "column": column, "places": places})
            shown.update(map(tuple, places))
    return doubts


def _picked(pixels: np.ndarray) -> np.ndarray:
    """The worst, in order, and then those with the lowest lots."""
    pixels = pixels[np.lexsort((pixels["lot"], -pixels["rmse"]))]
    others = pixels[_WORST_READ:]
    return np.concatenate([pixels[:_WORST_READ], others[np.argsort(others["lot"])[:_OTHERS_READ]]])


def _in_few_chunks(pixels: np.ndarray, chunks: tuple[int, int]) -> np.ndarray:
    """A pixel costs its whole chunk, so of very large ones only those that hold the most are read."""
    places = np.column_stack([pixels["row"], pixels["column"]]) // chunks
    _, chunk, counts = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    most = max(_MOST_DECODED // (chunks[0] * chunks[1]), _FEWEST_CHUNKS)
    # The chunks of the very worst pixels come first.
    counts[chunk.ravel()[:_FEWEST_PIXELS]] += len(pixels)
    return np.isin(chunk.ravel(), np.argsort(-counts, kind="stable")[:most])


def _pick_unexplained(store: str, limit: float, windows: list[Window]) -> tuple[int, np.ndarray]:
    array, count, picked = open_map(store, "rmse"), 0, np.empty(0, _PIXEL)
    for window in windows:
        rmse = read_window(array, window)
        rows, columns = np.nonzero(rmse >= limit)
        pixels = np.empty(rows.size, _PIXEL)
        pixels["rmse"], pixels["row"] = rmse[rows, columns], rows + window.row
        pixels["column"] = columns + window.column
        # Irrational steps spread the lots evenly, and a pixel's lot does not depend on the windows.
        pixels["lot"] = (pixels["row"] * np.sqrt(2) + pixels["column"] * np.sqrt(3)) % 1
        count, picked = count + rows.size, _picked(np.concatenate([picked, pixels]))
    return count, picked


def _misfits(spectra: np.ndarray, mixing: Mixing, values: np.ndarray, signal: float) -> np.ndarray:
    """What the best mixture leaves of each row, as a share of its own signal and the scene's together."""
    used = np.isfinite(spectra).all(axis=0)
    corners, values = unit(mixing.to_linear(spectra[:, used])), values[:, used].astype(np.float64)
    lengths = np.sqrt(((values**2).sum(axis=1, keepdims=True) + signal**2 * used.sum()) / 2)
    return (values - mixing.from_linear(cone_amounts(corners, mixing.to_linear(values)) @ corners)) / lengths


def _groups(misfits: np.ndarray, weights: np.ndarray, rmse: np.ndarray) -> list[np.ndarray]:
    """Indices, worst first, of the pixels whose misfits point the same way."""

    def merit(alike: np.ndarray) -> np.ndarray:
        enough = (alike.sum(axis=1) >= _FEWEST_READ) & (alike @ weights >= _FEWEST_PIXELS)
        return enough * (alike @ (weights * rmse**2))

    groups = groups_by_direction(misfits, _SAME_DIRECTION, merit)
    return [group[np.argsort(-rmse[group], kind="stable")] for group in groups]


def _stands_clear(misfits: np.ndarray, ordinary: np.ndarray, common: bool) -> bool:
    direction = unit(misfits.mean(axis=0))
    usual = np.quantile(np.abs(ordinary @ direction), _ORDINARY_SHARE)
    needed = np.clip(_STANDS_CLEAR * usual, _LEAST_MISFIT, _BEYOND_VARIATION if common else np.inf)
    return bool(np.sort(misfits @ direction)[-_FEWEST_READ] >= needed)


def _degrees(misfits: np.ndarray) -> float:
    """How far a group's worst pixels lie from every mixture."""
    return float(np.degrees(np.linalg.norm(misfits[:_FEWEST_READ].mean(axis=0))))


def _doubt(
    pixels: np.ndarray, weights: np.ndarray, values: np.ndarray, median: float, exact: bool, remedy: str
) -> Doubt:
    """The pixels come worst first. The worst are the purest, so they give the spectrum."""
    size, (rmse, _, row, column) = round(weights.sum()), pixels[0].tolist()
    message = (
        f"The endmembers do not explain a group of {'' if exact else 'about '}{size:,} alike pixels. The "
        f"worst is at row {row}, column {column}, with an rmse of {rmse:.3g} where the median is "
        f"{median:.3g}. The map `unexplained` marks them. {remedy}"
    )
    return {
        "kind": "missing_material",
        "message": message,
        "pixels": size,
        "row": row,
        "column": column,
        "spectrum": values[:_FEWEST_READ].mean(axis=0).tolist(),
        "places": np.column_stack([pixels["row"], pixels["column"]]).tolist(),
    }
