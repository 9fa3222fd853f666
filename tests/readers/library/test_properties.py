"""A damaged or rearranged library gives the same spectra or an InputError, and never different spectra."""

import contextlib
import re
import tempfile
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.readers.library import layouts
from tests.readers.library.layouts import TEXT_LAYOUTS, assert_true_values, joined, write_files
from tiledunmix.errors import InputError
from tiledunmix.readers.library import read_library

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=8, phases=[Phase.generate])
each_layout = pytest.mark.parametrize("layout", TEXT_LAYOUTS, ids=lambda layout: layout.__name__)
NUMBER = re.compile(r"(?<![^\s,])\d+\.?\d*(?:e-\d+)?(?![^\s,])")


def read(contents):
    with tempfile.TemporaryDirectory() as folder:
        return read_library(write_files(Path(folder), contents))


def is_data(line):
    return len(NUMBER.findall(line)) > len(re.findall(r"[A-Za-z]{2,}", line)) and not set(line) & set(":=")


def damaged(text, kind, draw):
    """Only damage that leaves a trace: no reader can tell one digit from another."""
    lines = text.split("\n")
    at = draw(st.sampled_from([index for index, line in enumerate(lines) if is_data(line)]))
    line = lines[at]
    start, end = draw(st.sampled_from([number.span() for number in NUMBER.finditer(line)]))
    lines[at:] = {
        "letter": [f"{line[: start + 1]}O{line[start + 1 :]}", *lines[at + 1 :]],
        "error value": [f"{line[:start]}#DIV/0!{line[end:]}", *lines[at + 1 :]],
        "empty cell": [line[:start] + line[end:], *lines[at + 1 :]],
        "lost cell": [line[:start] + line[end + 1 :], *lines[at + 1 :]],
        "doubled cell": [line[: end + 1] + line[start:] if line[end:] else line, *lines[at + 1 :]],
        "lost line": lines[at + bool(at) :],  # Without its heading, a table is one with no wavelengths.
        "doubled line": [line, *lines[at:]],
        "joined lines": [" ".join(lines[at : at + 2]), *lines[at + 2 :]],
        "remark": ["checked up to here", *lines[at:]],
        "cut": [line[:end]],
    }[kind]
    return "\n".join(lines)


KINDS = "letter,error value,empty cell,lost cell,doubled cell,lost line,doubled line,joined lines,remark,cut"


@pytest.mark.slow
@each_layout
@settings(seeded, max_examples=30)
@given(data=st.data(), kind=st.sampled_from(KINDS.split(",")))
def test_damage_never_gives_other_spectra(layout, data, kind):
    contents = layout()
    path = data.draw(st.sampled_from(sorted(contents)))
    contents[path] = damaged(contents[path], kind, data.draw)
    with contextlib.suppress(InputError):
        assert_true_values(read(contents), complete=False)


@each_layout
@settings(seeded, max_examples=6)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n", " \n"]),
    commas=st.booleans(),
)
def test_any_editor_and_locale_give_the_same_spectra(layout, encoding, end, commas):
    def saved(text):
        if commas:
            text = re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))
        return text.replace("\n", end).encode(encoding)

    assert_true_values(read({path: saved(text) for path, text in layout().items()}))


@pytest.mark.parametrize("layout", [layouts.by_columns, layouts.by_rows, layouts.ecosis, layouts.long])
@seeded
@given(data=st.data(), turned=st.booleans())
def test_a_rearranged_table_never_gives_other_spectra(layout, data, turned):
    ((path, text),) = layout().items()
    top, *rows = [line.rstrip(",").split(",") for line in text.splitlines()]
    order = data.draw(st.permutations(range(len(top))))
    rows = [[row[at] for at in order] for row in (top, *data.draw(st.permutations(rows)))]
    with contextlib.suppress(InputError):
        library = read({path: joined(zip(*rows, strict=True) if turned else rows)})
        assert_true_values(library)


@seeded
@given(length=st.integers(0, 1190))
def test_a_cut_asd_file_is_refused(length):
    with pytest.raises(InputError):
        read({"clay.asd": layouts.asd()["clay.asd"][:length]})
