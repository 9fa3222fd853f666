"""Fitting a table and unmixing its rows in this process, with no cluster and no files."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from tiledunmix.model.catalogue import fit_sample
from tiledunmix.model.interface import Fit
from tiledunmix.model.mixing import Linear
from tiledunmix.model.nonlinearity import nonlinear
from tiledunmix.model.rowwise import maps_of_each
from tiledunmix.pipeline.known_spectra import Libraries
from tiledunmix.pipeline.reflectance import check_reflectance
from tiledunmix.readers import Scene
from tiledunmix.settings import Settings

if TYPE_CHECKING:
    from tiledunmix.pipeline.like import Like

_ROWS_IN_A_TASK = 8192


@dataclass(frozen=True)
class LocalFit:
    fit: Fit
    history: np.ndarray  # the parameters of each sweep
    burn_in: int
    spectra: np.ndarray
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def learned(cls, scene: Scene, settings: Settings) -> "LocalFit":
        """From a sample of the scene, which is all of a small one."""
        libraries = Libraries(scene, settings)
        values = scene.sample(settings.model_options().pixels_wanted, settings.seed).values
        options, _ = libraries.model_options(values)
        cautions = check_reflectance(scene, values, options)
        with threadpool_limits(1):
            fit = fit_sample(values, options, map, lambda _: None)
            burn_in, kept = fit.default_sweeps(count := values.shape[1])
            burn_in = burn_in if settings.burn_in is None else settings.burn_in
            history = _chain(fit, values, burn_in, settings.sweeps or kept)
            outcome = fit.conclude(history, burn_in, count)
        mixable = outcome.spectra if outcome.mixable is None else outcome.mixable
        doubts = outcome.doubts + (
            nonlinear(values, mixable, count) if isinstance(fit.mixing, Linear) else []
        )
        cautions += [*outcome.warnings, *(doubt["message"] for doubt in doubts if "message" in doubt)]
        names, _ = libraries.name(outcome.names, outcome.spectra, lambda _: None)
        return cls(fit.renamed(names), history, burn_in, outcome.spectra, cautions)

    @classmethod
    def reused(cls, like: "Like", scene: Scene, settings: Settings) -> "LocalFit":
        band_map, _ = like.band_map(scene, scene.sample(settings.model_options().pixels_wanted, 0).values)
        burn_in = like.result.attrs["settings"]["burn_in"] if settings.burn_in is None else settings.burn_in
        history = like.stored.history(burn_in, settings.sweeps or len(like.stored.kept))
        fit = like.stored.reused.carried(band_map, settings.seed)
        return cls(fit, history, burn_in, band_map.to_scene(like.result.spectra.values))

    def maps(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """For (sample, band) values, with the samples along each map's last axis."""

        def unmix(start: int) -> dict[str, np.ndarray]:
            values = rows[start : start + _ROWS_IN_A_TASK].T
            return maps_of_each(self.fit.sampler, values, self.history, self.burn_in)

        with threadpool_limits(1), ThreadPoolExecutor(os.cpu_count()) as pool:
            parts = list(pool.map(unmix, range(0, len(rows), _ROWS_IN_A_TASK)))
        return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def _chain(fit: Fit, values: np.ndarray, burn_in: int, kept: int) -> np.ndarray:
    """The tiled sweeps, of one tile."""
    sampler, history = fit.sampler, [fit.parameters]
    projected = sampler.project(values)
    state = sampler.start(projected, fit.parameters)
    for sweep in range(burn_in + kept - 1):
        statistics = sampler.sweep(projected, state, history[-1], 0, sweep, sweep >= burn_in)
        history.append(sampler.draw(history[-1], statistics, sweep, sweep >= burn_in))
    return sampler.detached(np.array(history))
