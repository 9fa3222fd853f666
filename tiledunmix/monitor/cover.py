"""The kind of land cover that a name or a spectrum suggests. It decides a colour, and never a number."""

import re
from collections.abc import Sequence

import numpy as np

VEGETATION, DRY, SOIL, WATER = "vegetation", "dry vegetation", "soil", "water"
SNOW, PAVED, ROOF, SHADE = "snow", "paved", "roof", "shade"
_MINERAL = "mineral"

# The first line that matches counts, so "dry grass" is dry, "tree shadow" shade and "red maple" green.
_PLANTS = (
    r"veg|vegetat\w+|grass\w*|tree|forest|woodland|canopy|crop|cropland|lawn|turf|meadow|pasture|shrub\w*|"
    r"bush|scrub|lea(?:f|ve)|foliage|plant|herb\w*|conifer\w*|deciduous|evergreen|broadleaf|oak|pine|spruce|"
    r"fir|beech|maple|moss|reed|mangrove|algae?|wheat|maize|corn|rice|soy\w*"
)
_WORDS = (
    (SHADE, r"shade|shadow"),
    (DRY, r"npv|non ?photo\w*|litter|straw|stubble|hay|residue|thatch|bark|senesc\w+"),
    (DRY, rf"(?:dry|dried|dead|brown) (?:\w+ )?(?:{_PLANTS})|(?:{_PLANTS}|fallen)s? (?:dry|dead)"),
    (ROOF, r"roof\w*|building|house|tile|brick|shingle"),
    (
        PAVED,
        r"imperv\w*|imp|asphalt|bitumen|tar|tarmac|concrete|pave\w*|paving|road|street|urban|built|sealed",
    ),
    (SNOW, r"snow|ice|firn|glacier|cloud"),
    (SOIL, r"soil|dirt|sand|bare|barren|earth|mud|loam|silt|substrate|fallow"),
    (VEGETATION, rf"gv|pv|{_PLANTS}"),
    (WATER, r"water\w*|lake|river|sea|ocean|pond|pool"),
    (PAVED, r"rock|bedrock|gravel|stone"),
    (
        _MINERAL,
        r"(?!composite)\w{4,}ite|olivine|\w*pyroxene|quartz|gypsum|\w*clase|feldspar|mica|talc|mineral",
    ),
    *((VEGETATION, "green"), (WATER, "blue"), (ROOF, "red"), (SOIL, "brown"), (DRY, "yellow")),
    *((PAVED, "gr[ae]y"), (SHADE, "black"), (SNOW, "white")),
)
# Blue, green, red, near infrared and the two short-wave windows, in nm. Landsat has a band in each.
_WINDOWS = ((440, 510), (530, 590), (630, 690), (770, 900), (1550, 1750), (2080, 2320))
# As shares of the brightest endmember, since the cube's units may be any.
_BLACK, _DARK, _BRIGHT = 0.06, 0.45, 0.7


def covers_of(
    names: Sequence[str], spectra: np.ndarray, wavelength: np.ndarray | None
) -> tuple[list[str | None], list[bool]]:
    """Each endmember's cover, if any is suggested, and whether its name said so."""
    named = [_by_name(name) for name in names]
    seen: list[str | None] = [None] * len(names)
    if wavelength is not None:
        levels = np.array([_mean(spectra[:, (wavelength >= a) & (wavelength <= b)]) for a, b in _WINDOWS]).T
        brightest = np.nan_to_num(levels).max() or 1.0
        seen = [_by_spectrum(*np.maximum(own / brightest, 1e-3)) for own in levels]
    covers = [by_name or by_spectrum for by_name, by_spectrum in zip(named, seen, strict=True)]
    # A powder in a laboratory may look like soil, paving or snow. Only plants and water show open ground.
    if not {VEGETATION, WATER, *filter(None, named)}.difference([_MINERAL]).intersection(covers):
        covers = named
    return [None if cover == _MINERAL else cover for cover in covers], [name is not None for name in named]


def _by_name(name: str) -> str | None:
    words = " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    return next((cover for cover, known in _WORDS if re.search(rf"\b(?:{known})(?:e?s)?\b", words)), None)


def _mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=1) if values.size else np.full(len(values), np.nan)


def _by_spectrum(blue: float, green: float, red: float, near: float, short: float, far: float) -> str | None:
    """A window that the sensor lacks is NaN. It fails every comparison, so `not` lets it pass."""
    ndvi, peak = (near - red) / (near + red), np.nanmax([blue, green, red, near, short, far, 0])
    if np.isnan(ndvi + green):
        return None
    if near < 0.75 * green and peak < _DARK and not short > 0.5 * green:
        return WATER
    if peak < _BLACK:
        return SHADE
    # Haze lifts the blue of an uncorrected scene, but not as far as blue paint does.
    if blue > 1.45 * green:
        return None
    if ndvi > 0.52 and green > 0.75 * red and not short > 1.1 * near and not far > 0.7 * near:
        return VEGETATION
    if green > _BRIGHT and short < 0.3 * green:
        return SNOW
    if red > 2.2 * green:
        return ROOF
    # Cellulose darkens the last window, where soil stays bright.
    fibrous = far < (0.85 if short > 3 * blue else 0.7) * short
    if fibrous and ndvi > 0.08 and red > 0.85 * green and short > 0.75 * near:
        return DRY
    if 0 < ndvi < 0.35 and (red > 1.6 * blue or short > 3 * blue) and red > green and not short < near:
        return SOIL
    if -0.1 < ndvi < 0.25 and 0.85 * blue < red <= 1.6 * blue and not short < 0.7 * near:
        return PAVED
    return None
