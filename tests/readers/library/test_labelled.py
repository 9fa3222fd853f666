import numpy as np
import pytest

from tests.readers.builders import scene_of
from tests.readers.library.builders import (
    BANDS,
    materials,
    mixed_scene,
    write_profiles,
    write_rows,
    write_sli,
)
from tiledunmix.errors import InputError
from tiledunmix.readers.library import read_known, read_labelled

KINDS = np.array([1, 0, 1, 2, 0, 1])
LABELS = [("Soil", "green veg", "roof")[kind] for kind in KINDS]
NAMES = [f"s{index}" for index in range(6)]
SPECTRA = (materials(BANDS)[KINDS] * np.linspace(0.8, 1.3, 6)[:, None]).round(5)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return mixed_scene(tmp_path_factory.mktemp("scene"))


def members(path, scene, column="cover", select=(), light=1):
    return read_labelled(path, column, select, scene).members(scene, light * scene.sample(200, 0).values)


def rows_of(spectra=SPECTRA, labels=LABELS, bands=BANDS):
    body = [[f"s{row}", labels[row], *spectrum] for row, spectrum in enumerate(spectra)]
    return [["name", "cover", *bands], *body]


def envi(folder, order=range(6), names=NAMES, labels=LABELS):
    write_rows(folder / "a.csv", [["cover", "spectra names"], *([labels[i], names[i]] for i in order)])
    return write_sli(folder / "a.sli", SPECTRA, names)


def enmap_box(path):
    profiles = [{"x": list(BANDS / 1000), "y": list(row), "xUnit": "Micrometers"} for row in SPECTRA]
    return write_profiles(path, name=NAMES, cover=LABELS, profiles=profiles)


