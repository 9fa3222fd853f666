import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from tiledunmix.results.writers.chunks import open_map

VALUES = np.random.default_rng(0).random((3, 23, 17), np.float32)
VALUES[:, :5, :4] = np.nan  # Zarr stores no chunk for these.
PARTS = st.builds(slice, st.integers(0, 25), st.none() | st.integers(0, 30), st.integers(1, 12))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chunks")
    for order in "CF":
        layout = {"chunks": (2, 5, 4), "fill_value": np.nan, "order": order, "zarr_format": 2}
        zarr.create_array(folder / order, shape=VALUES.shape, dtype="f4", **layout)[:] = VALUES
    return str(folder)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(PARTS, PARTS)
def test_any_part_is_read_as_it_was_stored(store, rows, columns):
    np.testing.assert_array_equal(open_map(store, "C")[..., rows, columns], VALUES[..., rows, columns])


def test_a_map_that_was_stored_again_in_another_layout_is_not_misread(store):
    np.testing.assert_array_equal(open_map(store, "F")[..., :, :], VALUES)
