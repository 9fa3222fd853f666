"""The five stages in one process, so that tests of the output need no cluster."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tiledunmix import storage
from tiledunmix.grid import Window, split
from tiledunmix.model.endmembers.discovery import fit_sample
from tiledunmix.model.endmembers.outcome import conclude
from tiledunmix.model.options import ModelOptions
from tiledunmix.readers import ReadOptions, open_scene
from tiledunmix.results.writers.finish import finish_result
from tiledunmix.results.writers.target import create_result
from tiledunmix.simulation import simulate

QUICK = ModelOptions(n_endmembers=3, model="scaled", sample_size=500, chains=2, start="nfindr")
HOSTILE_NAMES = [
    "=1+1",
    "<script>alert(1)</script>",
    "a,b}",
    "../x",
    "$\\frac{$ {{ 7*7 }}",
    "_\"'é\n草",
    "'42",
]


@dataclass
class Tile:
    window: Window
    valid: np.ndarray
    values: np.ndarray


def tiles_of(scene, tile_shape):
    for window in split(Window(0, 0, *scene.shape), tile_shape):
        values = scene.read(window)
        valid = ~np.isnan(values[0])
        if valid.any():
            yield Tile(window, valid, np.ascontiguousarray(values[:, valid]))


def attributes_of(scene, fit, valid, reading):
    return {
        "settings": {"seed": 0, **reading.to_json(), **fit.settings},
        "reading": scene.describe(),
        "pixels": {"valid": valid, "left_out": {"nodata": scene.shape[0] * scene.shape[1] - valid}},
        "timings": {"sample": 1.0},
        "warnings": [],
    }


def unmix_here(cube, output, options, names=None, tile_size=32, sweeps=60, **read_options):
    """Unmix `cube` into `output`, and give the warnings that writing added."""
    reading = ReadOptions(**read_options)
    scene = open_scene(cube, reading)
    fit = fit_sample(scene.sample(options.pixels_wanted, 0).values, options)
    fit = replace(fit, names=names or fit.names)
    sampler, shape = fit.sampler, scene.tile_shape(tile_size)
    target = create_result(output, scene, fit.names, sampler.map_names, shape, storage.join(output, "canvas"))
    tiles = list(tiles_of(scene, shape))
    projected = [sampler.project(tile.values) for tile in tiles]
    states = [sampler.start(pixels, fit.parameters) for pixels in projected]
    burn_in, history = 20, [fit.parameters]
    for sweep in range(burn_in + sweeps):
        keep = sweep >= burn_in
        total = sum(
            sampler.sweep(pixels, state, history[-1], index, sweep, keep)
            for index, (pixels, state) in enumerate(zip(projected, states, strict=True))
        )
        history.append(sampler.draw(history[-1], total, sweep, keep))
    history = np.array(history[:-1])
    for tile, pixels, state in zip(tiles, projected, states, strict=True):
        maps = sampler.maps(pixels, state, history[burn_in:].mean(axis=0))
        target.write_tile(tile.window, tile.valid, maps | {"quicklook": tile.values[target.quicklook_bands]})
    valid = sum(int(tile.valid.sum()) for tile in tiles)
    outcome = conclude(fit, history, burn_in, valid)
    attributes = attributes_of(scene, fit, valid, reading)
    warnings, _ = finish_result(target, scene, fit, outcome, history[burn_in:], attributes)
    storage.remove(storage.join(output, "canvas"))
    return warnings


@cache
def small_fit():
    """A scene, a fit of three endmembers, its history and its outcome, to go with painted maps."""
    scene = open_scene(simulate(endmembers=3, bands=30, height=20, width=20).cube, ReadOptions())
    fit = fit_sample(scene.sample(400, 0).values, QUICK)
    return scene, fit, fit.trace[0], conclude(fit, fit.trace[0], 0, 400)


def position_maps(rows, columns):
    """Maps in which a pixel tells its row and column."""
    abundance = np.stack([rows / 8192, columns / 8192, 1 - (rows + columns) / 8192])
    return {"abundance": abundance, "abundance_sd": abundance / 10, "rmse": np.full(rows.shape, 0.01)}


class Painted:
    """A result whose maps are `paint(rows, columns)` on any grid, wherever `holds_data(rows, columns)`."""

    def __init__(
        self, output, grid, paint=position_maps, holds_data=None, names="abc", tile_shape=(128, 128)
    ):
        scene, self.fit, self.history, outcome = small_fit()
        self.scene = replace(scene, shape=grid.shape, grid=grid)
        self.outcome = _with_endmembers(outcome, list(names))
        map_names = list(paint(np.zeros(1), np.zeros(1)))
        self.target = create_result(output, self.scene, names, map_names, tile_shape, "unused")
        count = 0
        for window in split(grid.window, tile_shape):
            rows, columns = np.mgrid[window.slices]
            valid = np.ones(rows.shape, bool) if holds_data is None else holds_data(rows, columns)
            maps = paint(rows[valid], columns[valid])
            self.target.write_tile(window, valid, maps | {"quicklook": maps["abundance"][[0, 1, -1]]})
            count += int(valid.sum())
        self.attributes = attributes_of(self.scene, self.fit, count, ReadOptions())

    def finish(self, run=map):
        return finish_result(
            self.target, self.scene, self.fit, self.outcome, self.history, self.attributes, run
        )


def _with_endmembers(outcome, names):
    chosen = np.arange(len(names)) % len(outcome.names)

    def traces(group):
        dims, values = group["endmember_coordinates"]
        return group | {"endmember_coordinates": (dims, values[:, :, chosen])}

    return replace(
        outcome,
        names=names,
        spectra=outcome.spectra[chosen] * (1 + np.arange(len(names))[:, None] / 50),
        spectra_sd=outcome.spectra_sd[chosen],
        posterior=traces(outcome.posterior),
        sample_posterior=traces(outcome.sample_posterior),
        scatter=outcome.scatter | {"endmembers": outcome.scatter["endmembers"][chosen]},
    )