LAYOUTS = {
    "rows": lambda folder: write_rows(folder / "a.csv", rows_of()),
    "columns": lambda folder: write_rows(folder / "a.csv", zip(*rows_of(), strict=True)),
    "last column": lambda folder: write_rows(folder / "a.csv", [[r[0], *r[2:], r[1]] for r in rows_of()]),
    "ENVI": envi,
    "ENVI with a shuffled table": lambda folder: envi(folder, [3, 0, 5, 1, 2, 4]),
    "GeoJSON": lambda folder: enmap_box(folder / "a.geojson"),
    "GeoPackage": lambda folder: enmap_box(folder / "a.gpkg"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_labels_as_users_have_them(tmp_path, scene, layout):
    found = members(LAYOUTS[layout](tmp_path), scene)
    assert found.classes == ("green veg", "Soil", "roof") and list(found.names) == NAMES
    assert [found.classes[code] for code in found.labels] == LABELS and found.measured.all()
    np.testing.assert_allclose(found.spectra, SPECTRA, 1e-6)


def test_select_picks_and_orders_classes_and_changes_the_digest(tmp_path, scene):
    path = write_rows(tmp_path / "a.csv", rows_of())
    found = members(path, scene, "COVER", ["roof", "soil"])
    assert found.classes == ("roof", "Soil") and found.names == ("s1", "s3", "s4")
    digests = [read_labelled(path, "cover", select, scene).digest() for select in ((), (), ("roof", "Soil"))]
    write_rows(path, rows_of(SPECTRA * 1.01))
    assert digests[0] == digests[1] != digests[2]
    assert read_labelled(path, "cover", (), scene).digest() != digests[0]
    with pytest.raises(InputError, match="no class 'water'.*'green veg', 'Soil', 'roof'"):
        members(path, scene, select=["water", "roof"])


def test_numeric_codes_are_classes(tmp_path, scene):
    assert members(write_rows(tmp_path / "a.csv", rows_of(labels=KINDS * 10)), scene).classes == (
        "10",
        "0",
        "20",
    )


def test_repeated_names_are_matched_only_when_that_is_certain(tmp_path, scene):
    names = ["a", "a", "b", "c", "d", "b"]
    found = members(envi(tmp_path, names=names), scene)
    assert [found.classes[code] for code in found.labels] == LABELS and len(set(found.names)) == 6
    with pytest.raises(InputError, match="gives the name 'a' different labels"):
        members(envi(tmp_path, [5, 4, 3, 2, 1, 0], names), scene)
    found = members(envi(tmp_path, [5, 4, 3, 2, 1, 0], ["a", "e", "b", "c", "d", "b"]), scene)
    assert [found.classes[code] for code in found.labels] == LABELS


def test_errors_list_the_columns_that_would_serve(tmp_path, scene):
    path = write_rows(tmp_path / "a.csv", rows_of(np.tile(SPECTRA, (3, 1)), LABELS * 3))
    serving = r".*would serve for --classes: 'cover' \(3 classes: green veg, Soil, roof\)\.$"
    with pytest.raises(InputError, match="no column 'level'" + serving):
        read_labelled(path, "level", (), scene)
    with pytest.raises(InputError, match="has 18 classes" + serving):
        read_labelled(path, "name", (), scene)
    with pytest.raises(InputError, match="18 spectra; the limit is 16" + serving):
        read_known(path)
    with pytest.raises(InputError, match="has 1 class "):
        read_labelled(write_rows(path, rows_of(labels="aaaaaa")), "cover", (), scene)


@pytest.mark.slow
def test_ten_thousand_members_work_and_more_are_refused(tmp_path, scene):
    names = [f"s{index}" for index in range(10_001)]
    path = write_sli(tmp_path / "a.sli", np.resize(SPECTRA, (len(names), len(BANDS))), names)
    write_rows(
        tmp_path / "a.csv", zip(["name", *names], ["cover", "lone", "other", *["rest"] * 9999], strict=True)
    )
    with pytest.raises(InputError, match="10,001 members; the limit is 10,000"):
        read_labelled(path, "cover", (), scene)
    assert np.bincount(members(path, scene, select=["lone", "rest"]).labels).tolist() == [1, 9999]


def test_bad_members_are_left_out_unless_a_class_then_has_none(tmp_path, scene):
    spectra, labels = np.tile(SPECTRA, (4, 1)), LABELS * 4
    spectra[0], spectra[1, 20:], labels[2], spectra[4] = 0, np.nan, "", spectra[4] * 100
    found = members(write_rows(tmp_path / "a.csv", rows_of(spectra, labels)), scene)
    assert len(found.names) == 20 and np.isfinite(found.spectra).all()
    notes = " ".join(found.notes)
    for said in (
        "empty: 1 member (s0)",
        "bands: 1 member (s1)",
        "label: 1 member (s2)",
        "scale: 1 member (s4)",
    ):
        assert said in notes
    spectra[3::6] = 0
    with pytest.raises(InputError, match="no member for 'roof'"):
        members(write_rows(tmp_path / "a.csv", rows_of(spectra, labels)), scene)


def test_one_bright_class_among_dark_ones_is_on_their_scale(tmp_path, scene):
    spectra = np.vstack([np.tile(SPECTRA / 50, (4, 1)), SPECTRA[:1]])
    library = read_labelled(
        write_rows(tmp_path / "a.csv", rows_of(spectra, ["water"] * 24 + ["sand"])), "cover", (), scene
    )
    assert library.size == 25


@pytest.mark.parametrize("fill", ["absent", np.nan, 0, -0.01, 7])
def test_bands_that_the_library_did_not_measure_are_flagged(tmp_path, scene, fill):
    had = ((BANDS < 1790) | (BANDS > 1955)) & ((BANDS > 500) | (fill == 7))
    rows = (
        rows_of(SPECTRA[:, had], bands=BANDS[had])
        if fill == "absent"
        else rows_of(np.where(had, SPECTRA, fill))
    )
    found = members(write_rows(tmp_path / "a.csv", rows), scene)
    assert found.measured.tolist() == had.tolist()
    np.testing.assert_allclose(found.spectra, SPECTRA, atol=0.06)


def test_a_scene_without_wavelengths_takes_a_library_on_its_bands(tmp_path):
    scene = mixed_scene(tmp_path, wavelength=None, bbl=np.arange(len(BANDS)) % 5)
    np.testing.assert_allclose(members(envi(tmp_path), scene).spectra, SPECTRA[:, scene.bands], 1e-6)


@pytest.mark.parametrize("library_scale", [1, 100, 10_000])
@pytest.mark.parametrize(
    ("cube_scale", "light"), [(1, 0.05), (1, 1), (100, 0.3), (1000, 0.8), (10_000, 0.25)]
)
def test_a_darker_scene_is_not_taken_for_another_scale(tmp_path, scene, library_scale, cube_scale, light):
    path = write_rows(tmp_path / "a.csv", rows_of(SPECTRA * library_scale))
    np.testing.assert_allclose(members(path, scene, light=cube_scale * light).spectra, SPECTRA * cube_scale)


def test_unrelated_scales_are_refused(tmp_path, scene):
    with pytest.raises(InputError, match="different scales"):
        members(write_rows(tmp_path / "a.csv", rows_of()), scene, light=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "column", "sizes"),
    [
        ("berlin/library_berlin.sli", "level_1", {"soil": 4, "water": 2}),
        ("emit/basic_endmember_library.csv", "Class", {"SOIL": 3, "PV": 1, "NPV": 1}),
        ("emit/convex_hull__n_dims_4_unmix_library.csv", "level_1", {"soil": 92, "pv": 48, "npv": 34}),
    ],
)
def test_real_libraries_arrive_as_reflectance_on_a_darker_scene(data_folder, path, column, sizes):
    berlin = scene_of(data_folder / "scenes/berlin.hdr")
    for light in (1, 0.1):
        found = members(data_folder / "libraries" / path, berlin, column, light=light)
        assert sizes.items() <= dict(zip(found.classes, np.bincount(found.labels), strict=True)).items()
        assert 0.4 < found.spectra.max() < 1
