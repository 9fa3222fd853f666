"""Plots in Matplotlib figures."""

from collections.abc import Sequence

from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from tiledunmix.monitor.colours import FAINT, INK, MUTED
from tiledunmix.results.report.plots import Plot


def draw(figure: FigureBase, plots: Sequence[Plot]) -> None:
    """One above the other."""
    for part, plot in zip(figure.subfigures(len(plots), squeeze=False)[:, 0], plots, strict=True):
        _draw_plot(part, plot)


def literal(text: str) -> str:
    """Matplotlib would read dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _draw_plot(figure: FigureBase, plot: Plot) -> None:
    axes = figure.add_subplot(xlabel=plot.x_label, ylabel=plot.y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(nbins=6)
    if plot.logarithmic:
        axes.set_yscale("log")
        axes.locator_params("x", integer=True)
    x_limits, y_limits = plot.limits()
    axes.set(xlim=x_limits, ylim=y_limits)
    for gap in plot.gaps:
        axes.axvspan(*gap, color=FAINT, alpha=0.6, linewidth=0)
    for band in plot.bands:
        axes.fill_between(band.x, band.lower, band.upper, color=band.colour, alpha=0.3, linewidth=0)
    for line in plot.lines:
        axes.plot(
            line.x,
            line.y,
            color=line.colour,
            alpha=line.opacity,
            linewidth=line.width,
            linestyle="--" if line.dashed else "-",
            marker="o" if line.dots else "",
            markersize=line.dots,
            markeredgewidth=0,
            path_effects=[withStroke(linewidth=line.width + 0.8, foreground=MUTED)] * line.outlined,
        )
    if plot.discs:
        axes.scatter(*plot.discs[:2], s=70, c=plot.discs.colours, edgecolors=INK, linewidths=0.6, zorder=3)
    if plot.dividers:
        axes.vlines(plot.dividers, *y_limits, color=MUTED, linewidth=0.6)
    for axis, ticks in ((axes.xaxis, plot.x_ticks), (axes.yaxis, plot.y_ticks)):
        if ticks:
            axis.set_ticks(list(ticks), list(map(literal, ticks.values())))
    if plot.legend:
        _legend(figure, plot.legend)


def _legend(figure: FigureBase, entries: list[tuple[str, str]]) -> None:
    # A leading space keeps Matplotlib from hiding a name that starts with an underscore.
    labels = [f" {literal(words)}" for words, _ in entries]
    figure.legend(
        [Line2D([], [], color=colour, linewidth=4) for _, colour in entries],
        labels,
        loc="outside upper center",
        ncols=max(64 // (max(map(len, labels)) + 4), 2),
        frameon=False,
        fontsize="small",
        handlelength=1,
        handletextpad=0.6,
        columnspacing=0.9,
    )
