"""Tables of spectra as an input, in each form that people have them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.powders import powders
from tiledunmix import InputError, open_cube
from tiledunmix.readers import ReadOptions, open_scene
from tiledunmix.readers.library import read_library
from tiledunmix.readers.library.in_memory import InMemory
from tiledunmix.readers.record import Record, record_of

FRAME = powders(5).spectra
NAMES, NUMBERS = tuple(FRAME.index), tuple("01234")
COLUMNS = FRAME.T.rename_axis(index="wavelength_nm", columns=None)


def values_of(scene):
    return scene.read(scene.grid.window)[..., 0].T


def saved(path, frame, **options):
    path.parent.mkdir(exist_ok=True)
    frame.to_csv(path, **options)
    return path


def one_file_each(folder, frame=COLUMNS):
    for name, spectrum in frame.items():
        saved(folder / f"{name}.txt", spectrum.rename("reflectance"), sep="\t")
    (folder / "notes.txt").write_text("Measured on a dry day, with the lamp at thirty degrees.")
    return folder


def npy(path):
    np.save(path, FRAME.values)
    return path


def labelled(order):
    coordinates = {"sample": list(NAMES), "wavelength": ("wavelength", FRAME.columns / 1000, {"units": "um"})}
    return xr.DataArray(FRAME.values, coordinates, ("sample", "wavelength")).transpose(*order)


WITH_WAVELENGTHS = {
    "rows": lambda folder: saved(folder / "t.csv", FRAME),
    "columns": lambda folder: saved(folder / "t.csv", COLUMNS),
    "decimal commas": lambda folder: saved(folder / "t.csv", COLUMNS, sep=";", decimal=","),
    "folder": one_file_each,
    "pattern": lambda folder: one_file_each(folder) / "*.txt",
    "two files": lambda folder: [
        saved(folder / "a.csv", FRAME[:2]),
        saved(folder / "b.csv", COLUMNS.iloc[:, 2:]),
    ],
    "frame": lambda _: FRAME,
    "frame with headings as text": lambda _: FRAME.rename(columns="{} nm".format),
    "frame with a column of names": lambda _: FRAME.reset_index(),
    "frame with fields": lambda _: FRAME.assign(latitude=52.5, operator="A"),
    "frame with a field of numbers": lambda _: FRAME.assign(moisture=0.2),
    "frame by columns": lambda _: COLUMNS,
    "frame by columns with a bare index": lambda _: COLUMNS.rename_axis(None),
    "frame with a column of wavelengths": lambda _: COLUMNS.reset_index(),
    "long frame": lambda _: COLUMNS.reset_index().melt(
        "wavelength_nm", var_name="name", value_name="reflectance"
    ),
    "xarray": lambda _: labelled(("sample", "wavelength")),
    "xarray by columns": lambda _: labelled(("wavelength", "sample")),
}
GUESSED = ("npy", "rows", "columns")
BARE = {
    "array": lambda _: FRAME.values,
    "frame": lambda _: pd.DataFrame(FRAME.values),
    "frame of features": lambda _: pd.DataFrame(FRAME.values).add_prefix("feature "),
    "npy": lambda folder: npy(folder / "t.npy"),
    "rows": lambda folder: saved(folder / "t.csv", FRAME, header=False, index=False),
    "columns": lambda folder: saved(folder / "t.csv", COLUMNS, header=False, index=False),
    "rows under headings": lambda folder: saved(
        folder / "t.csv", pd.DataFrame(FRAME.values).add_prefix("f"), index=False
    ),
}


@pytest.mark.parametrize("form", WITH_WAVELENGTHS)
def test_samples_keep_their_names_values_and_wavelengths(form, tmp_path):
    scene = open_scene(WITH_WAVELENGTHS[form](tmp_path))
    assert scene.samples == NAMES and scene.shape == (5, 1) and scene.in_memory
    np.testing.assert_allclose(values_of(scene), FRAME.values, rtol=1e-6)
    np.testing.assert_allclose(scene.wavelength, FRAME.columns)


@pytest.mark.parametrize("form", BARE)
def test_bare_numbers_are_read_the_way_that_spectra_run(form, tmp_path):
    scene = open_scene(BARE[form](tmp_path))
    np.testing.assert_allclose(values_of(scene), FRAME.values, rtol=1e-6)
    assert ("is read as 5 samples of 60 bands" in str(scene.description["warnings"])) == (form in GUESSED)
    assert scene.wavelength is None and len(scene.samples) == 5
    assert scene.samples == NUMBERS or form in ("rows", "columns", "rows under headings")


@pytest.mark.parametrize(
    "form", [form for form in WITH_WAVELENGTHS if form.startswith(("frame", "long", "xarray"))]
)
def test_library_takes_the_same_objects(form):
    (group,) = read_library(InMemory(WITH_WAVELENGTHS[form](None)), scene=open_scene(FRAME)).groups
    assert tuple(group.names) == NAMES
    np.testing.assert_allclose(group.values, FRAME.values, rtol=1e-6)


def test_library_without_wavelengths_lies_as_the_bands_demand():
    scene = open_scene(FRAME.values)
    for frame in (COLUMNS.reset_index(drop=True), pd.DataFrame(FRAME.values, NAMES)):
        assert tuple(read_library(InMemory(frame), scene=scene).names) == NAMES


@pytest.mark.parametrize("one", [FRAME.iloc[2], FRAME.iloc[[2]], FRAME.values[2], COLUMNS[["mix 2"]]])
def test_one_spectrum_is_a_table(one):
    np.testing.assert_allclose(values_of(open_scene(one)), FRAME.values[[2]], rtol=1e-6)


def test_named_bands_and_chosen_rows():
    frame = pd.DataFrame(FRAME.values[:, :4], [7, 300, 301, 450, 999], ["blue", "green", "red", "nir"])
    for rows in (frame, frame[1:]):
        scene = open_scene(rows)
        assert scene.band_names == tuple(frame.columns) and scene.samples == tuple(map(str, rows.index))


def test_blank_costs_its_band_and_an_empty_sample_is_named():
    frame = FRAME.copy()
    frame.iloc[1, 7], frame.iloc[3] = np.nan, np.nan
    scene = open_scene(frame)
    assert scene.description["bands"]["dropped"] == {"blank in some samples": [7]}
    assert np.isnan(values_of(scene)).any(axis=1).tolist() == [False, False, False, True, False]
    assert "No fractions are given for 'mix 3'" in scene.description["warnings"][-1]


def test_repeated_names_are_told_apart_and_a_window_takes_rows():
    scene = open_scene(FRAME.set_axis(list("abaab")), ReadOptions(window="1:4,0:1"))
    assert scene.samples == ("b", "a (2)", "a (3)")
    assert open_cube(FRAME)["sample"].values.tolist() == list(NAMES)


def test_other_wavelengths_are_interpolated_to_those_of_most(tmp_path):
    finer = np.linspace(300, 2600, 900)
    saved(one_file_each(tmp_path) / "z.csv", pd.Series(finer / 3000, pd.Index(finer, name="nm"), name="ramp"))
    scene = open_scene(tmp_path)
    np.testing.assert_allclose(values_of(scene)[-1], FRAME.columns / 3000, rtol=1e-5)
    assert "Interpolated to the wavelengths of the rest: 1 sample (ramp)." in scene.description["decisions"]


def test_record_reads_the_table_again_and_notices_a_change(tmp_path):
    scene = open_scene(path := str(saved(tmp_path / "t.csv", FRAME)))
    record = Record(record_of(scene))
    assert record.scene([path], []).fingerprint() == scene.fingerprint()
    for changed in (FRAME * 1.01, FRAME.rename({"mix 0": "other"})):
        assert (
            record.scene([str(saved(tmp_path / "t.csv", changed))], []).fingerprint() != scene.fingerprint()
        )
    with pytest.raises(InputError, match="other samples or bands"):
        record.scene([str(saved(tmp_path / "t.csv", FRAME[:3]))], [])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda f: one_file_each(f, COLUMNS * [1, 1, 100, 1, 1]), "different scales: .* mix 2.txt"),
        (lambda f: [saved(f / "t.csv", FRAME), np.ones((2, 2, 60))], "cannot be unmixed with an image"),
        (lambda f: [FRAME, pd.DataFrame(FRAME.values[:, :9])], "no wavelengths relate them"),
        (lambda f: saved(f / "t.csv", FRAME.astype(str).replace(str(FRAME.iloc[2, 5]), "0.4o")), "0.4o"),
        (lambda f: [FRAME.values, FRAME.values], "three axes"),
        (lambda f: xr.DataArray(FRAME.values, dims=("y", "x")), "three axes"),
        (lambda f: FRAME.values.astype(str), "real numbers"),
        (lambda f: FRAME[:0], "empty"),
    ],
)
def test_what_is_no_table_of_spectra_is_refused(make, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        open_scene(make(tmp_path))
