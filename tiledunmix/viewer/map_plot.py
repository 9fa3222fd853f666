"""The map and its locator, as Bokeh plots.

They are drawn on the result's own grid, so a rotated flight line fills the screen and no pixel is resampled.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh import events, models
from bokeh.models.annotations.geometry import BoxAnnotation
from bokeh.plotting import figure

from tiledunmix.grid import Grid, Window
from tiledunmix.monitor.colours import INK, MUTED
from tiledunmix.viewer.layers import NO_DATA, Picture
from tiledunmix.viewer.markup import resource
from tiledunmix.viewer.viewport import Viewport

_IMAGE = "image", "x", "y", "dw", "dh"
_TICK = "const at = tick * sign; return at >= 0 && at <= side ? Math.abs(at).toString() : ''"
_CENTRE = """
for (const [range, middle] of [[plot.x_range, cb_obj.x], [plot.y_range, cb_obj.y]]) {
  const half = (range.end - range.start) / 2
  range.setv({start: middle - half, end: middle + half})
}"""


class MapPlot:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        # The plot's y is the row times this. Rows run upwards where the map would otherwise be mirrored.
        self._sign = 1 if grid.transform is not None and grid.transform.determinant > 0 else -1
        extent = [0, grid.width, *sorted([0, self._sign * grid.height])]
        self._backdrop, self._picture = (
            models.ColumnDataSource({column: [] for column in _IMAGE}, name=name)
            for name in ("backdrop", "picture")
        )
        self._mark = models.ColumnDataSource({"x": [], "y": []})
        self.plot = self._main_plot(extent)
        self.locator, outline = self._locator()
        arguments = {"plot": self.plot, "outline": outline, "extent": extent}
        follow = models.CustomJS(args=arguments, code=resource("viewport.js"))
        for axis, side in ((self.plot.x_range, "inner_width"), (self.plot.y_range, "inner_height")):
            axis.js_on_change("start", follow)
            axis.js_on_change("end", follow)
            self.plot.js_on_change(side, follow)

    @property
    def viewport(self) -> Viewport | None:
        """None until the browser has laid the map out, and while it is off the screen."""
        if not self.plot.tags:
            return None
        left, right, bottom, top, points = self.plot.tags
        window = Window.around(np.floor([self._sign * bottom, self._sign * top]), np.floor([left, right]))
        return Viewport.showing(self.grid, window, (right - left) / points)

    @property
    def north(self) -> float | None:
        """In degrees clockwise from the top of the screen."""
        if self.grid.transform is None:
            return None
        inverse = ~self.grid.transform
        return math.degrees(math.atan2(inverse.b, self._sign * inverse.e))

    def on_move(self, action: Callable[[], None]) -> None:
        self.plot.on_change("tags", lambda attr, old, new: action())

    def on_click(self, action: Callable[[int, int], None]) -> None:
        """It is given the row and the column."""

        def clicked(event: events.Event) -> None:
            assert isinstance(event, events.Tap) and event.x is not None and event.y is not None
            row, column = math.floor(self._sign * event.y), math.floor(event.x)
            if 0 <= row < self.grid.height and 0 <= column < self.grid.width:
                self._mark.data = {"x": [column + 0.5], "y": [self._sign * (row + 0.5)]}
                action(row, column)

        self.plot.on_event(events.Tap, clicked)

    def show(self, picture: Picture) -> None:
        self._picture.data = self._columns(picture)

    def show_beneath(self, picture: Picture) -> None:
        """The whole map, coarsely: for the locator, and for what a pan uncovers before it has been read."""
        self._backdrop.data = self._columns(picture)

    def _columns(self, picture: Picture) -> dict[str, list]:
        row, column, height, width = picture.viewport.pixels
        image = np.ascontiguousarray(picture.rgba[:: self._sign]).view(np.uint32)[..., 0]
        bottom = min(self._sign * row, self._sign * (row + height))
        return {
            name: [value] for name, value in zip(_IMAGE, (image, column, bottom, width, height), strict=True)
        }

    def _main_plot(self, extent: list[int]) -> figure:
        wheel = models.WheelZoomTool(zoom_on_axis=False, speed=1 / 400)
        zooms = [wheel, models.BoxZoomTool(match_aspect=True), models.ZoomInTool(factor=0.5)]
        zooms += [models.ZoomOutTool(factor=0.5), models.ResetTool(description="Whole map")]
        plot = figure(
            name="map",
            x_range=models.Range1d(start=extent[0], end=extent[1]),
            y_range=models.Range1d(start=extent[2], end=extent[3]),
            tools=[models.PanTool(), *zooms, models.SaveTool()],
            active_scroll=wheel,
            sizing_mode="stretch_both",
            background_fill_color=NO_DATA,
        )
        plot.toolbar.logo, plot.grid.visible = None, False
        for axis, title, sign, side in (
            (plot.xaxis, "column", 1, self.grid.width),
            (plot.yaxis, "row", self._sign, self.grid.height),
        ):
            axis.ticker = models.BasicTicker(min_interval=1, num_minor_ticks=0)
            axis.formatter = models.CustomJSTickFormatter(args={"sign": sign, "side": side}, code=_TICK)
            axis.axis_label, axis.axis_label_text_font_style, axis.axis_label_standoff = title, "normal", 0
            axis.axis_label_text_color = axis.major_label_text_color = MUTED
            axis.axis_line_color = axis.major_tick_line_color = None
        # Upright labels would change the map's width as they grow.
        plot.yaxis.major_label_orientation = "vertical"
        plot.min_border_left = plot.min_border_bottom = 46
        for source in (self._backdrop, self._picture):
            plot.image_rgba(*_IMAGE, source=source)
        for colour, width in (("white", 4), (INK, 2)):
            look: dict[str, Any] = {"fill_color": None, "line_color": colour, "line_width": width}
            plot.rect("x", "y", 1, 1, source=self._mark, **look)
            plot.scatter("x", "y", size=16, source=self._mark, **look)
        return plot

    def _locator(self) -> tuple[figure, BoxAnnotation]:
        locator = figure(
            name="locator",
            height=150,
            sizing_mode="stretch_width",
            match_aspect=True,
            tools=[],
            toolbar_location=None,
            min_border=0,
            background_fill_color=NO_DATA,
        )
        locator.axis.visible = locator.grid.visible = False
        locator.image_rgba(*_IMAGE, source=self._backdrop)
        outline = BoxAnnotation(fill_alpha=0, line_color=INK, line_alpha=1, line_width=2, syncable=False)
        locator.add_layout(outline)
        locator.js_on_event(events.Tap, models.CustomJS(args={"plot": self.plot}, code=_CENTRE))
        return locator, outline
