"""Whole runs of the model on one tile, with no cluster."""

from types import SimpleNamespace

import numpy as np

from tiledunmix.model.angles import angles, match
from tiledunmix.model.endmembers.discovery import fit_sample
from tiledunmix.model.endmembers.outcome import conclude
from tiledunmix.model.options import ModelOptions


def run(values, count, burn_in=60, sweeps=100, fit=None, **options):
    values = values.astype(np.float32)
    fit = fit or fit_sample(values, ModelOptions(count, **{"chains": 2, "sample_size": 1000} | options))
    sampler, history = fit.sampler, [fit.parameters]
    projected = sampler.project(values)
    state = sampler.start(projected, fit.parameters)
    for sweep in range(burn_in + sweeps):
        statistics = sampler.sweep(projected, state, history[-1], 0, sweep, sweep >= burn_in)
        history.append(sampler.draw(history[-1], statistics, sweep, sweep >= burn_in))
    history = np.array(history[:-1])
    maps = sampler.maps(projected, state, history[burn_in:].mean(axis=0))
    return SimpleNamespace(fit=fit, **vars(conclude(fit, history, burn_in, values.shape[1])), **maps)


def angles_to(truth, spectra):
    return angles(spectra[match(spectra, truth)], truth)
