"""Pixels of the sample that a run has read anyway, placed on its output: pure ones, and those in doubt."""

import numpy as np

from tiledunmix.grid import Window
from tiledunmix.model.doubts import SAMPLED, Doubt
from tiledunmix.model.interface import Fit
from tiledunmix.model.survey import pure_pixels, survey
from tiledunmix.readers import Sample, Scene
from tiledunmix.results.writers.members import NO_PIXEL, PurePixels


def find_pure_pixels(
    fit: Fit, spectra: np.ndarray, scene: Scene, sample: Sample, groups: np.ndarray | None = None
) -> PurePixels:
    """An endmember that has none is represented by its row of `spectra`.

    `groups` says which endmembers are one material. Its varieties that have no endmember are then sought too.
    """
    abundance = survey(fit, sample.values)
    pure = pure_pixels(abundance)
    if groups is not None:
        from tiledunmix.model.varieties import with_outermost  # Late, since it brings SciPy's optimisers.

        linear = fit.mixing.to_linear
        pure = with_outermost(pure, linear(sample.values), linear(spectra), abundance, groups)
    endmembers, values, places = [], [], []
    for index, own in enumerate(pure):
        values.append(sample.values[:, own].T if own.size else spectra[[index]])
        places.append(_on_output(scene, sample.rows[own], sample.columns[own]) if own.size else [NO_PIXEL])
        endmembers += [index] * len(values[-1])
    return PurePixels(np.array(endmembers), np.vstack(values, dtype=np.float32), np.vstack(places))


def placed(doubts: list[Doubt], scene: Scene, sample: Sample, valid_pixels: int) -> list[Doubt]:
    """Those that list pixels of the sample get their `places`, and their size in the whole scene."""

    def place(doubt: Doubt) -> Doubt:
        details = dict(doubt)
        own = details.pop(SAMPLED)
        return details | {
            "pixels": round(len(own) * valid_pixels / len(sample.rows)),
            "places": _on_output(scene, sample.rows[own], sample.columns[own]).tolist(),
        }

    return [place(doubt) if SAMPLED in doubt else doubt for doubt in doubts]


def _on_output(scene: Scene, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The output's (row, column) under pixels of the canvas; -1 where a swath does not say."""
    places = np.column_stack([rows, columns])
    if scene.placement is None:
        return places
    for index, pixel in enumerate(Window(row, column, 1, 1) for row, column in places.tolist()):
        part = next(part for part in scene.parts if part.window.intersection(pixel))
        source, inside = part.source, part.to_source(pixel)
        if source.swath is None:
            x, y = source.grid.centres(inside)
        elif source.swath.positions is None:
            x = y = np.full((1, 1), np.nan)
        else:
            x, y = source.swath.positions.read(inside)
        places[index] = np.ravel(scene.grid.locate(x, y, source.map_grid.crs))
    return places
