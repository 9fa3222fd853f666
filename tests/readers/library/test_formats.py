import pickle

import numpy as np
import pytest

from tests.readers.features import write_features
from tests.readers.library import layouts
from tests.readers.library.builders import write_profiles, write_rows, write_sli
from tests.readers.library.layouts import NAMES, NM, SPECTRA, TEXT_LAYOUTS, assert_true_values, write_files
from tiledunmix.errors import InputError
from tiledunmix.readers.library import read_library
from tiledunmix.readers.library.formats.enmap_box import decode_profile

BESIDE = {
    "Manifest.txt": "a.86p1994.spectrum.txt \n\nb.87p313.spectrum.txt \n",
    "README.txt": "Measured in 2020, from 400 to 2500 nm.\n\nSee page 3 of the report, or write to us.\n",
    "classes.csv": "name,class,latitude,longitude\nclay,1,52.1,13.2\ngrass,2,52.3,13.1\nzinc,1,52.2,13.3\n",
    "samples.csv": "id,lat,lon\n1001,52.1,13.2\n1002,52.3,13.1\n1003,52.2,13.3\n",
    "soils.csv": "sample,moisture,carbon\n1001,0.3,0.02\n1002,0.2,0.03\n1003,0.1,0.01\n",
    "track.txt": "120001 52.1 13.2\n120002 52.2 13.2\n120003 52.3 13.1\n",
    "bands.csv": "band,wavelength,fwhm\n1,400,9\n2,500,9\n3,600,9\n",
    "clay.ancillary.txt": "Name: clay\nType: soil\nChemistry:\n0.1 12.5\n0.2 13.5\n",
    "._clay.txt": b"\0\5\26\7",
    "empty.txt": "",
}


@pytest.mark.parametrize("layout", TEXT_LAYOUTS, ids=lambda layout: layout.__name__)
def test_each_format_is_recognised_alone_and_among_other_files(tmp_path, layout):
    alone = read_library(write_files(tmp_path, layout()))
    assert_true_values(alone)
    assert alone.notes[0].startswith(f"Library format: {TEXT_LAYOUTS[layout]}, since ")
    among = read_library(write_files(tmp_path, BESIDE))
    assert among.digest() == alone.digest()
    assert any("Passed over for holding no reflectance spectra" in note for note in among.notes)


@pytest.mark.parametrize(
    "contents",
    [
        layouts.spectral_evolution("Tgt./Ref. %"),
        layouts.spectral_evolution("Reflect. [1.0]", 1),
        layouts.spectral_evolution(None),
        layouts.asd(),
        layouts.asd(b"as7", kind=0),
        layouts.asd(b"ASD"),
        layouts.asd() | layouts.asd_text(),
    ],
    ids=["ratio", "fraction", "radiances alone", "ASD 8", "ASD 7, raw", "ASD 1", "ASD with its export"],
)
def test_only_a_spectrometers_reflectance_is_taken(tmp_path, contents):
    assert_true_values(read_library(write_files(tmp_path, contents)))


@pytest.mark.parametrize(
    "contents",
    [layouts.asd(kind=2), layouts.asd(b"ASD", kind=0), layouts.asd_text("radiance")],
    ids=["radiance", "raw", "text"],
)
def test_a_measurement_without_reflectance_is_refused(tmp_path, contents):
    with pytest.raises(InputError, match="holds no reflectance"):
        read_library(write_files(tmp_path, contents))


def test_a_damaged_file_stops_its_folder(tmp_path):
    contents = layouts.spectral_evolution()
    contents["zinc.sed"] = contents["zinc.sed"].rsplit("\n", 4)[0]
    with pytest.raises(InputError, match="zinc.sed has 40 channels, though its header states 43"):
        read_library(write_files(tmp_path, contents))


def test_usgs_records_find_their_wavelengths_from_any_level(tmp_path):
    write_files(tmp_path, layouts.usgs_7())
    for path in ("ChapterM", "ChapterM/*.txt", "*/splib07a_*"):
        assert_true_values(read_library(tmp_path / path))
    record = tmp_path / "ChapterM/splib07a_clay.txt"
    assert read_library(record).names == ["clay ASDFRa AREF"]
    record.write_text(record.read_text().rsplit("\n", 2)[0])
    with pytest.raises(InputError, match="42 values, which fit none"):
        read_library(record)


