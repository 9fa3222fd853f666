"""A library's two uses: as known endmembers, and as names for those that were found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.labels import columns_that_serve, faults_of
from tiledunmix.readers.library.reading import Given, read_library
from tiledunmix.readers.library.resampling import resample, spans
from tiledunmix.readers.library.scales import reconcile, scale_kinds
from tiledunmix.readers.library.spectra import Library, distinct
from tiledunmix.readers.limits import MAX_KNOWN_SPECTRA
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.text import counted, listed

# The share of the cube's bands that a spectrum must span, to be a known endmember or to lend its name.
LEAST_COVER_TO_USE, LEAST_COVER_TO_NAME = 0.9, 0.5
# Angles over fewer bands tend to be smaller, so only spectra near the widest cover compete for a name.
_COMPARABLE_COVER = 0.8
# In degrees. All land cover of two real libraries lay within 9.8° of some spectrum of a third.
# HySU's materials lie up to 3.9° from their field spectra, and its fabrics 12° or more from concrete, grass
# and brick. Berlin's water lies beyond the limit from all of Santa Barbara's spectra.
WIDEST_ANGLE_TO_NAME = 10.0


@dataclass(frozen=True)
class Match:
    """An endmember's nearest library spectrum."""

    name: str
    angle: float  # degrees

    @property
    def given(self) -> bool:
        """Whether the spectrum is near enough to lend its name."""
        return self.angle <= WIDEST_ANGLE_TO_NAME


@dataclass(frozen=True)
class KnownSpectra:
    names: tuple[str, ...]  # all different
    spectra: np.ndarray  # (spectrum, band): finite, non-negative, in the cube's units
    notes: list[str]


def read_known(path: Given, select: Sequence[str] = (), scene: Scene | None = None) -> Library:
    """A library whose every spectrum is to be an endmember."""
    library = read_library(path, select, scene)
    _check_few(library)
    return library


def _check_few(library: Library) -> None:
    if len(library.names) > MAX_KNOWN_SPECTRA:
        raise InputError(
            f"{library.name} gives {len(library.names):,} spectra; the limit is {MAX_KNOWN_SPECTRA} "
            "endmembers. Group them with --classes COLUMN, choose some with --select, or use --name-from to "
            f"name those that are found. {columns_that_serve(library.columns(), faults_of(library))}"
        )


def known_spectra(library: Library, scene: Scene, pixels: np.ndarray) -> KnownSpectra:
    """The library on the scene's kept bands, and on the scale of its `pixels` (band, pixel)."""
    _check_few(library)
    groups = [resample(group, scene) for group in library.groups]
    names = distinct(library.names)
    values = np.concatenate([group.values for group in groups])
    covered = np.concatenate([group.covered for group in groups])
    for name, flags in zip(names, covered, strict=True):
        if flags.mean() < LEAST_COVER_TO_USE:
            raise InputError(
                f"The spectrum {name!r} of {library.name} spans only {flags.sum()} of the cube's "
                f"{len(flags)} bands{spans(scene, flags)}. Drop the others with --exclude, or use "
                "another spectrum."
            )
    notes = [note for group in library.groups for note in group.notes] + [group.method for group in groups]
    notes += _repairs(names, values, covered, np.concatenate([group.bridged for group in groups]))
    values = values.clip(0)
    kinds = scale_kinds(values, [group.origin for group in library.groups for _ in group.names])
    for kind in np.unique(kinds):
        factor, note = reconcile(library.name, values[kinds == kind], pixels)
        values[kinds == kind] *= factor
        notes += [note] if note else []
    return KnownSpectra(tuple(names), values, list(dict.fromkeys(notes)))


def name_endmembers(spectra: np.ndarray, scene: Scene, path: Given) -> list[Match]:
    """For each of `spectra` (endmember, band), the library's spectrum at the least angle."""
    library = read_library(path, scene=scene)
    groups = [resample(group, scene) for group in library.groups]
    covered = np.concatenate([group.covered for group in groups])
    measured = covered & ~np.concatenate([group.bridged for group in groups])
    values = np.where(measured, np.concatenate([group.values for group in groups]), 0)
    cover = np.where(values.any(axis=1), covered.mean(axis=1), 0)
    if cover.max() < LEAST_COVER_TO_NAME:
        raise InputError(
            f"No spectrum of {library.name} spans half of the cube's bands"
            f"{spans(scene, covered[cover.argmax()])}. Give --name-from a library for this spectral range."
        )
    rivals = np.flatnonzero(cover >= _COMPARABLE_COVER * cover.max())
    spectra = np.asarray(spectra, np.float64)
    lengths = np.sqrt(spectra**2 @ measured[rivals].T) * np.linalg.norm(values[rivals], axis=1)
    cosines = spectra @ values[rivals].T / np.maximum(lengths, np.finfo(float).tiny)
    names, angles = library.names, np.degrees(np.arccos(cosines.max(axis=1).clip(-1, 1))).tolist()
    return [
        Match(names[row], angle) for row, angle in zip(rivals[cosines.argmax(axis=1)], angles, strict=True)
    ]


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
