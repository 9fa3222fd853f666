"""The page: its three panels, side by side and wired together."""

import math

import bokeh
import pyproj
from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Column, LayoutDOM

from tiledunmix.grid import Grid
from tiledunmix.monitor.colours import FAINT
from tiledunmix.results.doubts import weighty
from tiledunmix.results.report.wording import doubts_in_brief
from tiledunmix.viewer.map_panel import MapPanel
from tiledunmix.viewer.markup import block, html, resource
from tiledunmix.viewer.names_panel import NamesPanel
from tiledunmix.viewer.naming import Naming
from tiledunmix.viewer.pixel_panel import PixelPanel
from tiledunmix.viewer.subject import Subject

SCRIPTS = "/static/js/bokeh.min.js", "/static/js/bokeh-widgets.min.js"


def build_page(subject: Subject, document: Document) -> None:
    middle, pixel = MapPanel(document, subject), PixelPanel(document, subject)

    def rename(naming: Naming) -> None:
        middle.rename(naming)
        pixel.rename(naming)

    names = NamesPanel(subject, rename)
    middle.map.on_click(pixel.choose)
    doubts = doubts_in_brief(weighty(subject.result.attrs.get("doubts", [])))
    title = block(html("title", subject.title, _facts(subject.maps.grid), doubts), name="title")
    left = _side(290, "right", title, names.layout)
    right = _side(340, "left", middle.map.locator, pixel.layout)
    document.title = f"{subject.title} · tiledunmix"
    document.template = resource("page.html")  # type: ignore[assignment]  # Text extends Bokeh's own.
    document.template_variables.update(scripts=SCRIPTS, version=bokeh.__version__)
    document.add_root(row(left, middle.layout, right, sizing_mode="stretch_both"))


def _side(width: int, border: str, *parts: LayoutDOM) -> Column:
    styles = {"padding": "10px 12px", "overflow": "hidden auto", f"border-{border}": f"1px solid {FAINT}"}
    return column(*parts, width=width, sizing_mode="stretch_height", spacing=12, styles=styles)


def _facts(grid: Grid) -> list[str]:
    size = f"{grid.height:,} × {grid.width:,} pixels"
    if grid.transform is None or not grid.crs:
        return [size]
    crs = pyproj.CRS.from_wkt(grid.crs.to_wkt())
    unit = crs.axis_info[0].unit_name
    side = math.sqrt(abs(grid.transform.determinant))
    return [f"{size} of {side:.3g}{ {'metre': ' m', 'degree': '°'}.get(unit, f' {unit}') }", crs.name]
