"""Each release reads inputs of many kinds, and a run of that release is given the same values today.

A new rule of reading that reaches stored runs fails here. Add an input that it changes to `KINDS`.
"""

import json
import pickle

import numpy as np
import pytest

from tests.later_rules import change_rules
from tests.readers.builders import scene_of, whole
from tests.readers.kinds import KINDS, MISREAD, write_kinds
from tests.readers.library.layouts import write_files
from tests.releases import make_readings
from tests.releases.history import RELEASES, check_out
from tiledunmix import InputError, __version__
from tiledunmix.readers import ReadOptions, earlier_releases
from tiledunmix.readers.given import Named
from tiledunmix.readers.record import Record, record_of

pytestmark = pytest.mark.slow
LONE = "400 0.1\n500 0.2\n600 0.4\n"
SOURCES = "dataset,sample_id,400,500,600\nalps,a1,0.1,0.2,0.4\nalps,a2,0.2,0.2,0.1\ncoast,c1,0.3,0.1,0.2\n"
LIBRARIES = {
    "unnamed": ({"x.txt": LONE, "y.txt": LONE, "z.tsv": LONE.replace(" ", "\t")}, []),
    "sources": ({"a.csv": SOURCES}, ["alps"]),
    "errors": ({"a.csv": "nm,clay,clay_sd\n400,0.1,0.01\n500,0.2,0.02\n600,0.3,0.02\n"}, []),
    "band names": ({"a.csv": "name,a,b\nB1_400nm,0.1,0.3\nB2_500nm,0.2,0.2\nB3_600nm,0.4,0.1\n"}, []),
}
REFUSED = {1: {"polygons", "stack", "landsat", "sentinel-2"}, 2: {"aux.xml that does not fit"}}
READ_OTHERWISE_SINCE_THE_FIRST = {
    *("noisy water bands", "aux.xml", "valid range", "scaled fill", "ignore value in a tag"),
    *("mask with nodata", "mask with NaN", "swath", "matrix", "prisma"),
}


@pytest.fixture(scope="module", params=RELEASES)
def read(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("readings")
    python = check_out(request.param, folder)
    write_kinds(folder)
    for kind, (texts, _) in LIBRARIES.items():
        (folder / kind).mkdir()
        write_files(folder / kind, texts)
    selections = {kind: select for kind, (_, select) in LIBRARIES.items()}
    (folder / "requests.json").write_text(json.dumps({"scenes": KINDS | MISREAD, "libraries": selections}))
    python(make_readings.__file__)
    found = pickle.loads((folder / "readings.pickle").read_bytes())
    assert (KINDS | MISREAD | LIBRARIES).keys() - found.keys() <= REFUSED[request.param]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield request.param, found, python


def identity_of(release, **parts):
    return parts | ({"reading_rules": 2} if release == 2 else {})


def is_read_otherwise(inputs, options, fingerprint, values):
    try:
        today = scene_of(inputs, **options)
    except InputError:
        return True
    return today.fingerprint() != fingerprint or not np.array_equal(today.read(whole(today)), values, True)


@pytest.mark.parametrize("later", [False, True])
def test_its_scenes_are_read_as_it_read_them(read, monkeypatch, later):
    release, found, _ = read
    if later:
        change_rules(monkeypatch)
    for kind in (KINDS if later else KINDS | MISREAD).keys() - REFUSED[release]:
        (inputs, options), (fingerprint, said, bands, values) = (KINDS | MISREAD)[kind], found[kind]
        identity, reading = identity_of(release, scene=fingerprint), ReadOptions(**options)
        recorded = Named(earlier_releases.inputs_of_result(said), said["masks"], reading)
        of_run = earlier_releases.scene_of_run(identity, named := Named.of(inputs, reading))
        of_result = earlier_releases.scene_of_result({"identity": identity, "reading": said}, bands, recorded)
        assert of_run and of_result, kind
        for scene in (of_run, of_result, Record(record_of(of_run)).scene(named.inputs, named.masks)):
            assert scene.fingerprint() == fingerprint, kind
            np.testing.assert_array_equal(scene.read(whole(scene)), values, err_msg=kind)
        if kind in MISREAD:
            assert is_read_otherwise(inputs, options, fingerprint, values), kind
        elif kind not in REFUSED[2] and (later or release == 1 and kind in READ_OTHERWISE_SINCE_THE_FIRST):
            today = scene_of(inputs, **options)
            assert not np.array_equal(today.read(whole(today)), values, equal_nan=True), kind


@pytest.mark.parametrize("kind", LIBRARIES)
def test_its_libraries_are_known_again(read, kind):
    release, found, _ = read
    digest, names = found[kind]
    identity, select = identity_of(release, libraries={"--library": digest}), LIBRARIES[kind][1]
    assert earlier_releases.library_of_run(identity, "--library", kind, select).names == names
    assert not earlier_releases.library_of_run(identity, "--library", "errors" if select else "sources")


def test_this_release_has_a_later_version(read):
    theirs = read[2]("-c", "import tiledunmix; print(tiledunmix.__version__)").stdout.strip()
    assert tuple(map(int, __version__.split("."))) > tuple(map(int, theirs.split(".")))
