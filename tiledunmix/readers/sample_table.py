"""Tables of spectra as an input: a scene one pixel wide, with a named sample in each row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid
from tiledunmix.readers import files
from tiledunmix.readers.band_names import is_band_name
from tiledunmix.readers.formats.containers import memory
from tiledunmix.readers.formats.containers.variables import Axes
from tiledunmix.readers.library import in_memory
from tiledunmix.readers.library.formats import Reader
from tiledunmix.readers.library.reading import read_files
from tiledunmix.readers.library.scales import scale_kinds
from tiledunmix.readers.library.spectra import Spectra, distinct
from tiledunmix.readers.limits import check_size
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import counted, listed
from tiledunmix.readers.values.screening import MASKED, VALID

# Up to this share of the bands go, so that samples with a blank in them can stay.
_MOST_BLANK_BANDS = 0.25
# A spectrum changes this many times less from band to band than one sample differs from the next.
_SMOOTHER = 2.0
_SAME_NM = 0.05
# A library may pass over an entry with a note. Here that entry could be a sample.
_ABOUT_LOST_ROWS = re.compile("passed over (as|for)|no numbers", re.IGNORECASE)
# Fractions and percent leave a wider gap than this among the files' peaks. Dark and bright samples do not.
_OTHER_SCALE = 12


def open_table(items: Sequence[Any]) -> Source:
    """Files, folders and objects in memory, as one table."""
    locations = [item for item in items if isinstance(item, str)]
    names = [storage.redact(item) if isinstance(item, str) else memory.NAME for item in items]
    name = names[0] + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")
    groups = list(map(_turned_if_need_be, _read_files(name, locations))) if locations else []
    groups += [group for item in items if not isinstance(item, str) for group in _read_object(item)]
    _check_one_scale(name, groups)
    model, values, notes = _on_one_set_of_bands(name, groups)
    check_size(name, values.shape[1], len(values), 1)
    given = [sample for group in groups for sample in group.names]
    if repeated := [repr(sample) for sample, count in Counter(given).items() if count > 1]:
        notes.append(f"Names that repeat get a number from their second time: {listed(repeated, 3)}.")
    layout = (len(values), 1, values.shape[1]), values.dtype, None, Axes(2, 0, 1)
    pixels = memory.TablePixels(*layout, values[:, None], False, 0, "", tuple(distinct(given)))
    source = Source(name, "a table of spectra", pixels, Grid(len(values), 1), tuple(locations))
    source.wavelength, source.fwhm, source.band_numbers = model.wavelength, model.fwhm, _numbers(model)
    source.band_names = model.band_names if len(model.band_names) == values.shape[1] else ()
    said = dict.fromkeys(note for group in groups for note in group.notes)
    source.warnings = [_about_a_table(note) for note in said if _ABOUT_LOST_ROWS.search(note)]
    source.notes = [*(_about_a_table(note) for note in said if not _ABOUT_LOST_ROWS.search(note)), *notes]
    if model.wavelength is None and not source.band_names and model.file != in_memory.NAME:
        source.warnings.append(
            f"The table states no wavelengths, and is read as {counted(len(values), 'sample')} of "
            f"{counted(values.shape[1], 'band')}. If it lies the other way, add its wavelengths."
        )
    blank = np.isnan(values[np.isfinite(values).mean(axis=1) > 1 - _MOST_BLANK_BANDS]).any(axis=0)
    if blank.mean() <= _MOST_BLANK_BANDS:
        source.bad_bands["blank in some samples"] = blank
    return source


def left_out_samples(scene: Scene) -> list[str]:
    """A warning that names the samples which get no fractions."""
    if scene.samples is None:
        return []
    status = np.concatenate([block.status for block in scene.blocks(scene.grid.window)])
    names = [scene.samples[row] for row in np.flatnonzero((status != VALID) & (status != MASKED)).tolist()]
    warning = (
        f"No fractions are given for {listed(list(map(repr, names)))}: too many values are blank or fill."
    )
    return [warning] * bool(names)


def _read_files(name: str, locations: list[str]) -> list[Spectra]:
    if len(locations) == 1 and locations[0].lower().endswith(".npy"):
        with files.reading(locations[0]), files.open_binary(locations[0]) as file:
            (group,) = _read_object(np.load(file))
        return [replace(group, file=name, notes=["Each row of the array is taken for a sample."])]
    return read_files(name, locations, Reader())


def _read_object(item: Any) -> list[Spectra]:
    """Rows without names go by their numbers from 0, as their owner knows them."""
    groups = in_memory.spectra_in(item)
    if groups[0].names == in_memory.unnamed(len(groups[0].names)):
        groups[0].names = list(map(str, range(len(groups[0].names))))
    return groups


def _numbers(model: Spectra) -> np.ndarray | None:
    return None if model.bands is None else model.bands.astype(int)


def _about_a_table(note: str) -> str:
    return re.sub(r"^Library\b", "Table", note).replace("The library", "The table")


def _turned_if_need_be(group: Spectra) -> Spectra:
    """A file whose bands have no labels may lie either way, and only its values can tell."""
    unlabelled = group.wavelength is None and group.bands is None and not group.band_names
    if not unlabelled or min(group.values.shape) < 3 or group.file == in_memory.NAME:
        return group
    along, across = (np.nanmean(np.abs(np.diff(group.values, axis=axis))) for axis in (1, 0))
    nameless, are_bands = (
        group.names == in_memory.unnamed(len(group.names)),
        all(map(is_band_name, group.names)),
    )
    if not are_bands and along < across * (1 if nameless else _SMOOTHER):
        return group
    because = "its headings name bands" if are_bands else "its values run more smoothly that way"
    turned = Spectra(group.file, in_memory.unnamed(group.values.shape[1]), group.values.T)
    turned.band_names = () if nameless else tuple(group.names)
    return turned.recognised(f"a table of {counted(len(turned.names), 'sample')} without names", because)


def _check_one_scale(name: str, groups: list[Spectra]) -> None:
    if len({group.file for group in groups}) < 2:
        return
    peaks = [np.quantile(np.nan_to_num(group.values), 0.98, axis=1).max() for group in groups]
    low, high = int(np.argmin(peaks)), int(np.argmax(peaks))
    kinds = scale_kinds(np.array(peaks)[[low, high], None], ["low", "high"])
    if kinds[0] != kinds[1] and np.max(np.sort(peaks)[1:] / np.sort(peaks)[:-1].clip(1e-9)) > _OTHER_SCALE:
        raise InputError(
            f"The files of {name} are on different scales: {files.name_of(groups[low].file)} reaches "
            f"{peaks[low]:.3g}, and {files.name_of(groups[high].file)} {peaks[high]:.3g}. Save all in one "
            "unit, or unmix them apart."
        )


def _on_one_set_of_bands(name: str, groups: list[Spectra]) -> tuple[Spectra, np.ndarray, list[str]]:
    """The group whose bands most samples share, all values on those, and a note on any that were not."""

    def bands_of(group: Spectra) -> tuple[Any, ...]:
        if group.wavelength is None:
            return group.values.shape[1], group.band_names
        return ((group.wavelength / _SAME_NM).round().tobytes(),)

    counts = Counter[tuple[Any, ...]]()
    for group in groups:
        counts[bands_of(group)] += len(group.names)
    model = max(groups, key=lambda group: counts[bands_of(group)])
    others = [group for group in groups if bands_of(group) != bands_of(model)]
    for other in others:
        if model.wavelength is None or other.wavelength is None:
            raise InputError(
                f"In {name}, {files.name_of(other.file)} has other bands than {files.name_of(model.file)}, "
                "and no wavelengths relate them. Give each table its wavelengths, or unmix them apart."
            )
    values = [
        group.values if bands_of(group) == bands_of(model) else _interpolated(group, model)
        for group in groups
    ]
    moved = [sample for group in others for sample in group.names]
    note = (
        f"Interpolated to the wavelengths of the rest: {counted(len(moved), 'sample')} ({listed(moved, 3)})."
    )
    return model, np.concatenate(values, dtype=np.float32), [note] * bool(moved)


def _interpolated(group: Spectra, model: Spectra) -> np.ndarray:
    """Blank beyond the group's ends, and beside its own blanks."""
    assert group.wavelength is not None and model.wavelength is not None
    order = np.argsort(group.wavelength)
    known = group.wavelength[order]
    return np.array([np.interp(model.wavelength, known, row[order], np.nan, np.nan) for row in group.values])
