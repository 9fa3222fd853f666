"""What a band's name says: which band it is, however it is spelt, and whether it holds reflectance."""

import re
from collections.abc import Sequence

# With more bands than this, an image is hyperspectral: its bands are narrow and have no common names.
MOST_BROAD_BANDS = 16
THERMAL, QUALITY, TIME = "as thermal", "as quality layers", "as times"
CIRRUS, PANCHROMATIC, OTHER = "as not seeing the ground", "as panchromatic", "as not reflectance"
# Where the bands of these names lie on any sensor, and how far from there, in nm.
COMMON_NAMES = {
    "coastal": (440, 15),
    "blue": (480, 35),
    "green": (555, 30),
    "yellow": (610, 20),
    "red": (660, 30),
    "rededge1": (705, 10),
    "rededge": (720, 25),
    "rededge2": (740, 10),
    "rededge3": (783, 12),
    "nir": (835, 70),
    "nir08": (865, 20),
    "nir09": (945, 20),
    "cirrus": (1375, 20),
    "swir1": (1620, 80),
    "swir2": (2200, 80),
}
_SYNONYMS = {
    "coastal": "coastalaerosol|coastalblue|ultrablue",
    "rededge": "re",
    "rededge1": "re1|rededge071",
    "rededge2": "re2|rededge075",
    "rededge3": "re3|rededge078",
    "nir": "near(ir|infrared)|broadnir|nirbroad|nir1",
    "nir08": "narrownir|nirnarrow|rededge4",
    "nir09": "watervapou?r",
    "swir1": "swir16",
    "swir2": "swir22",
}
_ROLES = {
    THERMAL: r"(.*_)?st_b\d+|st_(trad|urad|drad|atran|emis|emsd|cdist)|(lwir|tirs?|thermal)(?![a-z]).*|lst"
    r"|((surface|brightness)_)?temp(erature)?",
    QUALITY: r"(.*_)?(b?qa\d*|qa_[a-z]+|scl|fmask|mask|quality)(_\d+m)?|(msk|quality)_\w+|[a-z]*mask|cld|snw"
    r"|clouds?(_?(prob\w*|shadows?|dist\w*|cover|score|flags?))?|udm\d?|cs(_cdf)?",
    TIME: r"(time|date|doy|day_of_year|year)(_?\d+)?",
    CIRRUS: "cirrus",
    PANCHROMATIC: r"pan(chro(matic)?)?",
    OTHER: r"alpha|aot|wvp|(sr_)?atmos_opacity|[sv][az]a|tci(_[rgb]|_\d+m)?|visual|g?nd[a-z]{2}\d?|evi2?"
    r"|[mo]?savi|m?nbr2?|mndwi|d[est]m|chm|elevation|slope|aspect",
}
_NUMBERED = re.compile(r"(?:.*[ _.-])?b(?:and)?[ _.]?(\d{1,3})(a?)(?:[ _.(-].*)?")
_COUNTED = re.compile(r"(?:band|layer|lyr|channel)?[ _.]*(\d+)(?: *\(.*\))?", re.IGNORECASE)
_AFFIX = re.compile(r"^(sr|boa|toa|nbart?|refl[a-z]*|band)[ _.-]|[ _.-](sre?|boa|toa|refl[a-z]*|band|mean)$")
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./]?(0[1-9]|1[0-2])[-_./]?([0-3]\d)(?!\d)")


def key_of(name: str) -> str:
    """The same for `B4`, `B04`, `SR_B4` and `Band 4`, and for `RedEdge` and `red edge`."""
    text = name.strip().casefold()
    if not role_of(text) and (found := _NUMBERED.fullmatch(text)):
        return f"b{int(found[1])}{found[2]}"
    key = re.sub(r"[\W_]+", "", _AFFIX.sub("", re.sub(r"(?<=\w) *\(.*\)$", "", text)))
    return next((common for common, others in _SYNONYMS.items() if re.fullmatch(others, key)), key)


def role_of(name: str) -> str | None:
    """Why a layer of this name is not unmixed. None for what may be reflectance."""
    text = re.sub(r"[ .-]+", "_", name.strip().casefold())
    # A band may be named after its file, as `cloud_free_B4` is.
    if re.search(r"(?<!st)_b(and)?_?\d+a?$", text):
        return None
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, text)), None)


def keys_of(names: Sequence[str]) -> list[str]:
    """Empty unless the names tell the bands apart, and do more than count them."""
    keys = list(map(key_of, names))
    named = [key for key, name in zip(keys, names, strict=True) if key and not role_of(name)]
    return keys if named and len(set(named)) == len(named) and not only_count(names) else []


def only_count(names: Sequence[str]) -> bool:
    numbers = [int(found[1]) if (found := _COUNTED.fullmatch(name.strip())) else -1 for name in names]
    return numbers in (list(range(len(names))), list(range(1, len(names) + 1)))


def is_band_name(name: str) -> bool:
    return place_in_spectrum(name) is not None


def place_in_spectrum(name: str) -> float | None:
    """A number by which bands that are named alike are put in order."""
    key = key_of(name)
    if found := re.fullmatch(r"b(\d+)(a?)", key):
        return int(found[1]) + 0.5 * bool(found[2])
    return COMMON_NAMES[key][0] if key in COMMON_NAMES else None


def are_times(names: Sequence[str]) -> bool:
    """Whether these are the layers of several dates."""
    dates = [_DATE.search(name) for name in names]
    if all(dates):
        return len({date.groups() for date in dates if date}) > 1
    return all(role_of(name) == TIME for name in names)
