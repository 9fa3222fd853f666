"""The members of classes, on a scene's bands."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library.labels import UNLABELLED, Labels
from tiledunmix.readers.library.resampling import resample, spans
from tiledunmix.readers.library.spectra import Library, Spectra, distinct
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.text import counted, listed

# The share of the cube's bands that most members must span. Water-vapour gaps count as spanned.
LEAST_LIBRARY_COVER = 0.5
# Of the bands that most members have, the shares that each must span, and must have measured.
LEAST_MEMBER_COVER, LEAST_MEMBER_MEASURED = 0.9, 0.6
# In nm: where the air or the detector leaves a field spectrum without signal, and libraries write zeros.
_BLIND_RANGES = ((0, 400), (1300, 1500), (1750, 2050), (2400, np.inf))
_BLANK_SHARE = 0.9
# There, this many times a spectrum's peak elsewhere is a ratio of two noises.
_SPIKE = 2
# Percent among fractions is a hundredfold, and no surface is this many times as bright as a library's best.
_OUT_OF_SCALE = 12
# A library this bright holds land as fractions, so that not even a whole class may be far brighter.
_LAND = (0.15, 1.0)


@dataclass(frozen=True)
class Members:
    classes: tuple[str, ...]
    names: tuple[str, ...]  # all different
    labels: np.ndarray  # (member,): indices into `classes`, each of which occurs
    spectra: np.ndarray  # (member, band): finite, on the scene's kept bands
    measured: np.ndarray  # (band,): false where most members of some class are only bridged or held
    notes: list[str]


def members_of(
    library: Library, names: Sequence[str], labels: Labels, scene: Scene
) -> tuple[Members, list[str]]:
    """The usable members, still on the library's scale, and the origin of each."""
    groups = [resample(_without_blanks(group), scene) for group in library.groups]
    values = np.concatenate([group.values for group in groups])
    covered = np.concatenate([group.covered for group in groups])
    measured = covered & ~np.concatenate([group.bridged for group in groups])
    origins = np.array([group.origin for group in library.groups for _ in group.names])
    notes = [*library.notes, *dict.fromkeys(group.method for group in groups), *labels.notes]

    kept = labels.codes >= 0
    reasons = {"having no label": labels.codes == UNLABELLED, "being empty": kept & ~(values > 0).any(axis=1)}
    kept &= ~reasons["being empty"]
    labels.check_all_have_members(
        library.name, labels.codes[kept], "the spectra are empty, or off the cube's bands"
    )
    usual = covered[kept].mean(axis=0) >= 0.5
    if usual.mean() < LEAST_LIBRARY_COVER:
        raise InputError(
            f"Most spectra of {library.name} span only {usual.sum()} of the cube's {len(usual)} bands"
            f"{spans(scene, usual)}. Drop the others with --exclude, or use another library."
        )
    short = covered[:, usual].mean(axis=1) < LEAST_MEMBER_COVER
    short |= measured[:, usual & measured[kept].any(axis=0)].sum(axis=1) < LEAST_MEMBER_MEASURED * np.median(
        measured[kept].sum(axis=1)
    )
    reasons["covering too few of the cube's bands"] = kept & short
    reasons["being far brighter than the rest, as if on another scale"] = _out_of_scale(
        values, origins, np.where(kept & ~short, labels.codes, -1)
    )
    for reason, flags in reasons.items():
        kept &= ~flags
        labels.check_all_have_members(library.name, labels.codes[kept], f"all are left out for {reason}")
        if flags.any():
            which = listed([names[row] for row in np.flatnonzero(flags).tolist()], 3)
            notes.append(f"Left out of the library for {reason}: {counted(flags.sum(), 'member')} ({which}).")

    codes, measured = labels.codes[kept], measured[kept]
    trusted = np.all(
        [measured[codes == code].mean(axis=0) >= 0.5 for code in range(len(labels.classes))], axis=0
    )
    notes += _repairs(trusted, measured, values[kept])
    chosen = distinct([names[row] for row in np.flatnonzero(kept).tolist()])
    members = Members(labels.classes, tuple(chosen), codes, values[kept].clip(0), trusted, notes)
    return members, origins[kept].tolist()


def _without_blanks(spectra: Spectra) -> Spectra:
    """Bands that were not measured often hold zero, a fill such as EMIT's -0.01, or noise, undeclared."""
    values, blind = spectra.values, np.zeros(spectra.values.shape[1], bool)
    if spectra.wavelength is not None:
        for low, high in _BLIND_RANGES:
            blind |= (low < spectra.wavelength) & (spectra.wavelength < high)
    blank = values <= 0
    blank &= blind | (blank.mean(axis=0) >= _BLANK_SHARE) & (len(blank) > 1)
    if not blind.all():
        blank |= blind & (values > _SPIKE * np.fmax.reduce(values[:, ~blind], axis=1, keepdims=True))
    return replace(spectra, values=np.where(blank, np.nan, values))


def _out_of_scale(values: np.ndarray, origins: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Among the members whose code is not negative. Soil among water is as bright, but as a class."""
    levels, flags = np.median(values, axis=1), np.zeros(len(values), bool)
    for origin in np.unique(origins[codes >= 0]):
        rows = (codes >= 0) & (origins == origin)
        bright = np.quantile(levels[rows], 0.9, method="higher")
        for code in np.unique(codes[rows]):
            fellows = rows & (codes == code)
            usual = bright if _LAND[0] < bright < _LAND[1] else max(bright, np.median(levels[fellows]))
            flags |= fellows & (levels > _OUT_OF_SCALE * usual)
    return flags


def _repairs(trusted: np.ndarray, measured: np.ndarray, values: np.ndarray) -> Iterator[str]:
    if not trusted.all():
        yield (
            f"The library has no measurements for {counted(np.sum(~trusted), 'band')} of the cube's "
            f"{len(trusted)}, in most members of at least one class; the classes are fitted without them."
        )
    if patched := int(np.sum(~measured[:, trusted].all(axis=1))):
        yield f"Gaps are bridged by straight lines, or end values held, in {counted(patched, 'member')}."
    if negative := int(np.sum((values < 0).any(axis=1))):
        yield f"Values below zero are raised to zero in {counted(negative, 'member')}."
