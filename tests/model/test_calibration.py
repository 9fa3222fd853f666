import json

import numpy as np
import pytest

from tiledunmix.model.calibration import Calibration

STRONG = Calibration((0.1, 1.0, 6.0), 0.6, (0.2, 0.0, 0.05))


def summarised(draws):
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    maps = {
        "abundance": draws.mean(axis=0, dtype=float),
        "abundance_sd": draws.std(axis=0),
        "abundance_lower": lower,
        "abundance_upper": upper,
        "rmse": np.ones(draws.shape[2]),
    }
    return {name: values.astype(np.float32) for name, values in maps.items()}


@pytest.fixture(scope="module")
def draws():
    """Of mixed pixels, and last of a pure one."""
    rng = np.random.default_rng(0)
    mixed = [rng.dirichlet(200 * mean, 4000) for mean in 0.1 + 0.7 * rng.dirichlet([1, 1, 1], 20)]
    return np.stack([*mixed, np.tile([0.0, 1, 0], (4000, 1))], axis=2).astype(np.float32)


def test_corrected_maps_are_fractions_with_ordered_bounds(draws):
    before = summarised(draws)
    maps = STRONG.maps(before)
    np.testing.assert_allclose(maps["abundance"].sum(axis=0), 1, atol=1e-6)
    ordered = [0, maps["abundance_lower"], maps["abundance"], maps["abundance_upper"], 1]
    assert all(np.all(low <= high) for low, high in zip(ordered, ordered[1:], strict=False))
    assert (maps["abundance_sd"] <= 0.5).all() and maps["rmse"] is before["rmse"]
    alone = STRONG.maps({name: values[..., 3:4] for name, values in before.items()})
    for name, values in alone.items():
        np.testing.assert_array_equal(values, maps[name][..., 3:4])


def test_no_change_changes_nothing(draws):
    before = summarised(draws)
    for name, values in Calibration((1, 1, 1), 1, (0, 0, 0)).maps(before).items():
        np.testing.assert_allclose(values, before[name], atol=1e-6)


def test_draws_have_the_mean_of_the_maps(draws):
    corrected = STRONG.draws(draws)
    np.testing.assert_allclose(corrected.sum(axis=1), 1, atol=1e-6)
    error = corrected.std(axis=0) / np.sqrt(len(draws))
    mean = STRONG.maps(summarised(draws))["abundance"]
    assert (np.abs(corrected.mean(axis=0, dtype=float) - mean) <= 4.5 * error + 1e-6).all()


def test_a_record_is_json_and_gives_the_calibration_back():
    assert Calibration.from_record(json.loads(json.dumps(STRONG.to_record()))) == STRONG
