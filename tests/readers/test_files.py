"""Paths as patterns, paths on Windows, and file systems that refuse locks."""

import fsspec
import h5py
import numpy as np
import pytest

from tests.readers.builders import positions, values_of, write_emit, write_envi, write_geotiff
from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.formats.rasters import envi
from tiledunmix.readers.formats.rasters.envi_header import Header

CUBE = positions()


@pytest.fixture
def folders(tmp_path):
    """A folder whose name, taken as a pattern, matches its sibling and not itself."""
    for name, label in (("run[1]", 1), ("run1", 2)):
        (tmp_path / name).mkdir()
        write_geotiff(tmp_path / name / "a.tif", positions(label=label))
        write_envi(tmp_path / name / f"{name}.img", positions(label=label))
    return tmp_path


def test_a_folder_that_exists_is_no_pattern(folders, monkeypatch):
    url = f"memory://{folders.name}"
    for path in folders.glob("*/*"):
        fsspec.filesystem("memory").pipe_file(f"{url}/{path.parent.name}/{path.name}", path.read_bytes())
    monkeypatch.chdir(folders / "run[1]")
    for pattern in ("*.tif", folders / "run[1]" / "*.hdr", f"{url}/run[1]/*.tif", f"{url}/run[1]/run[1].hdr"):
        assert np.array_equal(values_of(pattern), CUBE)
    assert len(files.expand(folders / "run*" / "a.tif")) == len(files.expand(f"{url}/run*/a.tif")) == 2


def test_the_twins_that_macos_copied_beside_the_inputs_are_no_inputs(tmp_path):
    content = write_geotiff(tmp_path / "a.tif", CUBE).read_bytes()
    for folder in (tmp_path, f"memory://{tmp_path.name}"):
        storage.write_bytes(storage.join(folder, "a.tif"), content)
        storage.write_bytes(storage.join(folder, "._a.tif"), b"\0\5\x16\7")
        assert storage.names_in(folder) == ["a.tif"]
        assert np.array_equal(values_of(storage.join(folder, "*.tif")), CUBE)


def test_a_missing_file_is_not_sought_in_a_sibling_folder(folders):
    with pytest.raises(InputError, match="does not exist"):
        files.expand(folders / "run[1]" / "run1.hdr")


def test_windows_paths_are_split_at_backslashes(monkeypatch):
    monkeypatch.setattr(files, "_LOCAL_SEPARATORS", "/\\")
    assert files.name_of(r"C:\data\line.hdr") == "line.hdr"
    assert files.without_extension(r"C:\data.v2\line") == r"C:\data.v2\line"
    assert files.split(r"s3://bucket/a\b.tif") == ("s3://bucket/", r"a\b.tif")
    monkeypatch.setattr(files, "first_file", lambda candidates: None)
    monkeypatch.setattr(storage, "names_in", {"C:\\data\\": ["line.hdr", "line.rfl"]}.get)
    assert envi.binary_beside(r"C:\data\line.hdr", Header("line.hdr", {})) == r"C:\data\line.rfl"


def test_hdf5_is_read_where_it_cannot_be_locked(tmp_path):
    fcntl = pytest.importorskip("fcntl", reason="Windows has no advisory locks")
    path = write_emit(tmp_path / "a.nc", CUBE, compression="gzip")
    with path.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        assert np.array_equal(values_of(path), CUBE[..., :3])


@pytest.mark.parametrize("locking", [None, False])
def test_hdf5_is_read_while_the_user_has_it_open(tmp_path, locking):
    path = write_emit(tmp_path / "a.nc", CUBE, compression="gzip")
    with h5py.File(path, locking=locking):
        assert np.array_equal(values_of(path), CUBE[..., :3])
