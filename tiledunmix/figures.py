"""The figures of the report, as Matplotlib figures. Each takes an open result or its directory."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.monitor.colours import FAINT, INK, MUTED, SPARE
from tiledunmix.results.palette import colours_of
from tiledunmix.results.report import charts
from tiledunmix.results.report.drawing import draw, literal
from tiledunmix.results.report.findings import STAGE_GROUPS, Findings, chart_label
from tiledunmix.results.report.panels import composite_panel, make_panels, marks_of_unexplained
from tiledunmix.results.report.plots import WIDTH, Plot
from tiledunmix.results.report.samples import MOST_LISTED, is_table
from tiledunmix.results.stored import MAPS, MAPS_BY_ENDMEMBER, as_result, group_of

__all__ = ["endmember_count", "maps", "members", "pixel", "shares", "simplex", "spectra", "traces"]

Result = xr.Dataset | storage.Location

_MOST_PIXEL_ROWS = 24


def spectra(result: Result) -> Figure:
    """The spectra with their 90% credible bands, and the width of those bands."""
    return _side_by_side(result, charts.spectra, charts.spectra_uncertainty)


def members(result: Result, name: str) -> Figure:
    """The leading members of the class `name`, each as strong as its weight."""
    findings = Findings.of(as_result(result))
    if not findings.classes or name not in findings.names:
        advice = (
            f"Choose from {', '.join(findings.names)}."
            if findings.classes
            else "It was made without --classes."
        )
        raise InputError(f"This result has no class {name!r}. {advice}")
    return _side_by_side(result, partial(charts.members, index=findings.names.index(name)))


def shares(result: Result) -> Figure:
    """Each material's share of the area."""
    findings = Findings.of(as_result(result))
    figure, axes = pyplot.subplots(figsize=(WIDTH, charts.height_for(findings)), layout="constrained")
    places = np.arange(len(findings.names))
    axes.bar_label(axes.barh(places, 100 * findings.shares, color=findings.colours), fmt="%.1f", padding=3)
    axes.set_yticks(places, map(_label, findings.names))
    axes.set_xlabel("mean fraction (%)" if is_table(as_result(result)) else "share of the area (%)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    return figure


def simplex(result: Result) -> Figure:
    """A sample of the pixels in the subspace, with the simplex of the endmembers."""
    return _side_by_side(result, charts.simplex)


def endmember_count(result: Result) -> Figure:
    """The evidence for the number of endmembers."""
    if "member_weight" in as_result(result):
        raise InputError(
            "This result's classes come from its library, so there is no evidence for their number."
        )
    return _side_by_side(result, charts.eigenvalues, charts.unexplained_signal)


def traces(result: Result) -> Figure:
    """The chains on the subsample, and the kept sweeps over the whole scene."""
    return _side_by_side(result, *(partial(charts.traces, stage=stage) for stage in STAGE_GROUPS))


def maps(result: Result, name: str = "abundance") -> Figure:
    """Any map of the result, its "composite", "quicklook" or "unexplained" pixels, in bounded memory.

    A table of spectra has no map, so its first samples are shown by name.
    """
    result = as_result(result)
    names, palette = list(map(_label, np.atleast_1d(result.endmember.values))), colours_of(result)
    choices = [
        *(known for known in MAPS if known in result and known not in ("best_member", "unexplained")),
        "composite",
        *(() if is_table(result) else ("quicklook",)),
        "unexplained",
    ]
    if name not in choices:
        raise InputError(f"This result has no map {name!r}. Choose from {', '.join(choices)}.")
    if is_table(result):
        return _samples(result, name, names, palette)
    source = group_of(result, "report") if name == "quicklook" else result
    marks, threshold = marks_of_unexplained(list(map(str, result)), result.attrs["residual"])
    shown = "abundance" if name == "composite" else name
    array = source[marks if name == "unexplained" else shown].variable
    if shown in MAPS_BY_ENDMEMBER:
        array = array.set_dims(("endmember", "y", "x"))
    panels, layout = make_panels(shown, array, threshold, palette)
    if name == "composite":
        panels = [composite_panel(panels, palette)]
    titles = names if name in MAPS_BY_ENDMEMBER else [""]

    columns = min(len(panels), 3 if len(panels) in (5, 6, 9) else 4)
    rows = math.ceil(len(panels) / columns)
    height, width = panels[0].values.shape[:2]
    inches = 3.2 if len(panels) > 1 else 5.5
    size = (inches * columns, (0.8 * inches * min(height / width, 2) + 0.5) * rows + 0.6)
    figure = pyplot.figure(figsize=size, layout="constrained")
    figure.suptitle(name)
    for index, (panel, title) in enumerate(zip(panels, titles, strict=True)):
        axes = figure.add_subplot(rows, columns, index + 1, facecolor=FAINT, xticks=[], yticks=[])
        axes.set_title(title)
        if panel.ramp is None:
            axes.imshow(np.dstack([np.nan_to_num(panel.values), ~np.isnan(panel.values[..., 0])]))
            continue
        colours = ListedColormap(panel.ramp.table() / 255)
        image = axes.imshow(panel.values, colours, vmin=panel.limits[0], vmax=panel.limits[1])
        if name != "unexplained":
            figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)))
    if name == "composite":
        _add_legend(figure, names, palette)
    figure.supxlabel(layout.caption(), fontsize="small", wrap=True)
    return figure


