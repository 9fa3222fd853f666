import numpy as np
import pytest

from tests.readers.library import layouts
from tests.readers.library.layouts import NAMES, NM, SPECTRA, assert_true_values, joined, write_files
from tiledunmix.errors import InputError
from tiledunmix.readers.library import read_library

CLAY, GRASS, ZINC = SPECTRA


def read(tmp_path, text):
    return read_library(write_files(tmp_path, {"a.csv": text}))


def table(*columns, delimiter=","):
    return joined(zip(*([title, *values] for title, values in columns), strict=True), delimiter)


def transposed(text, delimiter=","):
    return joined(zip(*(line.split(delimiter) for line in text.splitlines()), strict=True))


THREE = list(zip(NAMES, SPECTRA, strict=True))
WIDE = [("wavelength", NM), *THREE]
EXTRAS = {
    "totals": [("Total", SPECTRA.sum(axis=0))],
    "spreads": [("clay_sd", CLAY / 20), ("Std grass", GRASS / 20), ("zinc (uncertainty)", ZINC / 20)],
    "ranges": [("clay_min", CLAY / 2), ("clay_max", CLAY * 2)],
    "bounds": [("clay_lo", CLAY / 2), ("clay_hi", CLAY * 2), ("zinc p05", ZINC / 2), ("zinc p95", ZINC * 2)],
    "a spread in camel case": [("clayErr", CLAY / 20)],
    "a bare spread": [("SD", ZINC / 20)],
    "wavelengths in other units": [("wavelength_um", NM / 1000), ("wavenumber", 1e7 / NM)],
    "band widths": [("Resolution", NM / 200)],
}


@pytest.mark.parametrize("extra", EXTRAS)
@pytest.mark.parametrize("turn", [str, transposed])
def test_what_is_not_a_spectrum_is_passed_over(tmp_path, extra, turn):
    library = read(tmp_path, turn(table(*WIDE, *EXTRAS[extra])))
    assert_true_values(library)
    assert any(note.startswith("Passed over as") for note in library.notes)


@pytest.mark.parametrize("turn", [str, transposed])
@pytest.mark.parametrize("first", [("wavelength", NM), ("band", range(1, 44))], ids=["wavelengths", "bands"])
def test_a_total_over_the_bands_is_no_band(tmp_path, turn, first):
    text = table(first, *THREE) + joined([["Total", *SPECTRA.sum(axis=1)]])
    (spectra,) = read(tmp_path, turn(text)).groups
    assert spectra.names == NAMES and np.array_equal(spectra.values, SPECTRA)


@pytest.mark.parametrize("layout", [layouts.ecosis, layouts.specchio, layouts.long])
def test_a_spreadsheets_last_row_of_totals_is_no_spectrum(tmp_path, layout):
    (text,) = layout().values()
    last = text.splitlines()[-1].split(",")
    totals = ["Total", *("99.5" if cell[:1].isdigit() else "" for cell in last[1:])]
    assert_true_values(read(tmp_path, text + joined([totals])))


def test_materials_whose_names_resemble_statistics_stay(tmp_path):
    names = ["NM 12", "Spectralon std", "SE", "Sumac", "Max", "Total soil", "pH 7 ±"]
    assert read(tmp_path, table(("wavelength", NM), *((name, CLAY) for name in names))).names == names


def test_statistics_in_a_second_heading_or_a_column(tmp_path):
    rows = [[name, kind, *row / by] for name, row in THREE for kind, by in (("mean", 1), ("sd", 9))]
    assert_true_values(read(tmp_path, joined([["name", "statistic", *NM], *rows])))
    merged = [[name if kind == "mean" else "", kind, *values] for name, kind, *values in rows]
    assert_true_values(read(tmp_path, transposed(joined([["", "wavelength", *NM], *merged]))))


def test_signals_beside_reflectance_are_passed_over(tmp_path):
    signals = [("Reference", NM / 9), ("target_radiance", NM / 7)]
    assert read(tmp_path, table(("wl", NM), *signals, ("reflectance", CLAY))).names == ["reflectance"]
    assert len(read(tmp_path, table(("wl", NM), *signals)).names) == 2


