"""Default runs through `unmix`, held to the figures that the product promises. One seed each."""

import numpy as np
import pytest

import tiledunmix
from benchmarks.accuracy_scenes import (
    MEASURED,
    area_error,
    coverage,
    errors,
    paper_scene,
    real_scene,
    simulated_scene,
)
from tiledunmix.model.angles import angles, match
from tiledunmix.simulation import built_in_materials

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("current_client"),
    pytest.mark.filterwarnings("ignore::tiledunmix.UnmixingWarning"),
]


def unmixed(scene, **options):
    result = tiledunmix.unmix(scene.cube, len(scene.spectra), quiet=True, **options)
    return result, errors(scene, result.spectra.values, result.abundance.values)


# These references are other algorithms' outputs, with one spectrum for each material. `scaled` agrees with
# them best. The default takes a material's varieties for pure, which gains where the truth was measured.
@pytest.mark.parametrize(
    ("name", "model", "angle", "rmse"),
    [
        ("samson", "scaled", 1.66, 0.043),
        ("moffett", "scaled", 5.5, 0.055),
        ("jasper", "auto", 2.83, 0.068),
        ("samson", "auto", 1.66, 0.08),
        ("moffett", "auto", 7.9, 0.087),
    ],
)
def test_real_scenes(data_folder, name, model, angle, rmse):
    result, score = unmixed(real_scene(data_folder, name), model=model)
    assert score["angle"].mean() <= angle and score["rmse"] <= rmse
    assert result.attrs["converged"]


@pytest.mark.parametrize("case", [("no pure", 3, 40), ("dirichlet", 5, 30)])
def test_intervals_cover_on_simulated_scenes(data_folder, case):
    scene = simulated_scene(data_folder, *case, seed=0)
    result, score = unmixed(scene)
    assert score["angle"].mean() < 0.5
    assert 0.85 <= coverage(scene, result)[0] <= 0.95 and coverage(scene, result)[2] >= 0.8
    assert result.attrs["converged"] and not result.attrs["doubts"]


@pytest.mark.parametrize(
    ("options", "error"),
    [({}, 0.4), ({"library": "hysu_image.csv"}, 0.26), ({"library": "hysu_field.csv"}, 0.9)],
)
def test_the_areas_of_hysus_targets(data_folder, options, error):
    scene, options = (
        real_scene(data_folder, "hysu"),
        {k: data_folder / "libraries" / v for k, v in options.items()},
    )
    result = tiledunmix.unmix(data_folder / "scenes" / "hysu.hdr", quiet=True, **options)
    spectra = result.spectra.values
    assert len(spectra) == 6 and angles(spectra[match(spectra, scene.spectra)], scene.spectra).mean() < 2.5
    assert area_error(data_folder, scene, spectra, result.abundance.values) <= error
    assert not result.attrs["doubts"]


def test_too_few_endmembers_on_hysu_raise_a_doubt_that_points_at_a_target(data_folder):
    doubt = tiledunmix.unmix(data_folder / "scenes" / "hysu.hdr", 4, quiet=True).attrs["doubts"][0]
    targets = np.load(data_folder / "scenes" / "hysu_reference.npz")["targets"]
    assert doubt["kind"] == "missing_material" and targets[doubt["row"], doubt["column"]].any()


def test_a_doubt_points_at_a_target_among_roads_and_trees_too(data_folder):
    doubts = tiledunmix.unmix(data_folder / "scenes" / "hysu_wide.hdr", 4, quiet=True).attrs["doubts"]
    targets = np.load(data_folder / "scenes" / "hysu_wide_reference.npz")["targets"]
    assert any(targets[doubt["row"], doubt["column"]].any() for doubt in doubts if "row" in doubt)


@pytest.mark.parametrize(("name", "most"), list(zip(MEASURED, [0.08, 0.18, 0.6], strict=True)))
def test_scenes_with_measured_truth(data_folder, name, most):
    make, count, score = MEASURED[name]
    result = tiledunmix.unmix((scene := make(data_folder)).cube, count, quiet=True)
    assert score(data_folder, scene, result.spectra.values, result.abundance.values) <= most


def test_chains_agree_where_the_faces_are_sharp(data_folder):
    assert unmixed(simulated_scene(data_folder, "no pure", 5, 45, seed=1))[0].attrs["converged"]


def test_presence_is_calibrated(data_folder):
    scene = simulated_scene(data_folder, "zeros", 5, 30, seed=0)
    result, _ = unmixed(scene)
    stated = result.presence.values[match(result.spectra.values, scene.spectra)].ravel()
    for low, high in [(0.02, 0.2), (0.2, 0.5), (0.5, 0.9)]:
        inside = (low < stated) & (stated <= high)
        error = np.sqrt((stated[inside] * (1 - stated[inside])).sum()) / inside.sum()
        assert abs((scene.abundances.ravel()[inside] > 0).mean() - stated[inside].mean()) < 5 * error


def test_the_papers_scene_gives_the_papers_angles(data_folder):
    _, score = unmixed(paper_scene(data_folder, 3, 15, seed=0), model="paper")
    assert (10 * np.radians(score["angle"]) < 1.4 * np.array([0.15, 0.92, 0.12])).all()


def test_twelve_endmembers(data_folder):
    _, score = unmixed(simulated_scene(data_folder, "zeros", 12, 35, seed=0), chains=2, sample_size=2500)
    assert score["angle"].mean() < 0.5 and score["rmse"] < 0.02


def test_a_material_in_a_thousandth_of_a_million_pixels_is_found():
    rng, spectra = np.random.default_rng(0), built_in_materials(4, 40).spectra.astype(np.float32)
    shares = np.zeros((1000, 1000, 4), np.float32)
    shares[..., :3] = rng.dirichlet([0.5] * 3, (1000, 1000))
    patch = np.s_[500:525, 300:340]
    shares[patch] *= (1 - (rare := rng.uniform(0.3, 1, (25, 40))))[..., None]
    shares[..., 3][patch] = rare
    cube = shares @ spectra + 0.004 * rng.standard_normal((1000, 1000, 40), np.float32)
    result = tiledunmix.unmix(cube, chains=2, burn_in=10, sweeps=10, quiet=True)
    apart = angles(result.spectra.values, spectra[3])
    assert len(apart) == 4 and apart.min() < 2
    found = result.abundance.values[apart.argmin()]
    assert np.corrcoef(found[patch].ravel(), rare.ravel())[0, 1] > 0.99 and found[:500].mean() < 0.002


@pytest.mark.parametrize("count", [None, 6])
def test_hysu_with_a_third_of_its_bands_does_not_pass_for_a_clean_scene(data_folder, count):
    scene = real_scene(data_folder, "hysu")
    spectra = tiledunmix.unmix(scene.cube[..., ::3], count or "auto", quiet=True).spectra.values
    assert len(spectra) == 6 and angles(spectra[:, None], scene.spectra[:, ::3]).min(axis=0).max() < 3.5
