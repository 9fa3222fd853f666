"""A library's two uses: as known endmembers, and as names for those that were found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers.library.reading import read_library
from tiledunmix.readers.library.resampling import resample
from tiledunmix.readers.library.scales import SCALE_BOUNDS, reconcile
from tiledunmix.readers.library.spectra import Library
from tiledunmix.readers.limits import MAX_KNOWN_SPECTRA
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.text import counted, listed

# The share of the cube's bands that a spectrum must span, to be a known endmember or to lend its name.
LEAST_COVER_TO_USE, LEAST_COVER_TO_NAME = 0.9, 0.5
# Angles over fewer bands tend to be smaller, so only spectra near the widest cover compete for a name.
_COMPARABLE_COVER = 0.8


@dataclass(frozen=True)
class KnownSpectra:
    names: tuple[str, ...]  # all different
    spectra: np.ndarray  # (spectrum, band): finite, non-negative, in the cube's units
    notes: list[str]


def known_spectra(library: Library, scene: Scene, pixels: np.ndarray) -> KnownSpectra:
    """The library on the scene's kept bands, and on the scale of its `pixels` (band, pixel)."""
    if len(library.names) > MAX_KNOWN_SPECTRA:
        raise InputError(
            f"{library.name} gives {len(library.names):,} spectra; the limit is {MAX_KNOWN_SPECTRA} "
            "endmembers. Choose some with --select, or use --name-from to name those that are found."
        )
    groups = [resample(group, scene) for group in library.groups]
    names = distinct(library.names)
    values = np.concatenate([group.values for group in groups])
    covered = np.concatenate([group.covered for group in groups])
    for name, flags in zip(names, covered, strict=True):
        if flags.mean() < LEAST_COVER_TO_USE:
            raise InputError(
                f"The spectrum {name!r} of {library.name} spans only {flags.sum()} of the cube's "
                f"{len(flags)} bands{_spans(scene, flags)}. Drop the others with --exclude, or use "
                "another spectrum."
            )
    notes = [note for group in library.groups for note in group.notes] + [group.method for group in groups]
    notes += _repairs(names, values, covered, np.concatenate([group.bridged for group in groups]))
    values = values.clip(0)
    # Files may differ in scale; those of one kind are judged together, so that a dark spectrum follows.
    origins = np.array([group.file for group in library.groups for _ in group.names])
    kinds = np.digitize([values[origins == file].max() for file in origins], SCALE_BOUNDS)
    for kind in np.unique(kinds):
        factor, note = reconcile(library.name, values[kinds == kind], pixels)
        values[kinds == kind] *= factor
        notes += [note] if note else []
    return KnownSpectra(tuple(names), values, list(dict.fromkeys(notes)))


def name_endmembers(spectra: np.ndarray, scene: Scene, path: storage.Location) -> list[tuple[str, float]]:
    """For each of `spectra` (endmember, band), its nearest library spectrum's name and the angle in degrees.

    A name that comes twice is numbered.
    """
    library = read_library(path)
    groups = [resample(group, scene) for group in library.groups]
    covered = np.concatenate([group.covered for group in groups])
    measured = covered & ~np.concatenate([group.bridged for group in groups])
    values = np.where(measured, np.concatenate([group.values for group in groups]), 0)
    cover = np.where(values.any(axis=1), covered.mean(axis=1), 0)
    if cover.max() < LEAST_COVER_TO_NAME:
        raise InputError(
            f"No spectrum of {library.name} spans half of the cube's bands"
            f"{_spans(scene, covered[cover.argmax()])}. Give --name-from a library for this spectral range."
        )
    rivals = np.flatnonzero(cover >= _COMPARABLE_COVER * cover.max())
    spectra = np.asarray(spectra, np.float64)
    lengths = np.sqrt(spectra**2 @ measured[rivals].T) * np.linalg.norm(values[rivals], axis=1)
    cosines = spectra @ values[rivals].T / np.maximum(lengths, np.finfo(float).tiny)
    names = library.names
    nearest = distinct([names[index] for index in rivals[cosines.argmax(axis=1)]])
    return list(zip(nearest, np.degrees(np.arccos(cosines.max(axis=1).clip(-1, 1))).tolist(), strict=True))


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a number after each repeat."""
    taken, result = set(names), []
    counts: dict[str, int] = {}
    for name in names:
        label = name
        while name in counts and label in taken:
            counts[name] += 1
            label = f"{name} ({counts[name]})"
        counts.setdefault(name, 1)
        taken.add(label)
        result.append(label)
    return result


def _spans(scene: Scene, covered: np.ndarray) -> str:
    if scene.wavelength is None:
        return ""
    whole = f"{scene.wavelength.min():.0f} to {scene.wavelength.max():.0f} nm"
    part = scene.wavelength[covered]
    return f" ({part.min():.0f} to {part.max():.0f} nm, of {whole})" if len(part) else f" ({whole})"


def _repairs(
    names: Sequence[str], values: np.ndarray, covered: np.ndarray, bridged: np.ndarray
) -> Iterator[str]:
    for flags, what in (
        (~covered, "beyond their ends, where the end values are held"),
        (bridged, "in gaps, which are bridged by straight lines"),
        (values < 0, "below zero, which are raised to zero"),
    ):
        if affected := [name for name, row in zip(names, flags, strict=True) if row.any()]:
            most = counted(flags.sum(axis=1).max(), "band")
            yield f"Library spectra ({listed(affected, 3)}) have up to {most} {what}."
