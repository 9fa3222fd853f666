"""The charts. Each draws into a Matplotlib figure, or part of one, that it is given."""

import io
import itertools
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from tiledunmix.monitor.colours import ALARM, ENDMEMBERS, FAINT, INK, MUTED
from tiledunmix.results.report.findings import Findings, chart_label

# Inches. At this size the text can be read both on a phone and in a column of a desktop page.
WIDTH, HEIGHT = 5.2, 3.7
_MOST_IN_ONE_PANEL = 6
_NORMAL_90 = 1.645
_MOST_POINTS = 5000
_MOST_DRAWS = 600
_MOST_SPECTRAL_POINTS = 8000
# A member's plain line takes this much less room in a page than a mean with its band.
_MEMBERS_AS_ONE = 4
# Matplotlib's settings and its parser of tick labels are shared by all threads.
_DRAWING = threading.Lock()


def spectra(figure: FigureBase, findings: Findings) -> None:
    for axes, x, runs, indices in _spectral_panels(figure, findings, "value, in the cube's units"):
        for index in indices:
            mean, reach = findings.spectra[index], _NORMAL_90 * findings.spectra_sd[index]
            along, lower, upper = _broken(
                runs, x, np.maximum(mean - reach, np.minimum(mean, 0)), mean + reach
            )
            axes.fill_between(along, lower, upper, color=ENDMEMBERS[index], alpha=0.3, linewidth=0)
            _spectral_line(axes, x, mean, runs, ENDMEMBERS[index])
        axes.set_ylim(bottom=0)


def spectra_uncertainty(figure: FigureBase, findings: Findings) -> None:
    for axes, x, runs, indices in _spectral_panels(figure, findings, "half-width of the band"):
        for index in indices:
            _spectral_line(axes, x, _NORMAL_90 * findings.spectra_sd[index], runs, ENDMEMBERS[index])
        axes.set_ylim(bottom=0)


def members(figure: FigureBase, findings: Findings, index: int) -> None:
    """A class's leading members, each as strong as its weight, and their mean."""
    (axes, x, runs), own = _spectral_axes(figure, findings, "value"), findings.classes[index]
    for spectrum, share in zip(own.spectra[::-1], own.weights[::-1] / own.weights[0], strict=True):
        axes.plot(
            *_broken(runs, x, spectrum),
            color=ENDMEMBERS[index],
            alpha=0.12 + 0.8 * share,
            linewidth=0.4 + share,
        )
    axes.plot(*_broken(runs, x, findings.spectra[index]), "--", color=INK, linewidth=1)
    axes.set_ylim(bottom=0)


