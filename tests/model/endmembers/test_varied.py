"""The varied model, on scenes whose materials vary in patches and whose last material is rare."""

import numpy as np
import pytest

from tests.model.endmembers.runs import angles_to, run
from tiledunmix.model.angles import angles, match
from tiledunmix.model.endmembers.discovery import fit_sample
from tiledunmix.model.endmembers.fit import EndmemberFit
from tiledunmix.model.endmembers.preparation import prepare
from tiledunmix.model.options import ModelOptions
from tiledunmix.simulation import built_in_materials, simulate

BRIEF = {"chains": 2, "sample_size": 1000}
SIZE = {"bands": 60, "height": 50, "width": 60, "snr": 40}


@pytest.fixture(scope="module")
def scene():
    return simulate(5, variation=2, rare=1, rare_share=0.006, **SIZE)


@pytest.fixture(scope="module")
def result(scene):
    return run(scene.values, 5)


def as_seen(scene):
    """The true spectra, but the rare material as it is in its one spot."""
    return np.vstack([scene.spectra[:-1], scene.cube[scene.abundances[..., -1] == 1].mean(axis=0)])


def with_library(scene, spectra, count=5):
    names = tuple(map(str, range(len(spectra))))
    fit = fit_sample(scene.values, ModelOptions(count, known_names=names, known_spectra=spectra, **BRIEF))
    return fit.sampler.spectra(fit.parameters)


def test_variation_takes_no_place_from_a_rare_material(scene, result):
    assert result.fit.model == "varied" and result.converged and not result.doubts
    assert angles_to(as_seen(scene), result.spectra).max() < 2


def test_the_intervals_hold_the_materials_that_are_present(scene, result):
    order, truth = match(result.spectra, scene.spectra), scene.abundances.reshape(-1, 5).T
    inside = (result.abundance_lower[order] <= truth + 1e-3) & (truth - 1e-3 <= result.abundance_upper[order])
    assert inside[truth > 0.02].mean() > 0.8
    assert result.abundance_sd.mean() < 0.1


def test_a_pixel_that_looks_pure_is_not_certain_to_be(result):
    pure = result.abundance.max(axis=0) > 0.99
    assert pure.sum() > 20
    assert result.abundance_lower[:, pure].max() < 0.99 and result.abundance_upper[:, pure].min() > 0.001


def test_the_spectra_lie_within_their_deviations(scene, result):
    order = match(result.spectra, scene.spectra)[:-1]
    assert (abs(result.spectra[order] - scene.spectra[:-1]) < 1.645 * result.spectra_sd[order]).mean() > 0.9


def test_the_search_does_not_depend_on_the_seed(scene, result):
    other = fit_sample(scene.values.astype(np.float32), ModelOptions(5, seed=1, **BRIEF))
    assert angles(other.sampler.spectra(other.parameters), result.spectra).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("start", ["nfindr", "vca"])
def test_an_extractor_leads_to_the_same_materials(scene, start):
    fit = fit_sample(scene.values, ModelOptions(5, start=start, **BRIEF))
    assert angles_to(as_seen(scene), fit.sampler.spectra(fit.parameters)).max() < 2


@pytest.mark.slow
def test_a_second_site_takes_no_place_from_a_rare_material():
    """A third of the grass lies 4 degrees from the rest. It leaves far more misfit than 12 pixels can."""
    rng, (grass, soil, paint) = (
        np.random.default_rng(0),
        built_in_materials(0, 60, ("grass", "soil", "blue paint")).spectra,
    )
    bend = np.cos(np.linspace(0, 3 * np.pi, 60))
    sites = np.array([grass * (1 + 0.05 * bend), grass * (1 - 0.05 * bend), soil, 0.7 * soil + 0.3 * paint])
    shares = np.eye(4)[rng.choice(3, (2, 3000))].transpose(1, 2, 0) @ [0.5, 0.5]
    shares[:12] = np.eye(4)[3]
    found = run((shares @ sites).T + rng.normal(0, 0.001, (60, 3000)), 3, model="varied")
    truth = np.array([shares[:, :2].sum(axis=1), *shares.T[2:]])
    order = match(found.spectra, np.array([grass, soil, sites[3]]))
    assert angles(found.spectra[order[2]], sites[3]) < 0.5
    assert np.abs(found.abundance[order] - truth).mean() < 0.01


@pytest.mark.slow
def test_a_small_material_without_a_place_is_named_by_its_pixels():
    scene = simulate(6, variation=1, rare=2, rare_share=0.006, **SIZE)
    fit = fit_sample(scene.values, ModelOptions(5, **BRIEF))
    (left_out,) = (doubt["sampled"] for doubt in fit.doubts if doubt["kind"] == "missing_material")
    assert scene.abundances.reshape(-1, 6)[left_out, 4:].min(axis=0).max() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    "recipe", [{"variation": 2}, {"variation": 0.5, "abundances": "dirichlet", "max_abundance": 0.7}]
)
def test_a_right_library_is_as_good_a_prior_as_when_it_is_fixed(recipe):
    scene = simulate(3, **recipe, **SIZE)
    known = {"known_names": tuple("abc"), "known_spectra": scene.spectra}
    prior, fixed = (
        np.abs(
            run(scene.values, 3, fix_known=fix, **known).abundance - scene.abundances.reshape(-1, 3).T
        ).mean()
        for fix in (False, True)
    )
    assert prior < 1.05 * fixed


