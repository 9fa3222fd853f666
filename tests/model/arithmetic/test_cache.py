"""Kernels of a small package that uses the real cache. Each import of it stands for a new process."""

import importlib
import os
import pkgutil
import shutil
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from tiledunmix.model import arithmetic

HEAD = "from toy.model.arithmetic.compiled import inlined, scalar\n"
MODULES = {
    "constants": "STEP = 1\n",
    "inner": HEAD + "from toy import (\n    constants,\n)\n@inlined\ndef add(x): return x + constants.STEP\n",
    "outer": HEAD + "from .inner import add\n@scalar\ndef kernel(x): return 10 * add(x)\n",
    "unrelated": HEAD + "@scalar\ndef first(pair): return pair.first\n",
}


class Toy:
    def __init__(self, folder, monkeypatch):
        self.package, self._monkeypatch = folder / "toy", monkeypatch
        (self.package / "model/arithmetic").mkdir(parents=True)
        for name in ("cache.py", "compiled.py", "sources.py"):
            text = Path(arithmetic.__file__).with_name(name).read_text()
            (self.package / "model/arithmetic" / name).write_text(text.replace("from tiledunmix", "from toy"))
        for name, text in (MODULES | {"__init__": ""}).items():
            (self.package / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.package / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))

    def load(self, name="outer"):
        forget_toy()
        self._monkeypatch.syspath_prepend(self.package.parent)
        return importlib.import_module(f"toy.{name}")

    def call(self):
        """The kernel's answer, and whether it had to be compiled."""
        kernel = self.load().kernel
        return kernel(1), bool(kernel.stats.cache_misses)

    def awaits_caching(self):
        kernel = self.load().kernel
        return sys.modules["toy.model.arithmetic.compiled"].awaits_caching(kernel)

    def make_read_only(self):
        """A file in a folder's place stops root too, which permissions would not."""
        (self.package / "__pycache__").touch()
        for name in ("HOME", "XDG_CACHE_HOME"):
            self._monkeypatch.setenv(name, str(self.package / "__init__.py"))


def forget_toy():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    yield Toy(tmp_path, monkeypatch)
    forget_toy()


def test_a_kernel_is_stale_exactly_when_source_that_it_uses_changes(toy):
    assert toy.call() == (20, True)
    toy.edit("unrelated", "pair.first", "pair.second")
    toy.edit("__init__", "", "# Changed")
    assert toy.call() == (20, False)
    assert not toy.awaits_caching()
    toy.edit("inner", "x + ", "x + 2 * ")
    assert toy.awaits_caching()
    assert toy.call() == (30, True)
    toy.edit("constants", "1", "2")
    assert toy.call() == (50, True)


def test_an_upgrade_under_a_running_process_does_not_file_old_code_as_new(toy):
    running = toy.load()
    toy.edit("constants", "1", "2")
    assert running.kernel(1) == 20
    assert toy.call() == (30, True)


def test_the_order_of_a_named_tuples_fields_is_part_of_the_key(toy):
    text = "from collections import namedtuple\nPair = namedtuple('Pair', 'first second')\n"
    (toy.package / "pairs.py").write_text(text)
    for order, expected in (("first second", 1), ("second first", 2)):
        toy.edit("pairs", "first second", order)
        first = toy.load("unrelated").first
        assert first(importlib.import_module("toy.pairs").Pair(1, 2)) == expected


def test_installations_share_a_folder_and_a_truncated_kernel_is_compiled_again(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "shared"))
    assert toy.call() == (20, True)
    toy.package = shutil.copytree(toy.package, tmp_path / "elsewhere/toy")
    assert toy.call() == (20, False)
    for path in (tmp_path / "shared/toy").iterdir():
        os.truncate(path, 100)
    assert toy.call() == (20, True)
    assert toy.call() == (20, False)


@pytest.mark.parametrize(
    "name",
    [
        "core.compiler.CompileResult._reduce",
        "core.compiler.CompileResult._rebuild",
        "core.cpu.CPUTargetOptions._nrt",
        "misc.appdirs.AppDirs",
    ],
)
def test_a_kernel_runs_when_numba_has_lost_a_private_name(toy, monkeypatch, name):
    assert toy.call() == (20, True)
    # The option comes from a base class.
    owner, _, attribute = f"numba.{name}".rpartition(".")
    owners = getattr(pkgutil.resolve_name(owner), "__mro__", [pkgutil.resolve_name(owner)])
    monkeypatch.delattr(next(found for found in owners if attribute in vars(found)), attribute)
    assert toy.call()[0] == 20
    toy.edit("constants", "1", "2")
    assert toy.call() == (30, True)
    assert not toy.awaits_caching()  # Else every run would start by compiling it for nothing.


@pytest.mark.parametrize("name", ["_reduce", "_rebuild"])
def test_a_kernel_is_compiled_when_numba_stores_kernels_in_another_way(toy, monkeypatch, name):
    monkeypatch.setattr(f"numba.core.compiler.CompileResult.{name}", lambda: None)
    assert [toy.call(), toy.call()] == [(20, True), (20, True)]


def test_with_this_numba_the_parts_of_a_kernel_count_no_references(toy):
    assert toy.load("inner").add.targetoptions["_nrt"] is False


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no POSIX permissions")
def test_a_read_only_installation_and_home_use_a_temporary_folder_only_if_it_is_private(toy, tmp_path):
    toy.make_read_only()
    assert toy.call() == (20, True)
    assert toy.call() == (20, False)
    (folder,) = tmp_path.glob("tiledunmix-kernels-*")
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    assert toy.call() == (20, True)
