"""The largest inputs that are accepted. Anything beyond is refused before a pixel is read."""

from tiledunmix.errors import InputError

MAX_BANDS = 4_096
MAX_PIXELS = 10**10
MAX_FILES = 10_000
MAX_KNOWN_SPECTRA = 16
MAX_TEXT_BYTES = 256 * 2**20
MAX_LIBRARY_VALUES = 10**8


def check_size(name: str, bands: int, height: int, width: int) -> None:
    if min(bands, height, width) < 1:
        raise InputError(f"{name} is empty: {height} rows, {width} columns, {bands} bands. Check the input.")
    if bands > MAX_BANDS:
        raise InputError(
            f"{name} has {bands:,} bands; the limit is {MAX_BANDS:,}. "
            "Check the order of its axes, or bin the bands first."
        )
    if height * width > MAX_PIXELS:
        raise InputError(
            f"{name} has {height:,} × {width:,} pixels; the limit is {MAX_PIXELS:,} pixels. "
            "Check its size and place, or unmix it in parts."
        )
