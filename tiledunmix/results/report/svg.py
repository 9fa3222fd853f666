"""Plots as SVG. Loading Matplotlib and laying out its charts would take a fifth of a small run."""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from tiledunmix.monitor.colours import FAINT, INK, MUTED
from tiledunmix.results.report.plots import WIDTH, Limits, Line, Plot

# Lengths are in tenths of a point, so that whole numbers are fine enough and keep the page small.
_POINT, _INCH = 10, 720
_FONT, _ROW, _TICK = 105, 150, 35
_WIDTH = round(WIDTH * _INCH)
_MOST_TICKS = 7
# Within one path, overlapping dots do not darken each other.
_LAYERS_OF_DOTS = 8


def as_svg(plots: Sequence[Plot]) -> bytes:
    """One above the other. Text stays text, so the browser supplies a font for any script."""
    elements, top = [], 0
    for plot in plots:
        elements += [f'<g transform="translate(0 {top})">', *_elements(plot), "</g>"]
        top += round(plot.height * _INCH)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH // _POINT}pt" height="{top // _POINT}pt" '
        f'viewBox="0 0 {_WIDTH} {top}" font-family="system-ui, sans-serif" font-size="{_FONT}" fill="{INK}" '
        f'stroke-linejoin="round">{"".join(elements)}</svg>'
    ).encode()


@dataclass(frozen=True)
class _Axis:
    limits: Limits
    ends: Limits  # on the page
    logarithmic: bool = False

    def __call__(self, values: np.ndarray | float) -> np.ndarray:
        scale = np.log10 if self.logarithmic else np.asarray
        low, high = scale(self.limits)
        return np.rint(self.ends[0] + (scale(values) - low) / (high - low) * (self.ends[1] - self.ends[0]))


def _elements(plot: Plot) -> Iterator[str]:
    x_limits, y_limits = plot.limits()
    x_ticks = plot.x_ticks or _round_ticks(x_limits, whole=plot.logarithmic)
    y_ticks = plot.y_ticks or (_decades(y_limits) if plot.logarithmic else _round_ticks(y_limits))
    legend, top = _legend(plot.legend)
    left = max(map(_length, y_ticks.values()), default=0) + 2 * _TICK + (_ROW + _TICK if plot.y_label else 0)
    right, bottom = _WIDTH - _ROW, round(plot.height * _INCH) - 2 * _ROW - 2 * _TICK
    x, y = _Axis(x_limits, (left, right)), _Axis(y_limits, (bottom, top), plot.logarithmic)

    yield from legend
    for start, end in plot.gaps:
        yield f'<path d="M{x(start):g} {top}V{bottom}H{x(end):g}V{top}" fill="{FAINT}" opacity=".6"/>'
    for band in plot.bands:
        runs = _runs(x(band.x), y(band.lower), y(band.upper))
        outlines = (_path(np.r_[along, along[::-1]], np.r_[low, high[::-1]]) for along, low, high in runs)
        yield f'<path d="{"".join(outlines)}" fill="{band.colour}" opacity=".3"/>'
    yield _stroke("".join(f"M{x(place):g} {top}V{bottom}" for place in plot.dividers), MUTED, 0.6)
    for line in plot.lines:
        yield from _line(line, x(line.x), y(line.y))
    for across, down, colour in zip(*plot.discs, strict=True) if plot.discs else ():
        centre = f'cx="{x(across):g}" cy="{y(down):g}"'
        yield f'<circle {centre} r="45" fill="{colour}" stroke="{INK}" stroke-width="6"/>'

    marks = [f"M{x(place):g} {bottom}v{_TICK}" for place in x_ticks]
    marks += [f"M{left} {y(place):g}h-{_TICK}" for place in y_ticks]
    yield _stroke(f"M{left} {top}V{bottom}H{right}{''.join(marks)}", INK, 0.8)
    for place, words in x_ticks.items():
        yield _text(words, x(place), bottom + _ROW, "middle")
    for place, words in y_ticks.items():
        yield _text(words, left - 1.6 * _TICK, y(place) + _FONT // 3, "end")
    yield _text(plot.x_label, (left + right) / 2, bottom + 2 * _ROW, "middle")
    yield f'<g transform="rotate(-90)">{_text(plot.y_label, -(top + bottom) / 2, _FONT, "middle")}</g>'


def _legend(entries: list[tuple[str, str]]) -> tuple[list[str], int]:
    """In rows above the plot. Gives the height that they take too."""
    elements, left, base = [], _TICK, _ROW * bool(entries)
    for words, colour in entries:
        if left > _TICK and left + _ROW + _length(words) > _WIDTH:
            left, base = _TICK, base + _ROW
        elements.append(f'<path d="M{left} {base}h{_FONT}v-70H{left}" fill="{colour}"/>')
        elements.append(_text(words, left + _ROW, base, "start"))
        left += _ROW + _length(words) + _FONT
    return elements, base + _FONT


def _line(line: Line, x: np.ndarray, y: np.ndarray) -> Iterator[str]:
    if line.width:
        path = "".join(_path(*run) for run in _runs(x, y))
        if line.outlined:
            yield _stroke(path, MUTED, line.width + 0.8, line.opacity)
        yield _stroke(path, line.colour, line.width, line.opacity, 'stroke-dasharray="40 25"' * line.dashed)
    if line.dots:
        places = np.column_stack([x, y])[np.isfinite(x + y)].astype(int).tolist()
        for layer in range(min(_LAYERS_OF_DOTS, len(places))):
            path = "".join(f"M{across} {down}h0" for across, down in places[layer::_LAYERS_OF_DOTS])
            yield _stroke(path, line.colour, line.dots, line.opacity, 'stroke-linecap="round"')


def _runs(*series: np.ndarray) -> Iterator[list[np.ndarray]]:
    """The stretches in which all are numbers."""
    edges = np.flatnonzero(np.diff(np.r_[False, np.isfinite(series).all(axis=0), False]))
    return ([values[start:end] for values in series] for start, end in edges.reshape(-1, 2))


def _path(x: np.ndarray, y: np.ndarray) -> str:
    steps = np.diff(np.column_stack([x, y]), axis=0).astype(int).ravel().tolist() or [0, 0]
    return f"M{x[0]:g} {y[0]:g}l{' '.join(map(str, steps))}"


def _stroke(path: str, colour: str, points: float, opacity: float = 1.0, style: str = "") -> str:
    return (
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{points * _POINT:.0f}" '
        f'opacity="{opacity:.2g}" {style}/>'
    )


def _text(words: str, x: np.ndarray | float, y: np.ndarray | float, anchor: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(words)}</text>'


def _length(words: str) -> int:
    """A generous guess, since the font is the reader's."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw@%" for letter in words)
    return round(_FONT * (0.62 * len(words) + 0.4 * wide + 0.1 * sum(map(str.isupper, words))))


def _round_ticks(limits: Limits, whole: bool = False) -> dict[float, str]:
    low, high = limits
    least = max((high - low) / _MOST_TICKS, whole)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
    places = (count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1))
    return {place: f"{place:g}" for place in places}


def _decades(limits: Limits) -> dict[float, str]:
    powers = range(math.ceil(math.log10(limits[0])), math.floor(math.log10(limits[1])) + 1)
    if len(powers) < 2:
        return _round_ticks(limits)
    return {10.0**power: f"{10.0**power:g}" for power in powers[:: math.ceil(len(powers) / _MOST_TICKS)]}
