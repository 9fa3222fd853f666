import shutil

import numpy as np
import pytest
import zarr

from tiledunmix.workspace.store import Damaged, WorkStore

ARRAYS = {
    "tile": np.arange(24, dtype=np.float32).reshape(2, 3, 4),
    "transposed": np.arange(6.0).reshape(2, 3).T,
    "mask": np.array([[True, False]]),
    "empty": np.empty(0, np.int64),
    "scalar": np.array(2.5),
    "big_endian": np.arange(3, dtype=">i4"),
}


@pytest.fixture
def store(tmp_path):
    store = WorkStore(str(tmp_path), "stamp")
    store.write_group()
    for name, array in ARRAYS.items():
        store.write(name, array, {"pixels": 7})
    return store


@pytest.mark.parametrize("name", ARRAYS)
def test_arrays_come_back_and_the_zarr_package_reads_them_too(store, tmp_path, name):
    array, attributes = store.read_with_attributes(name)
    assert attributes == {"pixels": 7}
    assert array.flags.writeable and array.shape == ARRAYS[name].shape
    np.testing.assert_array_equal(array, ARRAYS[name])
    np.testing.assert_array_equal(zarr.open_group(tmp_path, mode="r")[name][...], ARRAYS[name])


@pytest.mark.parametrize(
    ("file", "damage"),
    [
        ("c.0.0.0", lambda content: content[:9] + b"\x01" + content[10:]),
        ("c.0.0.0", lambda content: content[:-8]),
        ("c.0.0.0", lambda content: b""),
        ("c.0.0.0", lambda content: bytes(len(content))),
        ("c.0.0.0", None),
        ("zarr.json", lambda content: content.replace(b"[2, 3, 4]", b"[3, 2, 4]")),
        ("zarr.json", lambda content: content.replace(b'"pixels": 7', b'"pixels": 8')),
        ("zarr.json", lambda content: content[:40]),
        ("zarr.json", lambda content: b"[]"),
        ("zarr.json", None),
    ],
)
def test_damage_is_noticed(store, tmp_path, file, damage):
    path = tmp_path / "tile" / file
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(Damaged):
        store.read("tile")


def test_a_sound_array_of_another_tile_or_run_is_noticed(store, tmp_path):
    shutil.copytree(tmp_path / "tile", tmp_path / "other")
    with pytest.raises(Damaged):
        store.read("other")
    with pytest.raises(Damaged):
        WorkStore(store.location, "another stamp").read("tile")


def test_only_a_shared_mapping_changes_the_file(store):
    private, shared = (store.mapping("tile", ARRAYS["tile"], shared) for shared in (False, True))
    private.open()[...] = -1
    shared.open()[...] += 1
    np.testing.assert_array_equal(private.open(), ARRAYS["tile"] + 1)