@pytest.mark.parametrize("wavelength", [NM, None])
def test_usgs_records_of_bands_and_errors_are_no_spectra(tmp_path, wavelength):
    records = [("Wavelengths in microns 43ch", NM / 1000), ("Resolution  in microns 43ch", NM / 1e5)]
    for name, values in zip(NAMES, SPECTRA, strict=True):
        records += [(f"{name} BECKb AREF", values), (" error bars to preceding", values / 100)]
    names, values = zip(*records, strict=True)
    library = read_library(write_sli(tmp_path / "a.sli", np.array(values), names, wavelength))
    library.groups[0].wavelength = library.groups[0].wavelength.round(3)
    assert_true_values(library)


def test_the_statistics_of_an_envi_region_give_its_mean(tmp_path):
    kinds = ["Min", "Mean-StdDev", "Mean", "Mean+StdDev", "Max"]
    top = ["ENVI ASCII Plot File [x]", "Column 1: Wavelength"]
    top += [f"Column {number}: {kind}: ROI #8~~2" for number, kind in enumerate(kinds, 2)]
    text = "\n".join(top) + "\n" + layouts.numbers(NM, *np.outer([0.5, 0.9, 1, 1.1, 1.5], SPECTRA[0]))
    assert read_library(write_files(tmp_path, {"a.txt": text})).names == ["Mean: ROI #8"]


def test_attributes_become_columns(tmp_path):
    library = read_library(write_files(tmp_path / "a", layouts.specchio()))
    assert library.columns()["Landcover"] == ["open", "green", "open"]
    assert "more cells than there are spectra" in library.groups[0].column_faults["Location Name"]
    assert read_library(write_files(tmp_path / "b", layouts.ecostress())).columns()["Type"] == ["c", "g", "z"]
    assert read_library(write_files(tmp_path / "c", layouts.long())).columns()["cover"] == [
        "green",
        "open",
        "green",
    ]


def test_folders_label_the_files_in_them_and_files_name_their_spectra(tmp_path):
    contents = layouts.each(
        "{}.csv", lambda _, values: "wavelength\treflectance\n" + layouts.numbers(NM, values)
    )
    library = read_library(
        write_files(tmp_path, {f"{path[0]}/{path}": text for path, text in contents.items()})
    )
    assert_true_values(library)
    assert library.columns()["folder"] == ["c", "g", "z"]


def test_an_envi_librarys_class_table_and_header_stand_for_it(tmp_path):
    write_sli(tmp_path / "a.sli", SPECTRA, NAMES, NM)
    write_rows(tmp_path / "a.csv", [["name", "cover", "code"], *zip(NAMES, "aba", (1, 2, 1), strict=True)])
    for path in ("a.csv", "a.*", ""):
        assert_true_values(read_library(tmp_path / path))


@pytest.mark.parametrize("file", ["a.geojson", "a.gpkg"])
def test_enmap_box_profiles_keep_their_own_bands(tmp_path, file):
    profiles = [
        {"x": list(NM), "y": [None, *SPECTRA[0, 1:]], "xUnit": "Nanometers"},
        {"x": list(NM[::2] / 1000), "y": list(SPECTRA[1, ::2]), "xUnit": "μm"},
        {"x": list(NM), "y": [9, *SPECTRA[2, 1:]], "bbl": [0] + [1] * 42},
        None,
    ]
    library = read_library(write_profiles(tmp_path / file, name=[*NAMES, "none"], profiles=profiles))
    assert library.names == NAMES and "1 feature" in " ".join(library.notes)
    assert_true_values(library, complete=False)


def test_pickled_profiles_are_read_only_as_plain_data():
    profile = {"x": [400, 500], "y": [0.1, 0.2]}
    assert decode_profile("a", pickle.dumps(profile)) == profile
    with pytest.raises(pickle.UnpicklingError, match="not plain data"):
        decode_profile("a", pickle.dumps(profile | {"y": np.ones(2)}))


def test_features_without_profiles_are_passed_over_in_a_folder(tmp_path):
    write_features(tmp_path / "plots.gpkg", [None], "EPSG:4326", cover=["a"])
    write_files(tmp_path, layouts.by_rows())
    assert_true_values(read_library(tmp_path))