def pixel(draws: xr.DataArray) -> Figure:
    """Histograms of what `pixel_posterior` gives: a row for each pixel and a column for each endmember.

    Draws of exactly 0 or 1 are given as shares in the text, since they would dwarf the rest.
    """
    draws = draws if "pixel" in draws.dims else draws.expand_dims("pixel")
    values = draws.transpose("pixel", "endmember", "draw").values
    if len(values) > _MOST_PIXEL_ROWS:
        raise InputError(
            f"A figure holds up to {_MOST_PIXEL_ROWS} pixels. Choose some with .isel(pixel=...)."
        )
    palette = draws.colour.values if "colour" in draws.coords else SPARE
    size = (2.4 * values.shape[1] + 0.4, 1.9 * len(values) + 0.5)
    figure, grid = pyplot.subplots(*values.shape[:2], figsize=size, layout="constrained", squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        sample = values[row, column]
        between = sample[(sample > 0) & (sample < 1)]
        counts = axes.hist(between.astype(float), 40, color=palette[column])[0]
        # The bars fill as much of the height as they hold of the draws.
        axes.set_ylim(0, 1.05 * max(np.max(counts), 1) * sample.size / max(between.size, 1))
        for level in np.quantile(sample, [0.05, 0.95]):
            axes.axvline(level, color=INK, linestyle=":", linewidth=1)
        axes.axvline(sample.mean(), color=INK, linewidth=1)
        if not between.size:
            axes.set_xlim(-0.05, 1.05)
        ends = [
            f"{label} {np.mean(sample == end):.0%}"
            for end, label in ((0, "absent"), (1, "pure"))
            if (sample == end).any()
        ]
        axes.set_xlabel(", ".join([f"mean {sample.mean():.3f}", *ends]), fontsize="small")
        axes.set_yticks([])
        axes.locator_params("x", nbins=3)
        axes.spines[["top", "right", "left"]].set_visible(False)
    for axes, name in zip(grid[0], draws.endmember.values, strict=True):
        axes.set_title(_label(name))
    for axes, *place in zip(grid[:, 0], np.ravel(draws.row), np.ravel(draws.column), strict=True):
        axes.set_ylabel("row {}, column {}".format(*place))
    return figure


def _side_by_side(result: Result, *makers: Callable[[Findings], list[Plot]]) -> Figure:
    findings = Findings.of(as_result(result))
    columns = [make(findings) for make in makers]
    size = (WIDTH * len(columns), sum(plot.height for plot in columns[0]))
    figure = pyplot.figure(figsize=size, layout="constrained")
    for plots, part in zip(columns, figure.subfigures(1, len(columns), squeeze=False)[0], strict=True):
        draw(part, plots)
    return figure


def _samples(result: xr.Dataset, name: str, names: list[str], palette: list[str]) -> Figure:
    """A bar for each sample: stacked for the composite, and else in a panel for each endmember."""
    result = result if "y" in result.dims else result.expand_dims("y")
    count, first = result.sizes["y"], result.isel(y=slice(MOST_LISTED))
    labels = list(map(_label, np.atleast_1d(first["sample"].values)))
    places, stacked = np.arange(len(labels)), name == "composite"

    def layers(variable: str) -> np.ndarray:
        return first[variable].transpose(..., "y").values.reshape(-1, len(labels))

    values = layers("abundance" if stacked else name)
    columns = 1 if stacked else len(values)
    size = (2 + max(1.8 * columns, 4.5), 1.3 + 0.2 * len(labels))
    figure, grid = pyplot.subplots(
        1, columns, figsize=size, layout="constrained", sharex=True, sharey=True, squeeze=False
    )
    for index, own in enumerate(values):
        axes = grid[0, 0 if stacked else index]
        colour = palette[index] if stacked or name in MAPS_BY_ENDMEMBER else MUTED
        axes.barh(places, own, left=values[:index].sum(axis=0) if stacked else 0, color=colour)
        axes.set_title(names[index] if name in MAPS_BY_ENDMEMBER else "")
        axes.spines[["top", "right"]].set_visible(False)
        if name == "abundance":
            axes.hlines(places, layers("abundance_lower")[index], layers("abundance_upper")[index], INK)
    grid[0, 0].set_yticks(places, labels)
    grid[0, 0].set_ylim(len(labels) - 0.5, -0.5)
    figure.suptitle(name)
    if stacked:
        _add_legend(figure, names, palette)
    if count > len(labels):
        figure.supxlabel(f"The first {len(labels)} of {count:,} samples. Choose others with .isel(y=...).")
    return figure


def _add_legend(figure: Figure, labels: list[str], palette: list[str]) -> None:
    # A leading space keeps Matplotlib from hiding a name that starts with an underscore.
    patches, labels = [Patch(color=colour) for colour in palette], [f" {label}" for label in labels]
    figure.legend(patches, labels, loc="outside right center", frameon=False, fontsize="small")


def _label(name: object) -> str:
    return literal(chart_label(str(name)))
