import numpy as np

from tiledunmix.model.survey import pure_pixels
from tiledunmix.model.varieties import with_outermost
from tiledunmix.simulation import built_in_materials


def test_a_variety_without_an_endmember_joins_its_material_and_a_stranger_does_not():
    rng, (*spectra, stranger) = np.random.default_rng(0), built_in_materials(4, 60).spectra
    spectra = np.array(spectra)
    abundance = rng.dirichlet([1, 1, 1], 4000).T
    abundance[:, :20] = [[0.1], [0.8], [0.1]]  # As a fit would misread the first twenty.
    values = spectra.T @ abundance
    values[:, :10] = (spectra[1] * (1 + 0.06 * np.sin(np.arange(60) / 3)))[:, None]
    values[:, 10:20] = stranger[:, None]
    values += 1e-4 * rng.standard_normal(values.shape)

    pure = pure_pixels(abundance)
    members = with_outermost(pure, values, spectra, abundance, np.array([0, 1, 1]))

    assert all(set(before) <= set(after) for before, after in zip(pure, members, strict=True))
    assert pure[1].min() >= 20 and members[1].min() < 10
    assert not any(set(own) & set(range(10, 20)) for own in members)


def test_an_endmember_short_of_pure_pixels_takes_its_purest_and_one_without_any_takes_none():
    abundance = np.array([np.linspace(0.5, 1, 101), np.linspace(0.5, 0.95, 101), np.linspace(0, 0.8, 101)])
    assert [own.tolist() for own in pure_pixels(abundance + 1e-9)] == [
        [*range(94, 101)],
        [*range(96, 101)],
        [],
    ]
