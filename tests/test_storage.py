import errno
import ntpath
import os
import uuid
from contextlib import nullcontext, suppress
from types import SimpleNamespace

import pytest

from tests.systems import WINDOWS
from tiledunmix import storage
from tiledunmix.errors import InputError


@pytest.fixture(params=["path", "url"])
def folder(request, tmp_path):
    return (
        str(tmp_path / ("a [b]" if WINDOWS else "a [b] *"))
        if request.param == "path"
        else f"memory://{uuid.uuid4().hex}"
    )


def test_files_are_written_listed_and_removed(folder):
    assert storage.names_in(folder) == []
    storage.write_bytes(storage.join(folder, "inner", "b"), b"one", memoryview(b"two"))
    storage.create_exclusively(storage.join(folder, "a"), b"first")
    with pytest.raises(FileExistsError):
        storage.create_exclusively(storage.join(folder, "a"), b"second")
    assert storage.names_in(folder) == ["a", "inner"]
    assert storage.read_bytes(storage.join(folder, "inner", "b")) == b"onetwo"
    assert storage.size_of(folder) == 11
    storage.remove(storage.join(folder, "inner"))
    storage.remove(storage.join(folder, "never there"))
    assert storage.names_in(folder) == ["a"]


def test_a_failed_write_leaves_the_old_file_and_no_scratch(folder):
    location = storage.join(folder, "file")
    storage.write_bytes(location, b"old")
    with pytest.raises(KeyError), storage.staged(location) as scratch:
        scratch.write_bytes(b"half")
        raise KeyError
    assert (storage.names_in(folder), storage.read_bytes(location)) == (["file"], b"old")


def test_removing_a_link_spares_what_it_points_to(tmp_path):
    storage.write_bytes(tmp_path / "real/file", b"kept")
    with suppress(OSError):
        (tmp_path / "link").symlink_to(tmp_path / "real")
    if WINDOWS and not (tmp_path / "link").is_symlink():
        pytest.skip("Wine has no symbolic links, and Windows has them only in developer mode")
    assert storage.names_in(tmp_path / "link") == ["file"]
    storage.remove(tmp_path / "link")
    assert storage.names_in(tmp_path) == ["real"] and storage.names_in(tmp_path / "real") == ["file"]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3://key:se/cret@bucket/a.tif", "s3://bucket/a.tif"),
        ("https://token@host:8443/a.tif?X-Amz-Signature=secret", "https://host:8443/a.tif"),
        ("Cannot open 'https://u:secret@host/a' today", "Cannot open 'https://host/a' today"),
        ("https://host:8443/a@2x.tif", "https://host:8443/a@2x.tif"),
        ("s3://bucket/me@work/a.tif", "s3://bucket/me@work/a.tif"),
        ("/data/me@work/what?.tif", "/data/me@work/what?.tif"),
    ],
)
def test_credentials_are_redacted_and_nothing_else(text, shown):
    assert storage.redact(text) == shown


@pytest.mark.parametrize(("kind", "message"), [("nosuch", "Cannot reach"), ("s3", "holds credentials")])
def test_an_address_that_cannot_work_is_refused_without_its_secret(kind, message):
    with pytest.raises(InputError, match=message) as refusal:
        storage.filesystem(f"{kind}://key:secret@bucket/a")
    assert f"{kind}://bucket/a" in str(refusal.value) and "secret" not in str(refusal.value)


@pytest.mark.parametrize("name", ["out[12]", "out*", "out?"])
@pytest.mark.parametrize("below", [(), ("inner",), ("inner", "file")])
def test_removing_takes_no_name_for_a_pattern(folder, name, below):
    if WINDOWS and not storage.is_remote(folder) and name[-1] in "*?":
        pytest.skip("Windows allows no * or ? in a name")
    for directory in (name, "out1"):
        storage.write_bytes(storage.join(folder, directory, "inner", "file"), b"kept")
    storage.remove(storage.join(folder, name, *below))
    assert not storage.exists(storage.join(folder, name, *below))
    assert storage.read_bytes(storage.join(folder, "out1", "inner", "file")) == b"kept"


@pytest.mark.parametrize(
    ("given", "parts"),
    [
        (r"C:\data\out\..\line.hdr", ("C:/data", "line.hdr")),
        ("file:///C:/line.hdr", ("C:/", "line.hdr")),
        (r"\\server\share\a\line.hdr", ("//server/share/a", "line.hdr")),
    ],
)
def test_windows_paths_are_split_by_slashes_too(given, parts, monkeypatch):
    monkeypatch.setattr(storage, "os", SimpleNamespace(path=ntpath, fspath=os.fspath))
    assert storage.split(given) == parts


@pytest.mark.parametrize(("code", "refused"), [(errno.EINVAL, False), (errno.EIO, True)])
def test_a_flush_that_fails_keeps_the_old_file_unless_the_disk_has_no_flushing(
    code, refused, tmp_path, monkeypatch
):
    def fail(_):
        raise OSError(code, os.strerror(code))

    storage.write_bytes(tmp_path / "file", b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError) if refused else nullcontext():
        storage.write_bytes(tmp_path / "file", b"new")
    assert (tmp_path / "file").read_bytes() == (b"old" if refused else b"new")


def test_a_folder_is_removed_though_each_twin_goes_with_its_file(tmp_path, monkeypatch):
    def with_twin(name, **where):
        unlink(name, **where)
        folder, own = os.path.split(name)
        with suppress(FileNotFoundError):
            unlink(os.path.join(folder, own[2:] if own.startswith("._") else f"._{own}"), **where)  # noqa: PTH118

    for name in ("a", "._a"):
        storage.write_bytes(tmp_path / "folder" / name, b"")
    unlink = os.unlink
    monkeypatch.setattr(os, "unlink", with_twin)
    storage.remove(tmp_path / "folder")
    assert not (tmp_path / "folder").exists()


@pytest.mark.parametrize("name", ["file", ""])
def test_replacing_and_removing_outwait_a_reader_that_windows_lets_block_them(tmp_path, monkeypatch, name):
    def blocked_once(function):
        def call(*arguments, **keywords):
            if function not in blocked:
                blocked.append(function)
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return function(*arguments, **keywords)

        return call

    blocked = []
    monkeypatch.setattr(storage, "_PAUSES", (0,))
    monkeypatch.setattr(os, "replace", blocked_once(os.replace))
    storage.write_bytes(tmp_path / "folder/file", b"new")
    monkeypatch.setattr(os, "unlink", blocked_once(os.unlink))
    storage.remove(tmp_path / "folder" / name)
    assert len(blocked) == 2 and not (tmp_path / "folder" / name).exists()


def test_flushing_leaves_a_file_that_ends_in_ctrl_z_whole(tmp_path):
    storage.write_bytes(tmp_path / "chunk", b"values\x1a")
    storage.make_durable(str(tmp_path))
    assert (tmp_path / "chunk").read_bytes() == b"values\x1a"
