"""The command that the viewer gives does what its page showed."""

import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from tiledunmix import open_result
from tiledunmix.cli.label import label
from tiledunmix.errors import InputError
from tiledunmix.postprocessing.labels import grouping_of, labels_in
from tiledunmix.results.report.next_steps import quote_for_windows
from tiledunmix.viewer.label_command import label_command
from tiledunmix.viewer.naming import Naming

AWKWARD = ["-o", 'it\'s "dry" $$a$$ & `b`; 50% | c\\', "a=b,2 é"]


@pytest.fixture(scope="module")
def result(unbroken):
    return open_result(unbroken)


@pytest.mark.parametrize(
    ("stored", "typed"),
    [
        (["a", "b", "c"], AWKWARD),
        (["a", "b", "c"], ["", "", "a"]),
        (["a", "b", "c"], ["b", "a", ""]),
        (["2", "01", "1"], ["x", "y", "y"]),
        (["1,2", "b=3", "c"], ["x", "x", "a=b"]),
    ],
)
def test_label_reads_the_command_as_the_same_groups(result, stored, typed, monkeypatch):
    naming = Naming.of(result.assign_coords(endmember=stored), typed)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "linux")
        command = label_command(naming, "s3://bucket/my out/result.zarr", ["tiles/*.tif"])
    given = label.make_context("label", shlex.split(command)[2:]).params
    names, groups = grouping_of(labels_in(given["words"], stored), stored, stored)
    assert [names[group] for group in groups] == [new or old for new, old in zip(typed, stored, strict=True)]
    assert (given["directory"], given["output"]) == ("s3://bucket/my out", "s3://bucket/my out-named")
    assert given["inputs"] == ("tiles/*.tif",)


def test_no_new_name_needs_no_command_and_one_name_for_all_is_refused(result):
    assert label_command(Naming.of(result, [" ", "endmember 2", ""]), "/out/result.zarr") is None
    with pytest.raises(InputError, match="Keep two names"):
        Naming.of(result, ["all"] * 3)


def test_quoting_for_the_command_prompt():
    words = "grass=1", "a&b=1,2", 'say "hi"', "%PATH%", "C:\\my out\\"
    wanted = "grass=1", '"a&b=1,2"', '"say ""hi"""', '""^%"PATH"^%""', '"C:\\my out\\\\"'
    assert tuple(map(quote_for_windows, words)) == wanted


@pytest.mark.slow
def test_the_command_runs_in_the_systems_shell(finished, monkeypatch):
    monkeypatch.chdir(finished.parent)
    result = open_result(finished.rename("-my out"))
    naming = Naming.of(result, [AWKWARD[0], AWKWARD[1], AWKWARD[0]])
    command = label_command(naming, result.encoding["source"])
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    process = subprocess.run(command, shell=True, capture_output=True, env=os.environ | {"PATH": path})
    assert process.returncode == 0, (command, process.stderr)
    named = open_result(Path("-my out-named"))
    assert named.endmember.values.tolist() == AWKWARD[:2]
    assert np.nanmean(np.abs(named.abundance[0] - result.abundance[0] - result.abundance[2])) < 0.02
