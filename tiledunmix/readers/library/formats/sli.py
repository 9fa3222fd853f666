"""ENVI spectral libraries: an image of one band, with a spectrum on each line."""

from urllib.parse import unquote

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Window
from tiledunmix.readers import files
from tiledunmix.readers.formats.rasters.envi import binary_beside, raw_pixels
from tiledunmix.readers.formats.rasters.envi_header import Header, read_header
from tiledunmix.readers.library.formats.sidecar import columns_beside
from tiledunmix.readers.library.records import wavelength_record
from tiledunmix.readers.library.spectra import NoSpectra, Spectra
from tiledunmix.readers.limits import MAX_LIBRARY_VALUES
from tiledunmix.readers.wavelengths import unit_in


def read_sli(header_location: str, binary: str | None, forgives_spelling: bool) -> Spectra:
    header = read_header(header_location)
    count, bands = header.integer("lines"), header.integer("samples")
    # Resonon's software, and others, save a spectrum as an image of one pixel.
    is_pixel = count == bands == 1 < header.integer("bands", 1)
    bands = header.integer("bands") if is_pixel else bands
    if header.integer("bands", 1) != 1 and not is_pixel:
        raise NoSpectra(
            f"{header.name} describes an image, not a spectral library. Give a .sli or a CSV table."
        )
    if not 0 < count * bands <= MAX_LIBRARY_VALUES:
        raise InputError(
            f"{header.name} claims {count:,} spectra of {bands:,} bands; a library holds 1 to "
            f"{MAX_LIBRARY_VALUES:,} values. Check the header."
        )
    binary = binary or binary_beside(header_location, header)
    stored = raw_pixels(header, binary, (1, count, bands)).read(Window(0, 0, count, bands))[0]
    names = [files.without_extension(files.name_of(binary))] if is_pixel else _names(header, count)
    spectra = Spectra(storage.redact(binary), names, stored)
    band_names = list(map(unquote, header.items("tiledunmix band names"))) or header.items("band names")
    spectra.band_names = tuple(band_names) if len(band_names) == bands else ()
    if (nodata := header.number("data ignore value")) is not None:
        spectra.values[stored == nodata] = np.nan
    if (good := header.per_band("bbl", bands)) is not None:
        spectra.values[:, good == 0] = np.nan
    if (scale := header.number("reflectance scale factor")) and scale != 1:
        spectra.values /= scale
        spectra.notes.append(f"Library values are divided by {scale:g}, as the header says.")
    unit = header.fields.get("wavelength units")
    if (centres := header.per_band("wavelength", bands)) is not None and (unit or "").lower() != "index":
        spectra.set_wavelengths(centres, unit, header.per_band("fwhm", bands))
    elif (row := wavelength_record(spectra)) is not None:
        spectra.set_wavelengths(spectra.values[row], unit_in(spectra.names[row]))
    spectra.bands = header.per_band("tiledunmix bands", bands)
    spectra.columns, spectra.column_faults, notes = columns_beside(binary, spectra.names, forgives_spelling)
    spectra.notes += notes
    return spectra.recognised("an ENVI spectral library", "an ENVI header describes it")


def _names(header: Header, count: int) -> list[str]:
    names = [unquote(name) for name in header.items("tiledunmix names")] or header.items("spectra names")
    if names and len(names) != count:
        raise header.fault(
            "spectra names", f"has {len(names)} names for {count} spectra; is there a comma in one?"
        )
    return names or [f"spectrum {number}" for number in range(1, count + 1)]
