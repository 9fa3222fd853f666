"""Made-up powders, by Hapke's law as the textbooks write it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from tiledunmix.simulation import built_in_materials

MINERALS = built_in_materials(3, 60, ("olivine", "pyroxene", "gypsum"))


def reflectance(albedo, incidence=30, emission=0):
    incident, emitted = np.cos(np.radians([incidence, emission]))

    def chandrasekhar(cosine):
        return (1 + 2 * cosine) / (1 + 2 * cosine * np.sqrt(1 - albedo))

    return albedo / 4 / (incident + emitted) * chandrasekhar(incident) * chandrasekhar(emitted)


def albedo_of(values, *angles):
    return np.vectorize(lambda value: brentq(lambda albedo: reflectance(albedo, *angles) - value, 0, 1))(
        values
    )


def powders(count, weights=(1, 1, 1), angles=(30, 0), intimate=True, noise=0.001, seed=0):
    """`weights` are each mineral's mass for a unit of cross-section."""
    rng, names = (
        np.random.default_rng(seed),
        pd.Index([f"mix {number}" for number in range(count)], name="sample"),
    )
    area = rng.dirichlet([1, 1, 1], count)
    clean = (
        reflectance(area @ albedo_of(MINERALS.spectra, *angles), *angles)
        if intimate
        else area @ MINERALS.spectra
    )
    wavelength = MINERALS.wavelength.round(2)
    return SimpleNamespace(
        spectra=pd.DataFrame(clean + rng.normal(0, noise, clean.shape), names, wavelength),
        pure=pd.DataFrame(MINERALS.spectra, list(MINERALS.names), wavelength),
        area=area,
        mass=pd.DataFrame(area * weights / (area @ weights)[:, None], names, list(MINERALS.names)),
    )
