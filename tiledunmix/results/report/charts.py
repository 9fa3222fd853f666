"""What each chart shows, as one or more plots that stand above each other."""

import itertools
import math

import numpy as np

from tiledunmix.monitor.colours import ALARM, INK, MUTED
from tiledunmix.results.report.findings import Findings, chart_label
from tiledunmix.results.report.plots import HEIGHT, Band, Discs, Line, Plot

_MOST_IN_ONE_PANEL = 6
_NORMAL_90 = 1.645
_MOST_POINTS = 5000
_MOST_DRAWS = 1200  # in one lane
_MOST_SPECTRAL_POINTS = 8000
# A member's plain line takes this much less room in a page than a mean with its band.
_MEMBERS_AS_ONE = 4


class _Bands:
    """The bands' places along a chart, in runs that no gap or step back interrupts."""

    def __init__(self, findings: Findings, lines: int = 0) -> None:
        known = findings.wavelength is not None
        self.label = "wavelength (nm)" if known else "band"
        self.x = x = findings.wavelength if findings.wavelength is not None else findings.band.astype(float)
        steps, dropped = np.diff(x), np.diff(findings.band) > 1
        # Some files leave their bad bands out, so that the numbers run on but the wavelengths jump.
        beside = np.maximum(np.abs(np.r_[steps[1:], 0]), np.abs(np.r_[0, steps[:-1]]))
        backwards = steps * np.median(steps) < 0
        jumps = (np.abs(steps) > 4 * beside) & (len(x) > 30)
        self.gaps = [(x[gap], x[gap + 1]) for gap in np.flatnonzero((dropped | jumps) & ~backwards)]
        runs = np.split(np.arange(len(x)), np.flatnonzero(dropped | jumps | backwards) + 1)
        # Thousands of bands would swell the page, and a chart is only some hundreds of pixels wide.
        stride = math.ceil(max(lines, len(findings.names)) * len(x) / _MOST_SPECTRAL_POINTS)
        self.runs = [np.union1d(run[::stride], run[-1]) for run in runs]

    def plot(self, y_label: str, height: float) -> Plot:
        return Plot(self.label, y_label, height, gaps=self.gaps, from_zero=True)

    def broken(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([np.r_[np.nan, values[run]] for run in self.runs])[1:]

    def line(self, values: np.ndarray, colour: str) -> Line:
        return Line(self.broken(self.x), self.broken(values), colour)

    def spectrum(self, values: np.ndarray, colour: str) -> list[Line]:
        """With a dot for each band that has no neighbour."""
        lone = [run[0] for run in self.runs if len(run) == 1]
        dots = [Line(self.x[lone], values[lone], colour, width=0, dots=2.5)] if lone else []
        return [self.line(values, colour), *dots]


def spectra(findings: Findings) -> list[Plot]:
    bands, reach = _Bands(findings), _NORMAL_90 * findings.spectra_sd
    lower = np.maximum(findings.spectra - reach, np.minimum(findings.spectra, 0))
    panels = _spectral_panels(findings, bands, findings.spectra, "value, in the input's units")
    for plot, indices in panels:
        for index in indices:
            x, low, high = map(bands.broken, (bands.x, lower[index], findings.spectra[index] + reach[index]))
            plot.bands.append(Band(x, low, high, findings.colours[index]))
    return [plot for plot, _ in panels]


def spectra_uncertainty(findings: Findings) -> list[Plot]:
    reach = _NORMAL_90 * findings.spectra_sd
    return [plot for plot, _ in _spectral_panels(findings, _Bands(findings), reach, "half-width of the band")]


def members(findings: Findings, index: int) -> list[Plot]:
    """A class's leading members, each as strong as its weight, and their mean."""
    bands = _Bands(findings, sum(len(own.names) for own in findings.classes) // _MEMBERS_AS_ONE)
    plot, own = bands.plot("value", 0.7 * HEIGHT), findings.classes[index]
    for spectrum, share in zip(own.spectra[::-1], own.weights[::-1] / own.weights[0], strict=True):
        line = bands.line(spectrum, findings.colours[index])
        plot.lines.append(line._replace(opacity=0.12 + 0.8 * share, width=0.4 + share))
    plot.lines.append(bands.line(findings.spectra[index], INK)._replace(width=1, dashed=True))
    return [plot]


def fits(findings: Findings, measured: np.ndarray, fitted: np.ndarray) -> list[Plot]:
    """A plot for each sample."""
    bands, plots = _Bands(findings, len(measured)), []
    for own, fit in zip(measured, fitted, strict=True):
        plot = bands.plot("value", 0.75 * HEIGHT)
        plot.lines = [*bands.spectrum(own, INK), *bands.spectrum(fit, ALARM)]
        plot.legend, plot.from_zero = [("measured", INK), ("fitted", ALARM)], False
        plots.append(plot)
    return plots


def simplex(findings: Findings) -> list[Plot]:
    pixels, corners = findings.scatter_pixels, findings.scatter_endmembers
    shown = pixels[:: max(-(-len(pixels) // _MOST_POINTS), 1)]
    plot = Plot("first axis of the subspace", "second axis", height_for(findings))
    plot.lines.append(
        Line(shown[:, 0], shown[:, 1], MUTED, width=0, opacity=0.5, dots=2.2 if len(shown) > 200 else 4)
    )
    for edge in itertools.combinations(corners, 2):
        x, y = np.transpose(edge)
        plot.lines.append(Line(x, y, INK, width=0.6, opacity=min(1, 4 / len(corners))))
    plot.discs = Discs(corners[:, 0], corners[:, 1], findings.colours)
    plot.legend = _legend(findings, np.arange(len(corners)))
    return [plot]


def eigenvalues(findings: Findings) -> list[Plot]:
    evidence = findings.attributes["evidence"]
    values = np.array(evidence["eigenvalues"], float)[:30]
    plot = Plot("component", "eigenvalue", logarithmic=True)
    _add_evidence(plot, np.arange(1, len(values) + 1), values, evidence["noise_floor"], "noise floor")
    return [plot]


def unexplained_signal(findings: Findings) -> list[Plot]:
    evidence, used = findings.attributes["evidence"], len(findings.attributes["area"]["share"])
    counts, left = np.array(evidence["counts"]), np.array(evidence["unexplained"], float)
    plot = Plot("number of endmembers", "share of the signal left over", logarithmic=True)
    _add_evidence(plot, counts, left, evidence["threshold"], "threshold")
    plot.y_limits = plot.limits()[1]
    plot.lines.append(Line(np.array([used, used]), np.array(plot.y_limits), ALARM, width=1))
    plot.legend.append((f"used: {used}", ALARM))
    return [plot]


def traces(findings: Findings, stage: str) -> list[Plot]:
    """A lane for each parameter, standardised, with the chains one after another."""
    draws = findings.traces[stage]
    lanes = [
        (label, INK, draws[name])
        for name, label in (("noise_sd", "noise"), ("brightness_sd", "brightness spread"))
        if name in draws
    ]
    for index, name in enumerate(findings.names):
        position = draws["class_share" if findings.classes else "endmember_coordinates"][:, :, index]
        position = position if findings.classes else _along_widest_axis(position)
        lanes.append((chart_label(name), findings.colours[index], position))
    chains, length = draws["noise_sd"].shape
    plot = Plot("kept sweep" if chains == 1 else f"chain, of {length:,} draws", "", height_for(findings))
    shown = np.arange(0, length, -(-length * max(chains, 2) // _MOST_DRAWS))
    for place, (_, colour, values) in enumerate(lanes):
        standard = (values - values.mean()) / values.std() if np.ptp(values) else np.zeros(values.shape)
        for chain, own in enumerate(standard[:, shown].clip(-4, 4)):
            plot.lines.append(Line(chain * length + shown + 1, place - own / 7, colour, width=0.8))
    if chains > 1:
        plot.x_ticks = {(chain + 0.5) * length: str(chain + 1) for chain in range(chains)}
        plot.dividers = [chain * length for chain in range(1, chains)]
    plot.y_ticks = {place: label for place, (label, _, _) in enumerate(lanes)}
    plot.y_limits = len(lanes) - 0.4, -0.6
    return [plot]


def height_for(findings: Findings) -> float:
    """Legends and lanes need more room as the endmembers grow in number."""
    return HEIGHT + 0.12 * max(len(findings.names) - _MOST_IN_ONE_PANEL, 0)


def _spectral_panels(
    findings: Findings, bands: _Bands, values: np.ndarray, y_label: str
) -> list[tuple[Plot, np.ndarray]]:
    """With each one's endmembers. Many spectra in one panel cannot be followed, so each gets four."""
    count, panels = len(findings.names), []
    groups = np.array_split(np.arange(count), 1 if count <= _MOST_IN_ONE_PANEL else math.ceil(count / 4))
    for indices in groups:
        plot = bands.plot(y_label, HEIGHT if len(groups) == 1 else 2.7)
        plot.legend = _legend(findings, indices)
        for index in indices:
            plot.lines += bands.spectrum(values[index], findings.colours[index])
        panels.append((plot, indices))
    return panels


def _legend(findings: Findings, indices: np.ndarray) -> list[tuple[str, str]]:
    return [(chart_label(findings.names[index]), findings.colours[index]) for index in indices]


def _add_evidence(plot: Plot, x: np.ndarray, y: np.ndarray, level: float | None, label: str) -> None:
    plot.lines.append(Line(x[y > 0], y[y > 0], INK, width=1, dots=4))
    if level and len(x):
        plot.lines.append(Line(x[[0, -1]], np.array([level, level]), MUTED, width=1, dashed=True))
        plot.legend.append((label, MUTED))


def _along_widest_axis(coordinates: np.ndarray) -> np.ndarray:
    """(chain, draw) positions along the direction in which an endmember's draws vary most."""
    moved = coordinates - coordinates[0, 0]
    centred = (moved - moved.mean(axis=(0, 1))).reshape(-1, moved.shape[-1])
    return moved @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
