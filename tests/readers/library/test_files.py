import numpy as np
import pytest

from tests.readers.builders import write_envi
from tiledunmix.errors import InputError
from tiledunmix.readers.library import read_library

NAMES = ["béton", "green grass", "brick 2"]
WAVELENGTH = [400.5, 700.25, 1000.5, 1300, 2100.75]
VALUES = np.array(
    [[0.15, 0.25, 0.3, 0.31, 0.33], [0.03, 0.08, 0.45, 0.41, 0.12], [0.04, 0.13, 0.25, 0.3, 0.42]]
)
BY_COLUMNS = [
    ["wavelength", *NAMES],
    *([centre, *column] for centre, column in zip(WAVELENGTH, VALUES.T, strict=True)),
]
BY_ROWS = [["name", *WAVELENGTH], *([name, *row] for name, row in zip(NAMES, VALUES, strict=True))]
ECOSTRESS = """Name: Wet  Sand
Type: soil
Description: Measured at 20, 30
and 40 degrees.
X Units: Wavelength (micrometers)
Y Units:Reflectance (percent)
Number of X Values: 3

 2.0000\t 30.0
 1.0000\t 20.5
 0.4000\t 10.0
"""


def joined(rows, delimiter=",", quote=""):
    return "".join(delimiter.join(f"{quote}{cell}{quote}" for cell in row) + "\n" for row in rows)


def read(tmp_path, content):
    path = tmp_path / "library.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    (spectra,) = read_library(path).groups
    return spectra


DIALECTS = {
    "clean": joined,
    "BOM": lambda rows: joined(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: joined(rows, "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: joined(rows).encode("utf-16-le"),
    "Windows-1252": lambda rows: joined(rows).encode("cp1252"),
    "semicolons": lambda rows: joined(rows, ";"),
    "decimal commas": lambda rows: joined(rows, ";").replace(".", ","),
    "quoted decimal commas": lambda rows: joined(rows, ",", '"').replace(".", ","),
    "declared separator": lambda rows: "sep=;\n" + joined(rows, ";"),
    "title": lambda rows: "Field spectra, 2024\n\n" + joined(rows),
    "padded title and footer": lambda rows: joined(
        [["Spectra", "", "", ""], *rows, ["Source: ASD", "", "", ""]]
    ),
    "blank lines": lambda rows: "\n" + joined(rows).replace("\n", "\n,,,\n\n"),
    "spaces and empty columns": lambda rows: joined([["", *row, ""] for row in rows], " , "),
    "comments": lambda rows: "# made by a script\n# " + joined(rows),
    "aligned columns": lambda rows: joined(rows, "   ", '"'),
    "pandas index": lambda rows: joined(
        [[index - 1 if index else "", *row] for index, row in enumerate(rows)]
    ),
    "class column": lambda rows: joined(
        [[*row, "land" if index else "cover"] for index, row in enumerate(rows)]
    ),
}


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("rows", [BY_COLUMNS, BY_ROWS], ids=["columns", "rows"])
def test_tables_as_spreadsheets_save_them(tmp_path, rows, dialect):
    spectra = read(tmp_path, DIALECTS[dialect](rows))
    assert spectra.names == NAMES and spectra.wavelength.tolist() == WAVELENGTH
    assert np.array_equal(spectra.values, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "Wavelength (µm),a\n0.4,0.1\n0.5,0.2\n0.6,0.15\n",
        "a,wl\n0.1,400\n0.2,500\n0.15,600\n",
        ",a\n400,10%\n500,20%\n600,15%\n",
        "Band,Wavelength,FWHM,a\nB1,400,9,0.1\nB2,500,9,0.2\nB3,600,9,0.15\n",
        "wavelength,a\nnm,reflectance\n400,0.1\n500,0.2\n600,0.15\n",
        "band,a\n400,0.1\n500,0.2\n600,0.15\n",
        "wavelength,400,500,600\na,0.1,0.2,0.15\n",
        "id,class,name,latitude,400 nm,500 nm,600 nm\n17,soil,a,52.5,0.1,0.2,0.15\n",
        "name, site, 400, 500, 600\na, plot 1, 0.1, 0.2, 0.15\n",
        '"X400","X500","X600"\n"a",0.1,0.2,0.15\n',
    ],
)
def test_headings(tmp_path, text):
    spectra = read(tmp_path, text)
    assert spectra.names == ["a"] and spectra.wavelength.tolist() == [400, 500, 600]
    assert spectra.values.tolist() == [[0.1, 0.2, 0.15]]


@pytest.mark.parametrize("text", ["a,b\n0.2,0.5\n0.3,0.1\n0.4,0.3\n", "a,0.2,0.3,0.4\nb,0.5,0.1,0.3\n"])
def test_a_smooth_spectrum_is_not_taken_for_wavelengths(tmp_path, text):
    spectra = read(tmp_path, text)
    assert spectra.names == ["a", "b"] and spectra.wavelength is None
    assert spectra.values.tolist() == [[0.2, 0.3, 0.4], [0.5, 0.1, 0.3]]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name,400,500\n#1,0.1,0.2\n#2,0.3,0.1\n", ["#1", "#2"]),
        ("band,500,600\n0,0.1,0.3\n2,0.2,0.1\n", ["500", "600"]),
    ],
)
def test_names_that_look_like_comments_or_wavelengths(tmp_path, text, names):
    spectra = read(tmp_path, text)
    assert spectra.names == names and spectra.values.tolist() == [[0.1, 0.2], [0.3, 0.1]]


