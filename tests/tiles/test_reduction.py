import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tiledunmix.tiles.reduction import TreeSum


def summed(terms, groups):
    total = TreeSum()
    for group in groups:
        part = TreeSum()
        for index in group:
            part.add(int(index), terms[index])
        total.merge(part)
    return total


@settings(derandomize=True, deadline=None, max_examples=60)
@given(count=st.integers(1, 200), workers=st.integers(1, 9), seed=st.integers(0, 1000))
def test_the_sum_has_the_same_bits_however_the_tiles_are_shared(count, workers, seed):
    rng = np.random.default_rng(seed)
    terms = rng.random((count, 5)) * 10.0 ** rng.integers(-8, 8, (count, 5))
    shuffled = summed(terms, np.array_split(rng.permutation(count), workers)).total(count)
    np.testing.assert_array_equal(shuffled, summed(terms, [range(count)]).total(count))
    np.testing.assert_allclose(shuffled, [math.fsum(column) for column in terms.T], rtol=1e-14)


def test_a_run_of_tiles_travels_as_a_few_terms():
    assert len(summed(np.ones((1000, 1)), [range(333, 1000)])) <= 2 * math.log2(1000)


@pytest.mark.parametrize(
    "groups", [[range(6)], [range(1, 7)], [range(7), [2]], [range(7), [6]], [range(7)] * 2]
)
def test_a_tile_left_out_or_counted_twice_is_never_summed(groups):
    with pytest.raises(AssertionError, match="counted twice"):
        summed(np.ones((7, 1)), groups).total(7)
