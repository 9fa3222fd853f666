"""The colour of each endmember, and the ramps of the maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tiledunmix.monitor import cover

# Any two of all these colours lie over 15 CIELAB units apart, to normal sight and to each of the three kinds
# of colour blindness. So any choice among them is safe. A cover's most typical shade comes first.
SHADES = {
    cover.VEGETATION: ("#47ae54", "#145931", "#96cc59", "#177d63", "#a1e9bc"),
    cover.DRY: ("#fbe28f", "#edc037"),
    cover.SOIL: ("#6b3c0a", "#c8a98a", "#422307"),
    cover.WATER: ("#1e76dc", "#083579", "#4ab2f3"),
    cover.SNOW: ("#d6ebf6", "#d9c7fb"),
    cover.PAVED: ("#929195", "#494a5c"),
    cover.ROOF: ("#ed4f34", "#b22e47"),
    cover.SHADE: ("#15151a", "#38004d"),
}
# For the other endmembers: unlike hues first, and late those that a reader would take for a cover.
SPARE = (
    *("#8349a9", "#e27a00", "#177d63", "#fd96c4", "#edc037", "#38004d", "#4ab2f3", "#b22e47", "#b92f88"),
    *("#d9c7fb", "#494a5c", "#a1e9bc", "#c8a98a", "#083579", "#96cc59", "#422307"),
)
INK, MUTED, FAINT, ALARM = "#1d2329", "#5b6670", "#dfe3e6", "#b3001b"
# Few levels keep the images small, and the eye tells no more apart.
LEVELS = 64


@dataclass(frozen=True)
class Ramp:
    """Colours at even steps from the low end of a scale to the high."""

    stops: tuple[str, ...]

    def table(self) -> np.ndarray:
        """(LEVELS, 3) bytes."""
        stops = np.array([_channels(stop) for stop in self.stops])
        places = np.linspace(0, len(stops) - 1, LEVELS)
        columns = [np.interp(places, np.arange(len(stops)), channel) for channel in stops.T]
        return np.stack(columns, axis=1).round().astype(np.uint8)


GREYS = Ramp(("#000000", "#ffffff"))
RESIDUALS = Ramp(("#fffdf2", "#f9c784", "#e4695e", "#8c2981", "#1b0c41"))
FLAGS = Ramp(("#ffffff", ALARM))


def choose_colours(names: Sequence[str], spectra: np.ndarray, wavelength: np.ndarray | None) -> list[str]:
    """A different "#rrggbb" for each endmember. A cover's darker variety gets its darker shade."""
    covers, named = cover.covers_of(names, spectra, wavelength)
    chosen: dict[int, str] = {}
    for kind, shades in SHADES.items():
        varieties = [index for index, own in enumerate(covers) if own == kind]
        varieties = sorted(varieties, key=lambda index: not named[index])[: len(shades)]
        varieties.sort(key=lambda index: np.nan_to_num(spectra[index]).sum())
        chosen.update(zip(varieties, sorted(shades[: len(varieties)], key=lightness), strict=True))
    # A shade of a cover that is present would pass for one of its varieties.
    misleading = {shade for kind in covers if kind for shade in SHADES[kind]}
    spare = iter(sorted((own for own in SPARE if own not in chosen.values()), key=misleading.__contains__))
    return [chosen.get(index) or next(spare) for index in range(len(names))]


def blend(fractions: np.ndarray, colours: Sequence[str]) -> np.ndarray:
    """(row, column, 4) bytes for (endmember, row, column) fractions, transparent where those are NaN."""
    table = np.array([_channels(colour) for colour in colours], np.float32)
    mixed = np.tensordot(table, fractions, (0, 0))
    bands = np.empty((4, *fractions.shape[1:]), np.uint8)
    bands[3] = np.isfinite(mixed[0]) * np.uint8(255)
    mixed += 0.5
    bands[:3] = np.fmin(np.fmax(mixed, 0, out=mixed), 255, out=mixed)  # These turn NaN into 0.
    return np.stack(list(bands), axis=-1)


def endmember_ramp(colour: str) -> Ramp:
    """From white through the endmember's colour to a darker shade, which light colours need for contrast."""
    own = _channels(colour)
    shades = [255 + (own - 255) * tint for tint in (0, 1 / 3, 2 / 3, 1)]
    shades.append(own * min(0.7, 0.5 / max(lightness(colour), 0.5)))
    return Ramp(tuple("#" + shade.round().astype(np.uint8).tobytes().hex() for shade in shades))


def lightness(colour: str) -> float:
    """From 0 for black to 1 for white."""
    return float(_channels(colour) @ (0.299, 0.587, 0.114)) / 255


def _channels(colour: str) -> np.ndarray:
    return np.array(list(bytes.fromhex(colour[1:])), float)
