"""Whether an input holds reflectance factors, as intimate mixing needs."""

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.model.arithmetic.indexing import evenly
from tiledunmix.model.mixing import Hapke
from tiledunmix.model.options import ModelOptions
from tiledunmix.readers import Scene
from tiledunmix.readers.description import NOT_REFLECTANCE
from tiledunmix.readers.text import listed

_NEEDS = "--mixing intimate needs reflectance factors, from 0 to about 1"
# Cloud and glint may take this share of a scene out of range.
_MOST_OUT, _PIXELS = 0.05, 2000


def check_reflectance(scene: Scene, sample: np.ndarray, options: ModelOptions) -> list[str]:
    """Refuses other values, and gives a note on any few pixels that have them. `sample` is (band, pixel)."""
    if options.angles is None:
        return []
    law, pixels = Hapke(*options.angles), evenly(sample.T, _PIXELS)
    for warning in scene.description["warnings"]:
        if NOT_REFLECTANCE in warning:
            raise InputError(f"{_NEEDS}. {warning}")
    ceiling = f"{law.brightest:.2f}, the most that grains can reflect at these --angles"
    if (bright := law.too_bright(pixels).mean()) > _MOST_OUT:
        top, scale = np.quantile(pixels, 0.99), law.likely_scale(pixels)
        remedy = f"If they are reflectance times {scale:,}, add --scale {scale}" if scale and top > 2 else ""
        raise InputError(
            f"{_NEEDS}. The input's values reach {top:.4g}, and {bright:.0%} of its spectra lie above "
            f"{ceiling}. {remedy or 'Convert them to reflectance, or leave out those that are too bright'}."
        )
    if (negative := law.negative(pixels).mean()) > _MOST_OUT:
        raise InputError(
            f"{_NEEDS}. {negative:.0%} of the input's spectra lie well below zero in many bands, as "
            "centred or differentiated ones do. Give them as measured, or correct them with --offset."
        )
    classes = options.classes
    names = classes.member_names if classes else options.known_names
    spectra = classes.spectra if classes else options.known_spectra
    if spectra is not None and (flags := law.too_bright(spectra)).mean() > _MOST_OUT:
        which = listed([repr(name) for name, flag in zip(names, flags, strict=True) if flag], 3)
        raise InputError(
            f"{_NEEDS}. The library's {which} lie above {ceiling}. Leave them out with --select."
        )
    return [f"{bright:.1%} of the spectra lie above {ceiling}, and their fractions mean little."] * bool(
        bright
    )