@pytest.mark.parametrize(
    "headings",
    [
        lambda name: [[name, "nm"], ["", "reflectance"]],
        lambda name: [["", "wavelength"], [name, "Reflectance (0-1)"]],
        lambda name: [[f"{name}_wavelength"], [name]],
        lambda name: [["x"], [name]],
    ],
)
@pytest.mark.parametrize("by_rows", [False, True])
def test_wavelengths_for_each_spectrum(tmp_path, headings, by_rows):
    (text,) = layouts.paired(headings).values()
    assert_true_values(read(tmp_path, transposed(text, "\t") if by_rows else text))


def test_each_spectrums_wavelengths_may_have_their_own_range_and_unit(tmp_path):
    columns = [
        ("wavelength", NM[:9]),
        ("clay", CLAY[:9]),
        ("Wavelength (µm)", NM[-9:] / 1000),
        ("grass", GRASS[-9:]),
    ]
    columns += [("wl", NM[20:29]), ("zinc", ZINC[20:29])]
    assert_true_values(read(tmp_path, table(*columns)))
    top = "".join(
        f"Column {at}: {title.replace('wl', 'X Axis')}\n" for at, (title, _) in enumerate(columns, 1)
    )
    assert_true_values(read(tmp_path, top + layouts.numbers(*(values for _, values in columns))))


def test_long_tables(tmp_path):
    rows = [(row, band) for band in range(len(NM)) for row in range(3)]
    interleaved = [[at, SPECTRA[row, band], NM[band], NAMES[row]] for at, (row, band) in enumerate(rows)]
    assert_true_values(read(tmp_path, joined([["", "R", "Wavelength", "kind"], *interleaved])))
    apart = [[NAMES[row], NM[band], SPECTRA[row, band]] for row, band in sorted(rows) if band % 3 == row]
    assert_true_values(read(tmp_path, joined([["kind", "nm", "rho"], *apart])))
    assert_true_values(read(tmp_path, joined([["kind", "band", "value"], *apart])))
    twice = [[NAMES[row], repeat, NM[band], SPECTRA[row, band]] for repeat in (1, 2) for row, band in rows]
    assert read(tmp_path, joined([["site", "scan", "wl", "refl"], *twice])).names[2:4] == ["zinc 1", "clay 2"]


def test_a_column_of_detectors_does_not_split_a_spectrum(tmp_path):
    detectors = ("detector", np.where(NM < 1000, "VNIR", "SWIR"))
    assert read(tmp_path, table(("wavelength", NM), detectors, THREE[0])).names == ["clay"]


@pytest.mark.parametrize(
    "text",
    [
        table(*THREE, ("Wavelength", NM)),
        table(("a", "x" * 43), ("b", "y" * 43), *THREE, ("Wavelength", NM)),
        table(("Wavelength (nm)", NM), *THREE, delimiter=" "),
        transposed(table(("name", [f"X{centre:g}" for centre in NM]), *THREE)).replace("\n", ",7\n"),
        joined([NM, *([name, *row] for name, row in THREE)]),
        transposed(table(("name", [f"Band {at} ({centre} nm)" for at, centre in enumerate(NM)]), *THREE)),
    ],
    ids=["last", "sixth", "spaces", "R's headings", "no corner", "described"],
)
def test_wavelengths_are_found_wherever_they_are_named(tmp_path, text):
    assert_true_values(read(tmp_path, text.replace("X2500,7", "X2500,NDVI705")))


def test_numbered_samples_are_not_wavelengths(tmp_path):
    rows = [[1001 + index, *CLAY[:5]] for index in range(30)]
    (spectra,) = read(tmp_path, joined([["id", *NM[:5]], *rows])).groups
    assert spectra.names[0] == "1001" and spectra.wavelength.tolist() == NM[:5].tolist()


