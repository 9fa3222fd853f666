"""The same three spectra in every layout. Each function returns the files' texts, by their paths."""

import itertools
import struct

import numpy as np

from tests.readers.library.builders import materials

NAMES = ["clay", "grass", "zinc"]
NM = np.arange(400.0, 2501, 50)
SPECTRA = materials(NM).round(4)
WHITE = (3 + np.cos(NM / 700)).round(2)


def joined(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def numbers(*columns, delimiter="\t"):
    return joined(([f"{value:.8g}" for value in row] for row in zip(*columns, strict=True)), delimiter)


def each(file, write):
    return {file.format(name): write(name, values) for name, values in zip(NAMES, SPECTRA, strict=True)}


def envi_plot():
    headings = [f"Column {number}: {name}~~{number}##0,128,0\n" for number, name in enumerate(NAMES, 2)]
    top = "ENVI ASCII Plot File [Tue Mar 03 09:10:11 2026]\nColumn 1: wavelength [!7l!3m]!N\n"
    return {"plot.txt": top + "".join(headings) + numbers(NM / 1000, *SPECTRA, delimiter="  ")}


def spectral_evolution(last="Reflect. %", factor=100):
    def write(_, values):
        top = (
            f"Comment: \nVersion: 2.3\nFile Name: C:\\scan_7.sed\nAverages: 5,5\nChannels: {len(NM)}\nData:\n"
        )
        columns = {"Wvl": NM, "Rad. (Ref.)": WHITE, "Rad. (Target)": WHITE * values, last: factor * values}
        columns.pop(None, None)
        return top + "\t".join(columns) + "\n" + numbers(*columns.values())

    return each("{}.sed", write)


def svc():
    top = "/*** Spectra Vista SIG Data ***/\nname= gr7.sig\nintegration= 50, 20, 10, 50, 20, 10\ndata= \n"
    return each(
        "{}.sig", lambda _, values: top + numbers(NM, WHITE, WHITE * values, 100 * values, delimiter="  ")
    )


def asd_text(kind="reflectance"):
    def write(name, values):
        top = f"\n Text conversion of header file C:\\{name}.asd\n ----------\n\0\0\0\0\n"
        top += "New ASD spectrum file: Program version = 6.02 file version = 8.00\n"
        top += f"Channel 1 wavelength = 400 wavelength step = 50\nSpectrum file is {kind} data\n\n"
        return f"{top}Wavelength\t{name}\n{numbers(NM, values)}"

    return each("{}.asd.txt", write)


def asd(version=b"as8", kind=1):
    def write(_, values):
        header = bytearray(version.ljust(484, b"\0"))
        header[186], header[199] = kind, 0 if version == b"ASD" else 2
        header[191:199], header[204:206] = struct.pack("<ff", 400, 50), struct.pack("<H", len(NM))
        if version == b"ASD":
            return bytes(header) + values.astype("<f4").tobytes()
        between = b"\xff\xff" + bytes(16) + struct.pack("<H", 5) + b"panel"
        return bytes(header) + (9000 * WHITE * values).tobytes() + between + (9000 * WHITE).tobytes()

    return each("{}.asd", write)


def usgs_7():
    def record(title, values):
        return f" splib07a Record=7: {title}\n{numbers(values)}"

    return {
        "splib07a_Wavelengths_BECK.txt": record("Wavelengths BECK Beckman microns", NM / 900),
        "splib07a_Wavelengths_ASD.txt": record("Wavelengths ASD 0.4-2.5 microns", NM / 1000),
        "splib07a_Bandpass_(FWHM)_ASDFR.txt": record("Bandpass (FWHM) ASDFR", NM / 1e5),
        "ChapterM/errorbars_for_splib07a_clay.txt": record("clay    ASDFRa AREF", SPECTRA[0] / 100),
    } | each("ChapterM/splib07a_{}.txt", lambda name, values: record(f"{name}     ASDFRa AREF", values))


def usgs_6():
    def write(name, values):
        top = "USGS Digital Spectral Library splib06a\nline 15 title\nline 16 history\n---------------\n"
        return f"{top}{name}   W1R1Ba AREF\ncopy of r 12\n{numbers(NM / 1000, values, values / 50)}"

    return each("{}.asc", write)


def ecostress():
    def write(name, values):
        top = f"Name: {name}\nType: {name[0]}\nX Units: Wavelength (micrometer)\n"
        top += "Y Units: Reflectance (percent)\n"
        return f"{top}Number of X Values: {len(NM)}\n\n{numbers(NM / 1000, 100 * values)}"

    return each("{}.spectrum.txt", write)


def specchio():
    rows = [
        ["File Name", *NAMES],
        ["Loading Time", *["2020-01-02 10:30:17"] * 3],
        ["Location Name", *["Lund, Sweden"] * 3],
        ["Altitude", 170.0, 171.0, ""],
        ["Landcover", "open", "green", "open"],
    ]
    return {"Spectral_Space_1.csv": joined(rows) + numbers(NM, *SPECTRA, delimiter=",")}


def ecosis():
    top = ["Date", "NDVI705", "Sample Name", "Depth 0-10 cm", "Wavelength Units", "Target Type", *NM, ""]
    rows = [["2/3/2020", 0.4, name, 12, "nm", "leaf", *row] for name, row in zip(NAMES, SPECTRA, strict=True)]
    return {"ecosis.csv": joined([top, *rows])}


def by_columns():
    return {"wide.csv": joined([["wavelength", *NAMES]]) + numbers(NM, *SPECTRA, delimiter=",")}


def by_rows():
    return {
        "rows.csv": joined([["name", *NM], *([name, *row] for name, row in zip(NAMES, SPECTRA, strict=True))])
    }


def long():
    rows = [
        [name, "open" if row % 2 else "green", NM[band], SPECTRA[row, band], 0.001 * (band % 3)]
        for row, name in enumerate(NAMES)
        for band in range(len(NM))
    ]
    return {"long.csv": joined([["sample", "cover", "wavelength_nm", "reflectance", "sd"], *rows])}


def paired(headings=lambda name: [["Wavelength (nm)"], [name]]):
    columns = []
    for name, values, bands in zip(
        NAMES, SPECTRA, (slice(4, -2), slice(None), slice(0, None, 2)), strict=True
    ):
        above_bands, above_values = headings(name)
        columns += [[*above_bands, *NM[bands]], [*above_values, *values[bands]]]
    return {"pairs.txt": joined(itertools.zip_longest(*columns, fillvalue=""), "\t")}


# Each with the name that the notes give its format.
TEXT_LAYOUTS = {
    envi_plot: "an ENVI plot file",
    spectral_evolution: "Spectral Evolution",
    svc: "SVC",
    asd_text: "ASD text",
    usgs_7: "USGS version 7",
    usgs_6: "USGS version 6",
    ecostress: "ECOSTRESS",
    specchio: "SPECCHIO",
    ecosis: "EcoSIS",
    by_columns: "a table with a spectrum in each column",
    by_rows: "a table with a spectrum in each row",
    long: "a long table",
    paired: "a table with wavelengths for each spectrum",
}


def write_files(folder, contents):
    """Returns what to give as the library: the one file, or the folder."""
    for path, content in contents.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder if len(contents) > 1 else folder / next(iter(contents))


def assert_true_values(library, complete=True):
    """Every value is its material's, at its wavelength. If `complete`, all three materials are there."""
    for group in library.groups:
        assert np.isin(group.wavelength, NM).all()
        for name, values in zip(group.names, group.values, strict=True):
            truth = SPECTRA[NAMES.index(name.split()[0])][np.searchsorted(NM, group.wavelength)]
            np.testing.assert_allclose(
                values, truth if complete else np.where(np.isnan(values), np.nan, truth), 1e-6
            )
    assert not complete or sorted(name.split()[0] for name in library.names) == NAMES
