"""The report: one HTML file that needs nothing else."""

import base64
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from markupsafe import Markup

from tiledunmix.grid import Grid
from tiledunmix.monitor.events import STAGES
from tiledunmix.results.palette import colours_of
from tiledunmix.results.report import charts
from tiledunmix.results.report.findings import STAGE_GROUPS, Findings
from tiledunmix.results.report.images import draw_map, draw_places
from tiledunmix.results.report.next_steps import label_command
from tiledunmix.results.report.panels import marks_of_unexplained
from tiledunmix.results.report.samples import about_samples, describe_samples, is_table
from tiledunmix.results.report.svg import as_svg
from tiledunmix.results.report.validation import calibration_sentence
from tiledunmix.results.report.verdict import CONFUSED, judge
from tiledunmix.results.report.wording import number, percent
from tiledunmix.results.stored import UNEXPLAINED

_SHOWN_MAPS = ("abundance", "abundance_sd", "presence", "brightness", "rmse")
_COUNT_CHARTS = (charts.spectra_uncertainty, charts.eigenvalues, charts.unexplained_signal)


def page_jobs(result: xr.Dataset, store: str, maps: Sequence[str]) -> dict[str, Callable[[], Any]]:
    """The calls that make the page's images, by name. They read the maps from `store`, not from `result`."""
    if is_table(result):
        return {}
    residual, colours = result.attrs["residual"], colours_of(result)
    shown = ["quicklook", *(name for name in _SHOWN_MAPS if name in maps)]
    marks, threshold = marks_of_unexplained(maps, residual)
    return {
        **{name: partial(draw_map, store, name, name, threshold, colours) for name in shown},
        **(
            {UNEXPLAINED: partial(draw_map, store, UNEXPLAINED, marks, threshold, colours)}
            if residual["unexplained"]
            else {}
        ),
        **{
            f"doubt {number}": partial(draw_places, store, doubt["places"])
            for number, doubt in enumerate(result.attrs.get("doubts", []))
            if "places" in doubt
        },
    }


def render_page(result: xr.Dataset, store: str, maps: list[str], parts: Mapping[str, Any]) -> Iterator[bytes]:
    """The page, from what the calls of `page_jobs` returned. It comes in pieces, to spare memory."""
    findings, table = Findings.of(result), is_table(result)
    attributes = findings.attributes
    timings = attributes["timings"]
    pieces = _template().generate(
        attributes,
        worded=partial(about_samples, result["sample"].values) if table else str,
        title=_title(attributes["reading"]["inputs"]),
        verdict=judge(findings, table),
        calibration_sentence=calibration_sentence(attributes),
        label_command=label_command(attributes),
        samples=describe_samples(result, findings, store, maps) if table else None,
        pixel="sample" if table else "pixel",
        scene="table" if table else "scene",
        names=findings.names,
        colours=findings.colours,
        charts=_charts(findings),
        parts=parts,
        notes=attributes.get("notes", []),
        classes=findings.classes,
        spectra_vary=findings.spectra_sd.any(),
        confused=CONFUSED,
        quicklook_channels=_quicklook_channels(findings),
        square_km=_square_km(Grid.from_json(attributes["grid"]), attributes["area"]["pixels"]),
        timings={stage: timings[stage] for stage in (*STAGES, *timings) if stage in timings},
    )
    # A file name need not be valid Unicode.
    return (piece.encode(errors="replace") for piece in pieces)


@cache
def _template() -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tiledunmix.results.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"base64": _base64, "number": number, "percent": percent, "setting": _setting}
    templates.filters["options"] = jinja2.pass_context(
        lambda page, sentence: _with_options_marked(page["worded"](sentence))
    )
    return templates.get_template("page.html")


def _charts(findings: Findings) -> dict[str, bytes]:
    makers = (charts.spectra, charts.simplex, *(() if findings.classes else _COUNT_CHARTS))
    plots = {make.__name__: make(findings) for make in makers}
    plots |= {f"members {index}": charts.members(findings, index) for index in range(len(findings.classes))}
    plots |= {stage: charts.traces(findings, stage) for stage in STAGE_GROUPS}
    return {name: as_svg(own) for name, own in plots.items()}


def _title(inputs: list[str]) -> str:
    first = re.split(r"[/\\]", inputs[0].rstrip("/"))[-1]
    return first if len(inputs) == 1 else f"{first} and {len(inputs) - 1:,} more"


def _quicklook_channels(findings: Findings) -> str:
    bands = findings.attributes["quicklook_bands"]
    if findings.wavelength is None:
        return "bands {}, {} and {}".format(*bands)
    return "{:.0f}, {:.0f} and {:.0f} nm".format(*findings.wavelength[np.searchsorted(findings.band, bands)])


def _square_km(grid: Grid, pixels: int) -> float | None:
    """The area with data, where the grid is in units of length."""
    if grid.transform is None or grid.crs is None or not grid.crs.is_projected:
        return None
    return pixels * abs(grid.transform.determinant) * (grid.crs.linear_units_factor[1] / 1000) ** 2


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _with_options_marked(sentence: str) -> Markup:
    """Escaped text in which each option and command is set as code, which keeps it on one line."""
    pieces = re.split(r"((?<![\w-])(?:--mixing intimate|--[a-z]+(?:-[a-z]+)*|-n)\b|`[a-z ]+`)", sentence)
    return Markup().join(
        Markup("<code>{}</code>").format(piece.strip("`")) if index % 2 else piece
        for index, piece in enumerate(pieces)
    )


def _setting(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
