"""The value of --wavelengths: a sensor's name, a list, or a file."""

import os
import re
from contextlib import suppress
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.formats.rasters.envi_header import read_header
from tiledunmix.readers.sensors import SENSORS, sensor_named
from tiledunmix.readers.text import listed, read_text
from tiledunmix.readers.wavelengths import to_nanometres, unit_in


def parse_wavelengths(value: Any) -> str | tuple[Any, ...]:
    """A sensor's name, the centres in nm, or a centre and a width for each band."""
    if isinstance(value, str) and (sensor := sensor_named(value)):
        return sensor
    numbers = np.zeros(())
    with suppress(TypeError, ValueError):
        items = re.split(r"[,;\s]+", value.strip("[]{} ,")) if isinstance(value, str) else value
        numbers = np.array(items, float)
    if numbers.ndim == 1 or numbers.shape[1:] == (2,):
        return _checked("--wavelengths", *np.atleast_2d(numbers.T))
    if isinstance(value, str | os.PathLike) and storage.exists(location := storage.absolute(value)):
        with files.reading(location):
            return _in_file(location)
    raise InputError(
        "--wavelengths takes a file, a list of centres such as 490,560,665, or a sensor "
        f"({', '.join(SENSORS)}). {storage.redact(repr(value))[:80]} is none of these."
    )


def _checked(name: str, centres: Any, widths: Any = None, unit: str | None = None) -> tuple[Any, ...]:
    given = np.array([centres] if widths is None else [centres, widths], float)
    if not given.size or not (np.isfinite(given) & (given > 0)).all():
        raise InputError(
            f"{name} must give each band a number above zero, not {listed(given.ravel().tolist())}."
        )
    centres, converted, _ = to_nanometres(given[0], widths, unit)
    if widths is None:
        return tuple(centres.tolist())
    # A width that would exceed its wavelength was in nm already.
    widths = converted if (converted < centres).all() else given[1]
    return tuple(zip(centres.tolist(), widths.tolist(), strict=True))


def _in_file(location: str) -> tuple[Any, ...]:
    # Late, since reading a library needs a scene, which needs its options.
    from tiledunmix.readers.library.tables import band_table

    name, content = storage.redact(location), read_text(location)
    if not content.lstrip().upper().startswith("ENVI\n"):
        centres, widths, label = band_table(name, content)
        return _checked(name, centres, widths, unit_in(label))
    header = read_header(location)
    if (stated := header.numbers("wavelength")) is None:
        raise InputError(f"{name} has no `wavelength`. Give --wavelengths a header that has.")
    return _checked(name, stated, header.per_band("fwhm", len(stated)), header.fields.get("wavelength units"))
