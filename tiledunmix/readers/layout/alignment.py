"""Giving all inputs of a mosaic the first one's bands, in its order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.band_matching import BY_POSITION, Bands, by_names, by_wavelengths
from tiledunmix.readers.band_names import keys_of
from tiledunmix.readers.formats.products.stacked import StackedPixels
from tiledunmix.readers.source import Source

# Centres further apart than this share of the usual band spacing are different bands.
WAVELENGTH_TOLERANCE = 0.1
_UNSHARED = "not in every product"


def align_bands(sources: Sequence[Source]) -> list[Source]:
    """An input may lack a band, or have one more, only if that band is dropped anyway."""
    first, aligned = sources[0], [sources[0]]
    for source in sources[1:]:
        positions = _positions(first, source)
        lacking = (positions < 0) & ~_dropped(first)
        extra = ~np.isin(np.arange(source.band_count), positions) & ~_dropped(source)
        if lacking.any() or extra.any():
            _allow_difference(first, source, positions, lacking, extra)
        aligned.append(_in_order(source, first, positions))
    return aligned


def _dropped(source: Source) -> np.ndarray:
    return np.asarray(np.any([np.zeros(source.band_count, bool), *source.bad_bands.values()], axis=0))


def _positions(first: Source, source: Source) -> np.ndarray:
    """Of each of the first input's bands in another, or -1."""
    ours, theirs, order = Bands.of(first), Bands.of(source), np.arange(first.band_count)
    if first.wavelength is not None and source.wavelength is not None:
        reach = WAVELENGTH_TOLERANCE * ours.spacing
        if (
            source.band_count == first.band_count
            and np.abs(source.wavelength - first.wavelength).max() <= reach
        ):
            return order
        return by_wavelengths(ours, theirs, reach)
    if (positions := by_names(ours, theirs)) is not None:
        return positions
    if source.band_count != first.band_count:
        raise _refusal(source, f"has {source.band_count} bands, but {first.name} has {first.band_count}")
    if source.wavelength is not None or first.wavelength is not None:
        verbs = ("no", "does") if source.wavelength is None else ("its", "does not")
        raise _refusal(
            source, f"states {verbs[0]} wavelengths, but {first.name} {verbs[1]} (see --wavelengths)"
        )
    said = f"The inputs' bands are matched {BY_POSITION}, for want of wavelengths or shared names."
    for each in (first, source):
        remarks = each.warnings if keys_of(first.band_names) or keys_of(source.band_names) else each.notes
        remarks += [said] * (said not in remarks)
    return order


def _allow_difference(
    first: Source, source: Source, positions: np.ndarray, lacking: np.ndarray, extra: np.ndarray
) -> None:
    """Of products such as HLS's two, one has all the bands of the other."""
    ours, theirs = Bands.of(first), Bands.of(source)
    own, other = ours.described(np.flatnonzero(lacking)), theirs.described(np.flatnonzero(extra))
    if first.product and source.product and not (lacking.any() and extra.any()):
        first.bad_bands[_UNSHARED] = lacking | first.bad_bands.get(_UNSHARED, False)
        (first if own else source).warnings.append(
            f"Only the bands that every product has are unmixed, which leaves out {own or other}."
        )
        return
    if source.band_count != first.band_count:
        difference = f"has {source.band_count} bands, but {first.name} has {first.band_count}"
        difference += f" (it {' and '.join([f'lacks {own}'] * bool(own) + [f'adds {other}'] * bool(other))})"
    elif first.wavelength is not None and source.wavelength is not None:
        band = int(np.where(lacking | extra, np.abs(source.wavelength - first.wavelength), -1).argmax())
        here, there = source.wavelength[band], first.wavelength[band]
        difference = f"has band {band} at {here:g} nm, but {first.name} at {there:g} nm"
    else:
        difference = f"has {other or 'no band'} where {first.name} has {own or 'none'}"
    raise _refusal(source, difference)


def _refusal(source: Source, difference: str) -> InputError:
    return InputError(
        f"{source.name} {difference}. Inputs must have the same bands. Drop the others with --exclude, or "
        "unmix them apart; --like DIR unmixes one under the other's fit, if it has all the bands that the "
        "fit uses."
    )


def _in_order(source: Source, first: Source, positions: np.ndarray) -> Source:
    if np.array_equal(positions, np.arange(source.band_count)):
        return source
    chosen = positions.clip(0)  # Any band stands in for one that is dropped.

    def taken(values: Any) -> Any:
        return np.asarray(values)[chosen] if np.size(values) > 1 else values

    by = "wavelengths" if first.wavelength is not None and source.wavelength is not None else "names"
    return replace(
        source,
        pixels=StackedPixels((source.pixels,), tuple(chosen.tolist())),
        wavelength=first.wavelength,
        fwhm=first.fwhm,
        band_numbers=first.band_numbers,
        band_names=first.band_names,
        bad_bands={why: flags[chosen] & (positions >= 0) for why, flags in source.bad_bands.items()},
        fill_factors=tuple(map(taken, source.fill_factors)),
        gain=taken(source.gain),
        offset=taken(source.offset),
        notes=[*source.notes, f"Its bands are put in the first input's order, by their {by}."],
    )
