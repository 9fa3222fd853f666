"""What the model makes of whole scenes, awkward ones too."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.model.endmembers.runs import angles_to, run
from tests.model.endmembers.truth import copies, parameters_of, scaled_posterior
from tiledunmix.errors import InputError
from tiledunmix.model.angles import angles, match
from tiledunmix.model.catalogue import restore_fit
from tiledunmix.model.endmembers import settling
from tiledunmix.model.endmembers.discovery import fit_sample
from tiledunmix.model.endmembers.preparation import prepare
from tiledunmix.model.endmembers.search.classical import fcls, nfindr, vca
from tiledunmix.model.endmembers.search.likelihood import log_likelihoods
from tiledunmix.model.options import ModelOptions
from tiledunmix.model.subspace.noise import band_noise, second_moment
from tiledunmix.simulation import simulate

FULL_MIXTURES = {"abundances": "dirichlet", "brightness_sd": 0}


def small(count=3, **recipe):
    return simulate(count, 60, **{"height": 50, "width": 60} | recipe)


@pytest.fixture(scope="module")
def scene():
    return small()


@pytest.fixture(scope="module")
def result(scene):
    return run(scene.values, 3)


def test_a_sparse_scene_is_recovered_and_converges(scene, result):
    assert result.fit.model == "scaled" and result.converged and not result.warnings
    assert angles_to(scene.spectra, result.spectra).max() < 0.3
    truth = scene.abundances.reshape(-1, 3).T
    assert np.abs(result.abundance[match(result.spectra, scene.spectra)] - truth).mean() < 0.01
    np.testing.assert_allclose(result.abundance.sum(axis=0), 1, atol=1e-5)
    assert (result.abundance_lower >= 0).all() and (result.abundance_lower <= result.abundance_upper).all()
    assert np.median(result.rmse) == pytest.approx(scene.noise_sd, rel=0.05)


@pytest.mark.slow
def test_endmembers_keep_their_order_between_seeds(scene, result):
    assert angles(result.spectra, run(scene.values, 3, seed=5).spectra).max() < 0.3


def test_the_record_restores_the_same_sampler(scene, result):
    record = result.fit.to_record()
    record = {key: v if isinstance(v, np.ndarray) else json.loads(json.dumps(v)) for key, v in record.items()}
    np.testing.assert_array_equal(run(scene.values, 3, fit=restore_fit(record)).abundance, result.abundance)


@pytest.mark.parametrize(
    ("recipe", "model"),
    [
        (FULL_MIXTURES | {"max_abundance": 0.8}, "paper"),
        (FULL_MIXTURES | {"concentration": 0.25}, "scaled"),
        (FULL_MIXTURES | {"max_abundance": 0.8, "brightness_sd": 0.1}, "scaled"),
    ],
)
@pytest.mark.slow
def test_auto_takes_the_papers_model_only_where_it_holds(recipe, model):
    scene = small(**recipe)
    result = run(scene.values, 3)
    assert result.fit.model == model
    assert angles_to(scene.spectra, result.spectra).mean() < 0.5


@pytest.mark.slow
def test_auto_does_not_take_clusters_of_full_mixtures_for_pure_materials():
    rng, spectra = np.random.default_rng(0), small(5).spectra
    shares = np.vstack([rng.dirichlet(centre, 500) for centre in 2 + 6 * np.eye(5)])
    values = spectra.T @ shares.T + rng.normal(0, 0.005, (spectra.shape[1], len(shares)))
    assert fit_sample(values, ModelOptions(5, chains=2, sample_size=500)).model == "paper"


@pytest.mark.slow
@pytest.mark.parametrize("start", ["nfindr", "vca"])
def test_the_papers_spectra_stay_non_negative(start):
    spectra = small().spectra.copy()
    spectra[0, 10:30] = 0
    scene = small(spectra=spectra, snr=20, **FULL_MIXTURES)
    fit = run(scene.values, 3, model="paper", start=start).fit
    unclipped = fit.sampler.subspace.spectra(fit.sampler.endmembers(fit.trace))
    assert -1e-9 < unclipped.min() < 1e-3


@pytest.mark.slow
def test_short_or_unsettled_runs_are_not_called_converged(scene, result, monkeypatch):
    short = run(scene.values, 3, sweeps=10, fit=result.fit)
    assert not short.converged and "--sweeps" in short.warnings[0]

    slow = small(snr=45, **FULL_MIXTURES)
    monkeypatch.setattr(settling, "FIRST_ROUND", 20)
    monkeypatch.setattr(settling, "MOST_SWEEPS", 40)
    capped = run(slow.values, 3)
    assert not capped.diagnostics["endmember chain"]["converged"] and "did not agree" in capped.warnings[0]

    swollen = capped.fit.parameters.copy()
    capped.fit.sampler.endmembers(swollen)[:] *= 1.2
    moving = run(slow.values, 3, burn_in=0, sweeps=400, fit=replace(capped.fit, parameters=swollen))
    assert not moving.diagnostics["tiled sweeps"]["converged"] and "--burn-in" in moving.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize("subspace", [None, "mnf", "hysime"])
def test_noisy_bands_do_not_steer(scene, subspace):
    values = scene.values.copy()
    values[20:28] = np.random.default_rng(0).normal(0.05, 1, values[20:28].shape)
    good = np.r_[:20, 28:60]
    spectra = run(values, 3, subspace=subspace).spectra
    if subspace == "hysime":
        # HySime takes its axes before whitening, so the noise leaks into them.
        assert angles_to(scene.spectra[:, good], spectra[:, good]).max() < 3
    else:
        assert angles_to(scene.spectra[:, good], spectra[:, good]).max() < 0.3


@pytest.mark.parametrize("pixels", [3000, 100])
def test_band_noise_is_found_by_regression(pixels):
    rng = np.random.default_rng(0)
    deviations = np.linspace(0.002, 0.006, 200)
    values = simulate(3, 200, snr=200).values[:, :: 19200 // pixels][:, :pixels]
    found = band_noise(second_moment(values + deviations[:, None] * rng.normal(size=values.shape)), pixels)
    assert np.median(found / deviations) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("model", ["auto", "paper"])
@pytest.mark.slow
def test_saturated_pixels_do_not_steer(model):
    scene = small(**FULL_MIXTURES)
    values = scene.values.copy()
    values[:, 10:15] = np.minimum(4 * values[:, 10:15], 1)
    result = run(values, 3, model=model)
    assert angles_to(scene.spectra, result.spectra).max() < 1
    assert result.rmse[10:15].min() > 5 * np.median(result.rmse)


@pytest.mark.parametrize("recipe", [FULL_MIXTURES, {}])
@pytest.mark.slow
def test_data_without_noise_is_unmixed(recipe):
    scene = small(snr=200, **recipe)
    assert angles_to(scene.spectra, run(scene.values, None).spectra).max() < 0.5


@pytest.mark.parametrize(("count", "bands"), [(2, 3), (3, 3), (4, 6)])
def test_few_bands_are_enough(count, bands):
    spectra = 0.1 + 0.5 * np.eye(count, bands)
    scene = simulate(spectra=spectra, height=40, width=40)
    assert angles_to(spectra, run(scene.values, count).spectra).max() < 2


@pytest.mark.slow
def test_known_spectra_are_held_pulled_or_joined_by_found_ones(scene):
    wrong = scene.spectra[:1] * np.linspace(0.95, 1.05, 60)
    known = {"known_names": ("first",), "known_spectra": wrong}
    fixed = run(scene.values, 3, fix_known=True, **known)
    np.testing.assert_allclose(fixed.spectra[:1], wrong, atol=1e-9)
    assert fixed.names == ["first", "endmember 2", "endmember 3"] and not fixed.spectra_sd[0].any()
    assert angles_to(scene.spectra, fixed.spectra)[1:].max() < 2
    assert angles(run(scene.values, 3, **known).spectra[0], scene.spectra[0]) < 0.3
    assert angles(run(scene.values, 3, known_confidence=1e-5, **known).spectra[0], wrong[0]) < 0.3


def test_a_fixed_material_that_the_scene_lacks_gets_nothing(scene):
    spectra = small(4).spectra
    result = run(scene.values, None, known_names=tuple("abcd"), known_spectra=spectra, fix_known=True)
    assert result.converged and result.abundance[3].mean() < 0.002
    assert np.abs(result.abundance[:3] - scene.abundances.reshape(-1, 3).T).mean() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 5, 8])
def test_the_count_is_exact_on_clean_scenes(count):
    assert prepare(simulate(count, snr=30).values, ModelOptions(), None).count == count


@pytest.mark.slow
def test_a_material_that_the_sample_missed_is_noticed_and_found(scene):
    rare, rng = small(4).spectra[3], np.random.default_rng(0)
    shares = rng.uniform(0.4, 1, 30)
    unusual = scene.values[:, :30] * (1 - shares) + rare[:, None] * shares
    unusual += rng.normal(0, scene.noise_sd, unusual.shape)
    options = ModelOptions(chains=2, sample_size=1000)
    fit = fit_sample(scene.values, options)
    assert fit.missed(scene.values[:, :2000]) is None and fit.missed(unusual[:, :5]) is None
    again = fit_sample(scene.values, options, extra=fit.missed(np.hstack([unusual, scene.values[:, :500]])))
    assert len(again.names) == 4 and angles(again.sampler.spectra(again.parameters), rare).min() < 3


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (np.ones((50, 8)), {"n_endmembers": 3}, "8 valid pixels are too few for 3"),
        (np.ones((4, 99)), {"n_endmembers": 5}, "4 usable bands are too few for 5"),
        (np.ones((9, 99)), {}, "the same spectrum"),
        (
            np.ones((9, 99)),
            {"n_endmembers": 2, "known_names": tuple("abc")},
            "3 library spectra are more than 2",
        ),
    ],
)
def test_impossible_requests_are_refused(values, options, words):
    with pytest.raises(InputError, match=words):
        fit_sample(values, ModelOptions(**options))


def test_the_likelihood_that_ranks_modes_matches_quadrature(result):
    endmembers = np.array([[14.0, 2, 1, 0, 0], [8, 9, 0, 0, 0], [3, 1, 3, 0, 0]])
    point, weights = np.array([0.5, 0.45, 0.05]) @ endmembers + 0.5, np.array([0, 3, 1, 2, 0.5, 1, 2, 1.5])
    evidence = scaled_posterior(endmembers, point, 1.5, 0.15, 1.0, weights)[2]
    every_set = np.tile(np.arange(1, 8)[:, None], 400)
    parameters = parameters_of(endmembers, 1.0, 0.15, 1.0, weights).flat()
    estimates = log_likelihoods(result.fit.sampler, copies(point, 400, 1.5), parameters, every_set)
    assert np.exp(estimates).mean() == pytest.approx(evidence, rel=0.01)


@pytest.mark.parametrize("extract", [nfindr, vca])
def test_classical_methods_are_exact_on_clean_pure_pixels(extract):
    scene = small(4, snr=200, brightness_sd=0)
    spectra = scene.values[:, extract(scene.values, 4, np.random.default_rng(0))].T
    abundances = fcls(spectra[match(spectra, scene.spectra)], scene.values)
    np.testing.assert_allclose(abundances, scene.abundances.reshape(-1, 4).T, atol=1e-4)


@pytest.mark.slow
def test_large_scenes_keep_more_sweeps_where_pixels_mix_slowly(result):
    noisy = fit_sample(small(6, snr=20).values, ModelOptions(6, chains=2, sample_size=500, start="nfindr"))
    assert result.fit.default_sweeps(10**7)[1] < noisy.default_sweeps(10**7)[1] <= 300
    assert result.fit.default_sweeps(10**4) == (100, 300)