@pytest.mark.parametrize("bands", [[f"b{band}" for band in range(1, 44)], range(1, 44)], ids=["b1", "1"])
def test_labels_in_a_table_without_wavelengths(tmp_path, bands):
    rows = [[name, 10 + at % 2, "open", *row] for at, (name, row) in enumerate(THREE)]
    (spectra,) = read(tmp_path, joined([["name", "level_1", "cover", *bands], *rows])).groups
    assert spectra.names == NAMES and np.array_equal(spectra.values, SPECTRA) and spectra.wavelength is None
    assert spectra.columns["level_1"] == ["10", "11", "10"]


def test_tables_joined_end_to_end_must_share_their_bands(tmp_path):
    rows = [["name", *NM], ["clay", *CLAY], ["name", *NM], ["grass", *GRASS], ["zinc", *ZINC]]
    assert_true_values(read(tmp_path, joined(rows)))
    rows[2] = ["name", *(NM + 5)]
    with pytest.raises(InputError, match="line 3 repeats the heading with other wavelengths"):
        read(tmp_path, joined(rows))


def test_a_row_of_classes_may_close_the_table(tmp_path):
    assert read(tmp_path, table(*WIDE) + "cover,a,b,a\n").columns()["cover"] == ["a", "b", "a"]


def test_the_source_of_spectra_does_not_name_them(tmp_path):
    rows = [["survey", f"{name} 1", *row] for name, row in THREE]
    assert_true_values(read(tmp_path, joined([["dataset", "fname", *NM], *rows])))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(*THREE, ("position", NM)), "'position' runs from 400 to 2500 like wavelengths"),
        (table(*((name, row * 10_000) for name, row in THREE)), "could be wavelengths or a spectrum"),
        (table(("wavelength", [*NM, *NM]), ("reflectance", [*CLAY, *ZINC])), "repeats its wavelengths"),
        (
            table(
                ("wl", [*NM, *NM]),
                ("name", "a" * 43 + "b" * 43),
                ("up", [*CLAY, *ZINC]),
                ("down", [*ZINC, *CLAY]),
            ),
            r"2 columns could hold the values \(up, down\)",
        ),
        (",400,600,800\n500,0.1,0.2,0.3\n700,0.2,0.1,0.3\n900,0.3,0.1,0.2\n", "could be wavelengths"),
        ("name,about 400,500,600\na,0.1,0.2,0.3\n", "'about 400' is not a number"),
        (joined([["name", 2019, *NM], ["clay", 5, *CLAY]]), "2019 is out of the wavelengths' order"),
        (table(THREE[0], WIDE[0], THREE[1], ("wavelength", NM + 9)), "values stand before the first"),
        ("wavelength green grass soil\n400 0.1 0.2\n500 0.2 0.3\n", "4 words above 3 columns"),
        ("wl a b\n400 0.1 0.2\n500 0.3\n600 0.2 0.3\n", "line 3 has 2 cells where most have 3"),
        ("Gain: high\nMode: x\nUser: y\nLamp: on\n" + layouts.numbers(NM, *SPECTRA), "instrument's export"),
        ("name,cover\nclay,1\ngrass,2\n", "It begins 'name,cover / clay,1'"),
    ],
    ids=lambda value: value[-20:] if "\n" not in value else "",
)
def test_what_is_not_unmistakable_is_refused_with_what_was_found(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_numbered_plots_are_no_percentiles(tmp_path):
    plots = [("clay", CLAY), ("clay_p01", GRASS), ("clay_p02", ZINC), ("clay hi", ZINC)]
    assert len(read(tmp_path, table(("wavelength", NM), *plots)).names) == 4


def test_a_band_table_in_other_words(tmp_path):
    bands = [("Center (nm)", NM), ("Width (nm)", np.full(len(NM), 9)), ("valid", (NM[2] != NM) * 1)]
    (spectra,) = read(tmp_path, table(*bands, *THREE)).groups
    assert spectra.names == list(NAMES) and np.allclose(spectra.wavelength, NM) and (spectra.fwhm == 9).all()
    assert np.isnan(spectra.values).any(axis=0).tolist() == (NM[2] == NM).tolist()
