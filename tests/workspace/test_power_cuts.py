"""A run on a disk that forgets whatever was not flushed, cut off at each of its commits and removals."""

import os
import stat
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.runs import TOTAL, assert_identical, run
from tiledunmix import storage
from tiledunmix.results.writers.names import is_finished
from tiledunmix.workspace.checkpoints import read_plan

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="Needs /proc")]


class Disk:
    """Remembers what each flush made safe, by inode."""

    def __init__(self):
        self._safe, self._held = {}, []

    def fsync(self, descriptor):
        self._held.append(os.dup(descriptor))  # So that no other file is given its inode.
        path, found = Path(f"/proc/self/fd/{descriptor}"), os.fstat(descriptor)
        self._safe[found.st_ino] = inodes_in(path) if stat.S_ISDIR(found.st_mode) else path.read_bytes()

    def after_a_cut(self, folder, names_survive):
        """The files that are left. Removals always reach the disk; other changes of names may not."""
        present, files = inodes_in(folder), {}
        names = present if names_survive else self._safe.get(folder.stat().st_ino, {})
        for name in names.keys() & present.keys():
            if (folder / name).is_dir():
                inner = self.after_a_cut(folder / name, names_survive)
                files |= {f"{name}/{path}": content for path, content in inner.items()}
            elif not name.startswith(".tiledunmix-"):  # An empty lock would only cost the test a wait.
                files[name] = self._safe.get(names[name], b"")
        return files

    def close(self):
        for descriptor in self._held:
            os.close(descriptor)


def inodes_in(folder):
    return {entry.name: entry.inode() for entry in os.scandir(folder)}


@pytest.fixture(scope="module")
def cuts(scene, two_workers, tmp_path_factory):
    """What both kinds of disk would hold, by the file that had just been written or removed."""
    disk, output, found = Disk(), tmp_path_factory.mktemp("powered"), {}

    def cut_after(location, *endings):
        if str(location).endswith(endings):
            name = Path(location).relative_to(output).as_posix()
            if name == "work.zarr/zarr.json":
                plan = read_plan(str(output / "work.zarr"))
                name = plan and (f"sweep {plan.sweep}" if plan.tiles else "fit")
            found[name] = [disk.after_a_cut(output, names_survive) for names_survive in (True, False)]

    def cutting_after(action, *endings):
        def act(location, *arguments, **keywords):
            action(location, *arguments, **keywords)
            cut_after(location, *endings)

        return act

    @contextmanager
    def staged_and_cut(location, *arguments, staged=storage.staged, **keywords):
        with staged(location, *arguments, **keywords) as path:
            yield path
        cut_after(location, ".html")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", disk.fsync)
        written = cutting_after(storage.write_bytes, "work.zarr/zarr.json", "result.zarr/.zgroup")
        patch.setattr(storage, "write_bytes", written)
        patch.setattr(storage, "staged", staged_and_cut)
        patch.setattr(storage, "remove", cutting_after(storage.remove, "checkpoint-5", "work.zarr"))
        run(scene, output, two_workers, checkpoint_seconds=0)
    disk.close()
    return found


def restore(files, folder):
    for name, content in files.items():
        storage.write_bytes(folder / name, content, durable=False)
    return folder


@pytest.mark.parametrize(
    ("moment", "resumed_from"),
    [
        ("fit", "the projection"),
        ("sweep 0", "sweep 0 of"),
        ("work.zarr/checkpoint-5", "sweep 6 of"),
        ("report.html", f"sweep {TOTAL} of"),
    ],
)
@pytest.mark.parametrize("disk", [0, 1])
def test_nothing_committed_is_lost(cuts, moment, resumed_from, disk, scene, two_workers, unbroken, tmp_path):
    notices = run(scene, restore(cuts[moment][disk], tmp_path), two_workers)
    assert f"from {resumed_from}" in notices and "damaged" not in notices
    assert_identical(tmp_path, unbroken)


@pytest.mark.parametrize("moment", ["result.zarr/.zgroup", "work.zarr"])
@pytest.mark.parametrize("disk", [0, 1])
def test_a_result_is_whole_once_it_is_sealed(cuts, moment, disk, unbroken, tmp_path):
    assert is_finished(restore(cuts[moment][disk], tmp_path))
    assert_identical(tmp_path, unbroken)
    for path in filter(Path.is_file, unbroken.iterdir()):
        assert (tmp_path / path.name).stat().st_size > 0.9 * path.stat().st_size
