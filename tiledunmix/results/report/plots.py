"""A chart as plain data. `svg.py` draws it for the page, and `drawing.py` in a Matplotlib figure."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tiledunmix.monitor.colours import lightness

# Inches. At this size the text can be read both on a phone and in a column of a desktop page.
WIDTH, HEIGHT = 5.2, 3.7
_PALE = 0.75
_MARGIN = 0.04

Limits = tuple[float, float]


class Line(NamedTuple):
    """NaN lifts the pen. Sizes are in points."""

    x: np.ndarray
    y: np.ndarray
    colour: str
    width: float = 1.2
    opacity: float = 1.0
    dashed: bool = False
    dots: float = 0.0  # their diameter

    @property
    def outlined(self) -> bool:
        """Snow or straw would be lost on white paper."""
        return lightness(self.colour) > _PALE


class Band(NamedTuple):
    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    colour: str


class Discs(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    colours: list[str]


@dataclass
class Plot:
    x_label: str
    y_label: str = ""
    height: float = HEIGHT
    lines: list[Line] = field(default_factory=list)
    bands: list[Band] = field(default_factory=list)
    discs: Discs | None = None
    # Along x: stretches that are shaded, and places that get a thin upright line.
    gaps: list[Limits] = field(default_factory=list)
    dividers: list[float] = field(default_factory=list)
    legend: list[tuple[str, str]] = field(default_factory=list)  # text and colour
    # Words by place, instead of round numbers.
    x_ticks: dict[float, str] | None = None
    y_ticks: dict[float, str] | None = None
    y_limits: Limits | None = None
    from_zero: bool = False
    logarithmic: bool = False

    def limits(self) -> tuple[Limits, Limits]:
        """Left and right; bottom and top."""
        points: list[Line | Discs] = [*self.lines, *filter(None, [self.discs])]
        x = _around([mark.x for mark in points])
        if self.y_limits:
            return x, self.y_limits
        y = [mark.y for mark in points] + [edge for band in self.bands for edge in (band.lower, band.upper)]
        if self.logarithmic:
            low, high = _around([np.log10(values) for values in y])
            return x, (10**low, 10**high)
        low, high = _around(y)
        never_negative = not any((values < 0).any() for values in y)
        return x, (0.0 if self.from_zero and never_negative else low, high)


def _around(series: list[np.ndarray]) -> Limits:
    values = np.concatenate([np.empty(0), *series])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    margin = _MARGIN * (high - low or abs(high) or 1.0)
    return low - margin, high + margin
