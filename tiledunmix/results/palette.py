"""The colours of a result's endmembers, which every picture of it shares."""

import re
from contextlib import suppress

import numpy as np
import xarray as xr

from tiledunmix.errors import InputError
from tiledunmix.monitor.colours import choose_colours
from tiledunmix.results.stored import stored_result


def colours_of(result: xr.Dataset) -> list[str]:
    """As "#rrggbb", in the order of its endmembers. Selecting some of them changes no colour."""
    names = _names(result)
    known = _recorded(result)
    if not known:
        with suppress(InputError):  # Without its store, only what is left of it can decide.
            known = palette_of(stored_result(result))
    if not known.keys() >= set(names):
        known = palette_of(result)
    return [known[name] for name in names]


def palette_of(whole: xr.Dataset) -> dict[str, str]:
    """The attribute `colours`. One that was taken over from another result holds until a name changes."""
    names, recorded = _names(whole), _recorded(whole)
    if recorded.keys() == set(names):
        return recorded
    wavelength = np.atleast_1d(whole.wavelength.values) if "wavelength" in whole.coords else None
    spectra = whole.spectra.values.reshape(len(names), -1)
    return dict(zip(names, choose_colours(names, spectra, wavelength), strict=True))


def _names(result: xr.Dataset) -> list[str]:
    return [str(name) for name in np.atleast_1d(result.endmember.values)]


def _recorded(result: xr.Dataset) -> dict[str, str]:
    """They go into styles and files as they are, so nothing but a colour is believed."""
    recorded = result.attrs.get("colours", {})
    return {name: own for name, own in recorded.items() if re.fullmatch("#[0-9a-f]{6}", str(own))}
