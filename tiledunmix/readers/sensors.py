"""The bands of common multispectral sensors."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tiledunmix.readers.band_names import CIRRUS, PANCHROMATIC, THERMAL, key_of, keys_of, role_of


class Band(NamedTuple):
    name: str
    centre: float  # nm
    width: float
    role: str | None = None  # Why it is not unmixed.


class Sensor(NamedTuple):
    bands: tuple[Band, ...]
    # The choices of bands that people stack, beside all of them. Of two equally long, the first is usual.
    stacks: tuple[str, ...] = ()

    def band(self, name: str) -> Band | None:
        return next((band for band in self.bands if key_of(band.name) == key_of(name)), None)

    def stacks_of(self, count: int) -> list[list[Band]]:
        every = [[band for name in stack.split() if (band := self.band(name))] for stack in self.stacks]
        return [stack for stack in (list(self.bands), *every) if len(stack) == count]


def _between(roles: Mapping[str, str] = {}, **edges: tuple[float, float]) -> tuple[Band, ...]:
    return tuple(
        Band(name, (low + high) / 2, high - low, roles.get(name)) for name, (low, high) in edges.items()
    )


def _around(roles: Mapping[str, str] = {}, **bands: tuple[float, float]) -> tuple[Band, ...]:
    return tuple(Band(name, centre, width, roles.get(name)) for name, (centre, width) in bands.items())


# fmt: off
_TM = _between(
    {"B6": THERMAL},
    B1=(450, 520), B2=(520, 600), B3=(630, 690), B4=(760, 900), B5=(1550, 1750), B6=(10400, 12500),
    B7=(2080, 2350),
)
_ETM = _between(
    {"B6": THERMAL, "B8": PANCHROMATIC},
    B1=(450, 520), B2=(520, 600), B3=(630, 690), B4=(770, 900), B5=(1550, 1750), B6=(10400, 12500),
    B7=(2090, 2350), B8=(520, 900),
)
_OLI = _between(
    {"B8": PANCHROMATIC, "B9": CIRRUS, "B10": THERMAL, "B11": THERMAL},
    B1=(435, 451), B2=(452, 512), B3=(533, 590), B4=(636, 673), B5=(851, 879), B6=(1566, 1651),
    B7=(2107, 2294), B8=(503, 676), B9=(1363, 1384), B10=(10600, 11190), B11=(11500, 12510),
)
_MSI = _around(
    {"B10": CIRRUS},
    B1=(442.7, 21), B2=(492.7, 66), B3=(559.8, 36), B4=(664.6, 31), B5=(704.1, 15), B6=(740.5, 15),
    B7=(782.8, 20), B8=(832.8, 106), B8A=(864.7, 21), B9=(945.1, 20), B10=(1373.5, 31), B11=(1613.7, 91),
    B12=(2202.4, 175),
)
_MODIS = _between(
    B1=(620, 670), B2=(841, 876), B3=(459, 479), B4=(545, 565), B5=(1230, 1250), B6=(1628, 1652),
    B7=(2105, 2155),
)
_SUPERDOVE = _between(
    coastal=(431, 452), blue=(465, 515), green_i=(513, 549), green=(547, 583), yellow=(600, 620),
    red=(650, 680), rededge=(697, 713), nir=(845, 885),
)
_REDEDGE = _around(blue=(475, 32), green=(560, 27), red=(668, 14), rededge=(717, 12), nir=(842, 57))
_SEQUOIA = _around(green=(550, 40), red=(660, 40), rededge=(735, 10), nir=(790, 40))
_PHANTOM = _around(blue=(450, 32), green=(560, 32), red=(650, 32), rededge=(730, 32), nir=(840, 52))
_MAVIC = _around(green=(560, 32), red=(650, 32), rededge=(730, 32), nir=(860, 52))
# fmt: on

# HLS adjusts these bands of Sentinel-2 to Landsat's, and leaves water vapour's at the top of the atmosphere.
_AS_OLI = dict(zip(("B1", "B2", "B3", "B4", "B8A", "B11", "B12"), _OLI, strict=False))
_S30 = tuple(
    _AS_OLI.get(band.name, band)._replace(name=band.name, role=CIRRUS if band.name == "B9" else band.role)
    for band in _MSI
)
_OLI_STACKS = ("B1 B2 B3 B4 B5 B6 B7", "B2 B3 B4 B5 B6 B7")
_MSI_STACKS = (
    "B1 B2 B3 B4 B5 B6 B7 B8 B8A B9 B11 B12",
    "B2 B3 B4 B5 B6 B7 B8 B8A B11 B12",
    "B1 B2 B3 B4 B5 B6 B7 B8A B11 B12",
    "B2 B3 B4 B5 B6 B7 B8A B11 B12",
    "B2 B3 B4 B8 B11 B12",
    "B2 B3 B4 B8A B11 B12",
    "B2 B3 B4 B8",
)
SENSORS = {
    **dict.fromkeys(("landsat-4", "landsat-5"), Sensor(_TM, ("B1 B2 B3 B4 B5 B7",))),
    "landsat-7": Sensor(_ETM, ("B1 B2 B3 B4 B5 B7", "B1 B2 B3 B4 B5 B6 B7")),
    **dict.fromkeys(("landsat-8", "landsat-9"), Sensor(_OLI, _OLI_STACKS)),
    "sentinel-2": Sensor(_MSI, _MSI_STACKS),
    "hls-l30": Sensor(_OLI, _OLI_STACKS),
    "hls-s30": Sensor(_S30, _MSI_STACKS),
    "modis": Sensor(_MODIS),
    "superdove": Sensor(_SUPERDOVE),
    "micasense": Sensor(_REDEDGE, ("blue green red nir rededge",)),
    "sequoia": Sensor(_SEQUOIA),
    "dji-p4m": Sensor(_PHANTOM),
    "dji-m3m": Sensor(_MAVIC),
}
_OTHER_NAMES = {
    "landsat-5": "tm",
    "landsat-7": r"etm",
    "landsat-8": "oli",
    "sentinel-2": "(sentinel2|s2)[abc]?|msi",
    "micasense": "(micasense)?(rededge(mx|p)?|altum(pt)?)",
}
# What the name of a file, or of one of its layers, has only on one sensor.
_SIGNS = {
    "hls-l30": r"hls[._]?l30",
    "hls-s30": r"hls[._]?s30",
    **{f"landsat-{number}": rf"l[cote]0{number}" for number in (4, 5, 7, 8, 9)},
    "sentinel-2": r"b8a|scl|qa60|s2[abc]|msil(1c|2a)|t\d\d[a-z]{3}_\d{8}t\d{6}",
}
# Centres within this share of a band's width, or of its wavelength, are that band's.
_SAME_BAND, _SAME_CENTRE = 0.15, 0.005
_FEWEST_TO_KNOW = 4


def sensor_named(text: str) -> str | None:
    plain = re.sub(r"[\W_]+", "", text.lower())
    names = (
        name
        for name in SENSORS
        if re.fullmatch(_OTHER_NAMES.get(name, "") + "|" + name.replace("-", ""), plain)
    )
    return next(names, None) if plain else None


def sensor_of(file: str, names: Sequence[str]) -> str | None:
    """The sensor, where a file's name or its layers' names leave no doubt, and it has all those bands."""
    bands = [name for name in names if not role_of(name)]
    keys, said = set(keys_of(bands)), " ".join([file, *names]).lower()
    found = [name for name, sign in _SIGNS.items() if re.search(rf"(?<![a-z\d])({sign})(?![a-z\d])", said)]
    if "sr_b" in said and not found:
        found += ["landsat-8"] * bool(re.search("sr_b6|st_b10", said))
        found += ["landsat-5"] * ("st_b6" in said or keys == {"b1", "b2", "b3", "b4", "b5", "b7"})
    found += ["landsat-8"] * ("b10" in keys and ("qa_pixel" in said or not {"b8", "b9"} & keys))
    found += ["sentinel-2"] * ({"b11", "b12"} <= keys and "b10" not in keys)
    return next((name for name in found if keys and all(map(SENSORS[name].band, bands))), None)


def widths_at(centres: np.ndarray) -> tuple[str, np.ndarray] | None:
    """The sensor that has bands at all these centres, and their widths."""
    fits = []
    for name, sensor in SENSORS.items():
        own, widths = np.array([(band.centre, band.width) for band in sensor.bands]).T
        nearest = np.abs(centres[:, None] - own).argmin(axis=1)
        apart = np.abs(centres - own[nearest]) / np.maximum(_SAME_BAND * widths, _SAME_CENTRE * own)[nearest]
        if len(set(nearest)) == len(centres) >= _FEWEST_TO_KNOW and apart.max() <= 1:
            fits.append((apart.mean(), name, widths[nearest]))
    return min(fits, key=lambda fit: fit[0])[1:] if fits else None
