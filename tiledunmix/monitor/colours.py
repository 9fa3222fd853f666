"""The colour of each endmember, and the ramps of the maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Six of Okabe and Ito's, then ten picked in turn as the farthest from all before them,
# to normal sight and to each of the three kinds of colour blindness.
ENDMEMBERS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#552200", "#333344"),
    *("#99bb66", "#776633", "#550077", "#9988ff", "#aa0077", "#335544", "#4444aa", "#883300"),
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


def blend(fractions: np.ndarray, colours: Sequence[str]) -> np.ndarray:
    """(row, column, 4) bytes for (endmember, row, column) fractions, transparent where those are NaN."""
    mixed = np.tensordot(
        np.nan_to_num(fractions), np.array([_channels(colour) for colour in colours]), (0, 0)
    )
    return np.dstack([mixed.round(), 255 * np.isfinite(fractions[0])]).astype(np.uint8)


def endmember_ramp(own: str) -> Ramp:
    """From white through the endmember's colour to a darker shade, which light colours need for contrast."""
    colour = _channels(own)
    shades = [255 + (colour - 255) * tint for tint in (0, 1 / 3, 2 / 3, 1)] + [colour * 0.7]
    return Ramp(tuple("#" + shade.round().astype(np.uint8).tobytes().hex() for shade in shades))


def _channels(colour: str) -> np.ndarray:
    return np.array(list(bytes.fromhex(colour[1:])), float)
