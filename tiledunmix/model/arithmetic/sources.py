"""A digest of all the source that a kernel may inline or take constants from."""

import ast
import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
# Parsing whole modules would cost every process ten times as long as parsing these statements alone.
_IMPORT = re.compile(
    rf"^[ \t]*((?:from (?:{PACKAGE.name}|\.)\S* import (?:\([^)]*\)|.*))|import {PACKAGE.name}.*)",
    re.MULTILINE,
)


def digest_of(module: Path) -> str:
    """Covers a module, and the modules of this package that it imports, however indirectly."""
    return _digest(module, module.stat().st_mtime_ns)


@cache
def _digest(module: Path, _changed: int) -> str:
    contents: dict[Path, bytes] = {}
    pending = [module]
    while pending:
        if (path := pending.pop()) not in contents:
            contents[path], imported = _read(path, path.stat().st_mtime_ns)
            pending += imported
    # No path goes in, so that two installations of the same source share their kernels.
    return hashlib.sha256(b"".join(contents.values())).hexdigest()


@cache
def _read(path: Path, _changed: int) -> tuple[bytes, list[Path]]:
    text = path.read_text(encoding="utf-8")
    imported: list[Path] = []
    for statement in _IMPORT.findall(text):
        with suppress(SyntaxError):  # Prose in a docstring.
            imported += _files_of(ast.parse(statement).body[0], path)
    return hashlib.sha256(text.encode()).digest(), imported


def _files_of(statement: ast.stmt, importer: Path) -> Iterator[Path]:
    assert isinstance(statement, ast.Import | ast.ImportFrom)
    origin = PACKAGE.parent
    if isinstance(statement, ast.ImportFrom):
        origin = importer.parents[statement.level - 1] if statement.level else origin
        origin = origin.joinpath(*(statement.module or "").split("."))
    for alias in statement.names:
        # The name is either a module, or something in the module that it comes from.
        if file := _module_file(origin.joinpath(*alias.name.split("."))) or _module_file(origin):
            yield file


def _module_file(stem: Path) -> Path | None:
    # By listing, since a disk that ignores case would take the class Sampler for the module sampler.
    if f"{stem.name}.py" in _names_in(stem.parent):
        return stem.with_suffix(".py")
    if stem.name in _names_in(stem.parent) and "__init__.py" in _names_in(stem):
        return stem / "__init__.py"
    return None


@cache
def _names_in(folder: Path) -> frozenset[str]:
    try:
        return frozenset(path.name for path in folder.iterdir())
    except OSError:
        return frozenset()
