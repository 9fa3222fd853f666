import numpy as np

from tiledunmix.results.writers.rounding import rounded


def test_rounding_stays_far_below_the_deviation_and_keeps_every_order():
    rng = np.random.default_rng(0)
    mean = rng.choice([0, 1e-6, 0.3, 0.99999, 1], 20_000) * rng.choice([1, 0.9999, 0.7], 20_000)
    deviation = 10 ** rng.uniform(-9, -0.3, mean.size) * (rng.random(mean.size) < 0.9)
    reach = rng.choice([-0.01, 0, 0.001, 1.6], (2, mean.size)) * deviation
    lower, upper = np.clip([mean - reach[0], mean + reach[1]], 0, 1)
    names = ("abundance", "abundance_sd", "abundance_lower", "abundance_upper")
    before = dict(zip(names, np.float32([mean, deviation, lower, upper]), strict=True))
    after = rounded(before)

    np.testing.assert_array_equal(after["abundance"], before["abundance"])
    np.testing.assert_allclose(after["abundance_sd"], deviation, rtol=0.004)
    assert not (after["abundance_sd"].view(np.uint32) & 0xFFFF).any()
    for name, holds in (("abundance_lower", np.less_equal), ("abundance_upper", np.greater_equal)):
        assert (np.abs(after[name] - before[name]) <= deviation / 60 + 2e-7).all()
        assert (after[name] != before[name]).mean() > 0.1
        assert after[name].min() == 0 and after[name].max() == 1
        assert (after[name][before[name] == 0] == 0).all()
        np.testing.assert_array_equal(*(holds(maps[name], before["abundance"]) for maps in (before, after)))