def test_the_rmse_is_that_of_the_cubes_own_bands(scene, result):
    fitted = result.spectra.T @ (result.abundance * result.brightness)
    plain = np.sqrt(np.mean((scene.values - fitted) ** 2, axis=0))
    np.testing.assert_allclose(result.rmse, plain, rtol=0.1)


def test_the_count_is_of_distinct_materials(scene):
    sample = prepare(scene.values, ModelOptions(), None)
    assert sample.count == 5 < sample.evidence["significant"]


def test_a_fit_survives_its_record(scene, result):
    restored = EndmemberFit.from_record(result.fit.to_record()).sampler
    np.testing.assert_array_equal(restored.project(scene.values), result.fit.sampler.project(scene.values))
    assert restored.tied_pixels == result.fit.sampler.tied_pixels > 0


def test_more_pixels_do_not_pull_the_endmembers_from_their_members(scene, result):
    larger = run(np.tile(scene.values, 6), 5, burn_in=30, sweeps=20, fit=result.fit)
    assert angles(larger.spectra, result.spectra).max() < 0.3


@pytest.mark.slow
def test_a_place_too_many_raises_a_doubt(scene):
    fit = fit_sample(scene.values, ModelOptions(6, **BRIEF))
    assert "twins" in [doubt["kind"] for doubt in fit.doubts]
    assert angles_to(as_seen(scene), fit.sampler.spectra(fit.parameters))[-1] < 1


@pytest.mark.slow
def test_a_right_library_stays_as_it_is_even_with_a_material_that_is_absent(scene):
    library = built_in_materials(6, 60).spectra
    assert angles(with_library(scene, library, 6), library).max() < 0.3


def test_a_library_in_other_light_is_corrected_and_the_rest_are_found(scene):
    library = scene.spectra[:2] * np.linspace(0.5, 0.8, 60)
    spectra = with_library(scene, library)
    assert (angles(spectra[:2], scene.spectra[:2]) < 0.6 * angles(library, scene.spectra[:2])).all()
    assert np.linalg.norm(spectra[:2], axis=1) == pytest.approx(
        np.linalg.norm(scene.spectra[:2], axis=1), rel=0.1
    )
    assert angles_to(as_seen(scene), spectra).max() < 2


@pytest.mark.slow
def test_a_right_library_is_not_drawn_in_to_pixels_that_are_all_mixed():
    scene = simulate(3, variation=0.5, abundances="dirichlet", max_abundance=0.75, **SIZE)
    assert angles(with_library(scene, scene.spectra, 3), scene.spectra).max() < 0.5


@pytest.mark.slow
def test_without_pure_pixels_the_endmembers_may_lie_outside_the_data():
    scene = simulate(3, variation=0.3, abundances="dirichlet", max_abundance=0.7, **SIZE)
    fit = fit_sample(scene.values, ModelOptions(3, **BRIEF))
    assert fit.model == "scaled" and "too few pixels are pure" in fit.settings["model_reason"]
    assert angles_to(scene.spectra, fit.sampler.spectra(fit.parameters)).max() < 2
    assert "unsupported" in [doubt["kind"] for doubt in fit.doubts]


@pytest.mark.slow
def test_a_place_too_few_leaves_word_of_more(scene):
    fit = fit_sample(scene.values, ModelOptions(4, **BRIEF))
    assert fit.evidence["more_distinct"]


@pytest.mark.parametrize(("count", "bands", "pixels"), [(2, 3, 6), (3, 3, 40), (6, 8, 18), (4, 30, 200)])
def test_tiny_scenes_and_black_pixels_give_finite_answers(count, bands, pixels):
    values = simulate(2, bands, height=1, width=pixels, snr=np.inf).values
    values[:, 0] = 0
    result = run(values, count, burn_in=15, sweeps=20, model="varied")
    assert np.isfinite(result.spectra_sd).all() and np.isfinite(result.abundance_upper).all()


def test_equal_claims_to_too_few_places_raise_a_doubt():
    rng, spectra = np.random.default_rng(0), 0.1 + 0.4 * np.kron(np.eye(5), np.ones(10))
    bends = np.cos(np.outer(np.linspace(0, np.pi, 50), np.arange(6))) @ rng.normal(0, 0.02, (6, 1000))
    values = np.repeat(spectra, 200, axis=0).T * np.exp(bends) + rng.normal(0, 0.001, bends.shape)
    doubts = run(values, 3, burn_in=5, sweeps=50, sample_size=200, chains=1).doubts
    assert [doubt["angle"] > 10 for doubt in doubts if doubt["kind"] == "unstable"] == [True]
