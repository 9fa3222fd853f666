import numpy as np

from tests.postprocessing.painted import maps_of
from tiledunmix.postprocessing.calibration_fit import fit_calibration
from tiledunmix.postprocessing.comparison import figures_of


def mixtures(count, seed, weights=(1, 1, 1), noise=0.0):
    """The truth, and what a map makes of it."""
    rng = np.random.default_rng(seed)
    truth = rng.dirichlet([1, 1, 1], count).T
    amounts = truth / np.array(weights)[:, None] * np.exp(noise * rng.standard_normal(truth.shape))
    return truth, amounts / amounts.sum(axis=0)


def test_eight_weighed_samples_turn_cross_sections_into_mass():
    truth, mapped = mixtures(8, 0, (1, 3, 10))
    judged = fit_calibration(maps_of(mapped, 0.002), truth)
    assert judged.corrects and figures_of(judged.held_out, truth)["rmse"] < 0.001
    weights = np.array(judged.calibration.weights)
    np.testing.assert_allclose(weights / weights[0], (1, 3, 10), rtol=0.01)


def test_intervals_hold_on_other_plots_though_one_endmember_alone_is_known():
    held = []
    for seed in range(12):
        truth, mapped = mixtures(1040, seed, (0.3, 1, 1), 0.4)
        truth[1:] = np.nan
        calibration = fit_calibration(maps_of(mapped[:, :40]), truth[:, :40]).calibration
        assert calibration.weights[1:] == (1, 1) and min(calibration.scatter) > 0
        held.append(figures_of(calibration.maps(maps_of(mapped[:, 40:])), truth[:, 40:])["covered"])
    assert abs(np.mean(held) - 0.9) < 4 * np.std(held, ddof=1) / np.sqrt(len(held))


def test_a_map_that_is_right_is_left_alone():
    truth, _ = mixtures(40, 0)
    assert fit_calibration(maps_of(truth), truth).calibration is None


def test_intervals_that_are_too_narrow_are_widened_about_the_same_fractions():
    truth, mapped = mixtures(20, 0, noise=0.1)
    # Each plot has a twin with the opposite error, so no correction can gain.
    truth, mapped = np.hstack([truth, 2 * mapped - truth]), np.hstack([mapped, mapped])
    judged = fit_calibration(maps_of(mapped, 0.001), truth)
    assert not judged.corrects and judged.calibration.weights == (1, 1, 1)
    assert figures_of(judged.held_out, truth)["covered"] > 0.9 - 3 * np.sqrt(0.9 * 0.1 / 20)
