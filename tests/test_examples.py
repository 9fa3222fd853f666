"""Each example is run by the commands in its own docstring."""

import ast
import re
import runpy
import shlex
import sys

import pytest
from matplotlib import pyplot

from tests.commands import ROOT, invoke

# What each example must print, and the pictures it must leave.
EXPECTED = {
    "first_result.py": (r"endmember 4 +[01]\.\d+", ["abundance.png", "pixel.png", "spectra.png"]),
    "flight_line_on_cluster.py": (r"endmember 4 +0\.[1-3]", []),
    "mosaic.py": (r"Bounds: .* in EPSG:32611", ["mosaic.png"]),
    "multispectral_mosaic.py": (
        r"3 materials on blue, green, .* error 0\.0[01].*\n5 mat",
        ["few.png", "many.png"],
    ),
    "known_library.py": (r"(Found (concrete|roof tile), 0\.\d+ degrees.*\n){2}", []),
    "class_fractions.py": (r"(\w+ covers \d+%; .*\n){3}Roof tile .* in [1-9]\d+ pixels", ["fractions.png"]),
    "named_classes.py": (r"area_ha_upper\n(\d +(grass|soil|concrete) .*\n){3}", ["classes.png", "found.png"]),
    "checked_totals.py": (r"by the model\n(.* ha \(.*\), by the reference\n){3}On the other pixels", []),
    "change_between_dates.py": (r"in [1-9]\d+ cleared pixels, and in \d others\n.* by -\d", ["change.png"]),
    "paper_experiment.py": (r"(.*: \d\.\d+ degrees, abundance RMSE 0\.0\d+\n){3}", []),
    "tutorial_scene.py": (r"East truly has 17\.4 ha of grass in June", []),
    "weighed_powders.py": (r"(unknown [A-D] .*\n){4}Mean error of the unknowns: 0\.00", []),
    "arviz_traces.py": (r"r_hat(.*\n)*noise_sd", ["traces.png"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [path.name for path in sorted(ROOT.glob("examples/*.py"))])
def test_example(name, tmp_path, monkeypatch, capsys, current_client):
    script = ROOT / "examples" / name
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    instructions = ast.get_docstring(ast.parse(script.read_text()))
    *setup, last = map(shlex.split, re.findall(r"^ *((?:tiledunmix|python) .*)", instructions, re.MULTILINE))
    for words in setup:
        invoke(*words[1:])
    assert last[:2] == ["python", f"examples/{name}"]
    monkeypatch.setattr(sys, "argv", last[1:])

    runpy.run_path(str(script), run_name="__main__")

    pyplot.close("all")
    printed, pictures = EXPECTED[name]
    assert re.search(printed, capsys.readouterr().out)
    assert sorted(path.name for path in tmp_path.glob("*.png")) == pictures