def simplex(figure: FigureBase, findings: Findings) -> None:
    axes = _plain_axes(figure, "first axis of the subspace", "second axis")
    pixels, corners = findings.scatter_pixels, findings.scatter_endmembers
    shown = pixels[:: -(-len(pixels) // _MOST_POINTS)]
    axes.plot(*shown.T, ".", color=MUTED, markersize=4, markeredgewidth=0, alpha=0.5, rasterized=True)
    edges = np.array(list(itertools.combinations(corners, 2)))
    axes.plot(edges[..., 0].T, edges[..., 1].T, color=INK, linewidth=0.6, alpha=min(1, 4 / len(corners)))
    colours = ENDMEMBERS[: len(corners)]
    axes.scatter(corners[:, 0], corners[:, 1], s=70, c=colours, edgecolors="white", zorder=3)
    _legend(figure, findings, range(len(corners)))


def shares(figure: FigureBase, findings: Findings) -> None:
    axes = _plain_axes(figure, "share of the area (%)", "")
    percent = 100 * np.array(findings.attributes["area"]["share"])
    places = np.arange(len(percent))
    axes.bar_label(axes.barh(places, percent, color=ENDMEMBERS[: len(percent)]), fmt="%.1f", padding=3)
    axes.set_yticks(places, map(chart_label, findings.names))
    axes.invert_yaxis()
    axes.margins(x=0.1)


def eigenvalues(figure: FigureBase, findings: Findings) -> None:
    evidence = findings.attributes["evidence"]
    values = np.array(evidence["eigenvalues"], float)[:30]
    axes = _evidence_axes(figure, "component", "eigenvalue", np.arange(1, len(values) + 1), values)
    _level(axes, evidence["noise_floor"], "noise floor")


def unexplained_signal(figure: FigureBase, findings: Findings) -> None:
    evidence = findings.attributes["evidence"]
    counts, left = np.array(evidence["counts"]), np.array(evidence["unexplained"], float)
    axes = _evidence_axes(figure, "number of endmembers", "share of the signal left over", counts, left)
    axes.axvline(len(findings.names), color=ALARM, linewidth=1, label=f"used: {len(findings.names)}")
    _level(axes, evidence["threshold"], "threshold")


def traces(figure: FigureBase, findings: Findings, stage: str) -> None:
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
        lanes.append((chart_label(name), ENDMEMBERS[index], position))
    chains, length = draws["noise_sd"].shape
    axes = _plain_axes(figure, "kept sweep" if chains == 1 else f"chain, of {length:,} draws", "")
    shown = np.arange(0, length, -(-length // _MOST_DRAWS))
    x = (np.arange(chains)[:, None] * length + shown).T + 1
    for place, (_, colour, values) in enumerate(lanes):
        standard = (values - values.mean()) / values.std() if np.ptp(values) else np.zeros(values.shape)
        axes.plot(x, place - standard[:, shown].T / 7, color=colour, linewidth=0.8, rasterized=True)
    if chains > 1:
        axes.set_xticks((np.arange(chains) + 0.5) * length, map(str, range(1, chains + 1)))
        axes.vlines(np.arange(1, chains) * length, -0.6, len(lanes), color=MUTED, linewidth=0.6)
    axes.set_yticks(range(len(lanes)), [label for label, _, _ in lanes])
    axes.set_ylim(len(lanes) - 0.4, -0.6)
    axes.margins(x=0)


def as_svg(chart: str, findings: Findings, *arguments: Any) -> bytes:
    """One of these charts as the page shows it, whatever the user's own Matplotlib settings are."""
    settings: Any = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    # Text stays text, so the browser supplies any characters that Matplotlib's font lacks.
    settings |= {"svg.fonttype": "none", "svg.hashsalt": chart, "font.size": 10.5}
    warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from", module=__name__)
    file = io.BytesIO()
    with _DRAWING, matplotlib.rc_context(settings):
        figure = Figure((WIDTH, chart_height(_PAGE_CHARTS[chart], findings)), layout="constrained")
        _PAGE_CHARTS[chart](figure, findings, *arguments)
        figure.savefig(file, format="svg", dpi=170, metadata={"Date": None})
    return file.getvalue()


def chart_height(chart: Callable[..., None], findings: Findings) -> float:
    """Panels, legends and lanes need more room as the endmembers grow in number."""
    count = len(findings.names)
    if chart is members:
        return 0.7 * HEIGHT
    if chart in (spectra, spectra_uncertainty):
        return max(HEIGHT, 2.7 * len(_spectral_groups(count)))
    return HEIGHT + 0.12 * max(count - _MOST_IN_ONE_PANEL, 0)


def _plain_axes(figure: FigureBase, x_label: str, y_label: str) -> Axes:
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(nbins=6)
    return axes


def _spectral_groups(count: int) -> list[np.ndarray]:
    """Many spectra in one panel cannot be followed, so they go four to a panel."""
    return np.array_split(np.arange(count), 1 if count <= _MOST_IN_ONE_PANEL else math.ceil(count / 4))


def _spectral_panels(
    figure: FigureBase, findings: Findings, y_label: str
) -> Iterator[tuple[Axes, np.ndarray, list[np.ndarray], np.ndarray]]:
    groups = _spectral_groups(len(findings.names))
    for part, indices in zip(figure.subfigures(len(groups), squeeze=False)[:, 0], groups, strict=True):
        _legend(part, findings, indices)
        yield *_spectral_axes(part, findings, y_label), indices


def _spectral_axes(
    figure: FigureBase, findings: Findings, y_label: str
) -> tuple[Axes, np.ndarray, list[np.ndarray]]:
    """Axes, the bands' places on them, and the runs of bands that no gap or step back interrupts."""
    known = findings.wavelength is not None
    x = findings.wavelength if findings.wavelength is not None else findings.band.astype(float)
    axes = _plain_axes(figure, "wavelength (nm)" if known else "band", y_label)
    steps = np.diff(x)
    dropped = np.diff(findings.band) > 1
    # Some files leave their bad bands out, so that the numbers run on but the wavelengths jump.
    beside = np.maximum(np.abs(np.r_[steps[1:], 0]), np.abs(np.r_[0, steps[:-1]]))
    backwards = steps * np.median(steps) < 0
    jumps = (np.abs(steps) > 4 * beside) & (len(x) > 30)
    for gap in np.flatnonzero((dropped | jumps) & ~backwards):
        axes.axvspan(x[gap], x[gap + 1], color=FAINT, alpha=0.6, linewidth=0)
    breaks = dropped | jumps | backwards
    runs = np.split(np.arange(len(x)), np.flatnonzero(breaks) + 1)
    # Thousands of bands would swell the page, and a chart is only some hundreds of pixels wide.
    lines = sum(len(own.names) for own in findings.classes) // _MEMBERS_AS_ONE
    stride = math.ceil(max(lines, len(findings.spectra)) * len(x) / _MOST_SPECTRAL_POINTS)
    return axes, x, [np.union1d(run[::stride], run[-1]) for run in runs]


def _broken(runs: list[np.ndarray], *series: np.ndarray) -> list[np.ndarray]:
    """Each series with a NaN between runs, which lifts the pen."""
    return [np.concatenate([np.r_[np.nan, values[run]] for run in runs])[1:] for values in series]


def _spectral_line(axes: Axes, x: np.ndarray, y: np.ndarray, runs: list[np.ndarray], colour: str) -> None:
    axes.plot(*_broken(runs, x, y), color=colour, linewidth=1.2)
    if lone := [run[0] for run in runs if len(run) == 1]:
        axes.plot(x[lone], y[lone], ".", color=colour, markersize=3)


def _legend(figure: FigureBase, findings: Findings, indices: range | np.ndarray) -> None:
    labels = [chart_label(findings.names[index]) for index in indices]
    handles = [Line2D([], [], color=ENDMEMBERS[index], linewidth=4) for index in indices]
    columns = min(len(labels), max(64 // (max(map(len, labels)) + 5), 2))
    columns = math.ceil(len(labels) / math.ceil(len(labels) / columns))
    # A leading space keeps Matplotlib from hiding a name that starts with an underscore.
    figure.legend(
        handles,
        [f" {label}" for label in labels],
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        fontsize="small",
        handlelength=1,
        handletextpad=0.6,
        columnspacing=0.9,
    )


def _evidence_axes(figure: FigureBase, x_label: str, y_label: str, x: np.ndarray, y: np.ndarray) -> Axes:
    axes = _plain_axes(figure, x_label, y_label)
    if (y > 0).any():
        axes.semilogy(x[y > 0], y[y > 0], "o-", color=INK, markersize=4, linewidth=1)
        # Plain labels spare the page the second that loading the mathematics fonts takes.
        axes.yaxis.set_major_formatter("{x:g}")
        if np.nanmax(y) > 10 * y[y > 0].min():
            axes.yaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    return axes


def _level(axes: Axes, value: float | None, label: str) -> None:
    if value:
        axes.axhline(value, color=MUTED, linestyle="--", linewidth=1, label=label)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(edgecolor="none", framealpha=0.9, loc="upper right")


def _along_widest_axis(coordinates: np.ndarray) -> np.ndarray:
    """(chain, draw) positions along the direction in which an endmember's draws vary most."""
    moved = coordinates - coordinates[0, 0]
    centred = (moved - moved.mean(axis=(0, 1))).reshape(-1, moved.shape[-1])
    return moved @ np.linalg.eigh(centred.T @ centred)[1][:, -1]


_PAGE_CHARTS: dict[str, Callable[..., None]] = {
    chart.__name__: chart
    for chart in (spectra, spectra_uncertainty, members, simplex, eigenvalues, unexplained_signal, traces)
}