def test_missing_values_thousands_and_numbers_as_names(tmp_path):
    spectra = read(tmp_path, 'wavelength,1,2\n400,NA,"1,200.5"\n500,,-1.23e34\n"1,000",7,9\n1100,8,#N/A\n')
    assert spectra.names == ["1", "2"] and spectra.wavelength.tolist() == [400, 500, 1000, 1100]
    np.testing.assert_array_equal(spectra.values, [[np.nan, np.nan, 7, 8], [1200.5, np.nan, 9, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wavelength,a\n400,0.1\n500,O.2\n600,0.3\n", "line 3: 'O.2' is not a number"),
        ("wavelength,a,b\n,0.1,0.2\n500,0.2,0.1\n600,0.3,0.1\n", "line 2: '' is not a number"),
        ("wavelength,a,b\n400,0.1,0.2\n500,0.2,0.1\n6OO nm,0.3,0.1\n700,0.3,0.1\n", "line 4: '6OO nm'"),
        ("wavelength,a,b\n#DIV/0!,0.1,0.2\n500,0.2,0.1\n600,0.3,0.1\n", "line 2: '#DIV/0!'"),
        ("name,400,n/a,600\na,0.1,0.2,0.3\n", "line 1: 'n/a'"),
        ("wavelength\ta\n400\t1,234\n500\t2,345\n", "decimals or thousands"),
        ("wavelength,a\n", "no spectra"),
        ("", "no spectra"),
        ("PK\x03\x04\0\0", "save a workbook as CSV"),
    ],
)
def test_tables_that_would_be_misread_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("text", [ECOSTRESS, ECOSTRESS.replace(".", ",").replace("\n", "\r\n")])
def test_ecostress_text(tmp_path, text):
    spectra = read(tmp_path, text)
    assert spectra.names == ["Wet Sand"] and spectra.wavelength.tolist() == [2000, 1000, 400]
    assert spectra.values.tolist() == [[0.3, 0.205, 0.1]]


def test_a_folder_or_pattern_of_files_is_one_library(tmp_path):
    (tmp_path / "a.spectrum.txt").write_text(ECOSTRESS)
    (tmp_path / "a.ancillary.txt").write_text("Name: Wet Sand\nType: soil\n")
    (tmp_path / "b.spectrum.txt").write_text(ECOSTRESS.replace("Wet", "Dry"))
    for path in (tmp_path, tmp_path / "*.spectrum.txt"):
        assert read_library(path).names == ["Wet Sand", "Dry Sand"]


def test_an_envi_library(tmp_path):
    stored = np.round(VALUES * 10_000)
    stored[1, 2] = -1
    header = write_envi(
        tmp_path / "a.sli",
        stored[..., None],
        dtype=">i2",
        file_type="ENVI Spectral Library",
        spectra_names=NAMES,
        wavelength=np.divide(WAVELENGTH, 1000),
        reflectance_scale_factor=10_000,
        data_ignore_value=-1,
    )
    for path in (header, tmp_path / "a.sli"):
        (spectra,) = read_library(path).groups
        assert spectra.names == NAMES and spectra.wavelength.tolist() == WAVELENGTH
        np.testing.assert_allclose(spectra.values, np.where(stored < 0, np.nan, VALUES))


def test_select(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("name,400,500\nSoil,0.1,0.2\nDry soil,0.2,0.3\nGrass HS1,0.3,0.1\nSoil,0.4,0.2\n")
    assert read_library(path, ["grass", "SOIL", "Soil"]).names == ["Grass HS1", "Soil", "Soil"]
    with pytest.raises(InputError, match="fits 2 spectra"):
        read_library(path, ["oil"])
    with pytest.raises(InputError, match="no spectrum named 'Gras HS2'.*'Grass HS1'"):
        read_library(path, ["Gras HS2"])
