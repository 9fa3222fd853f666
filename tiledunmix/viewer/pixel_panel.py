"""The right of the page: the place, spectrum and fractions of the pixel that was clicked."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from bokeh.document import Document
from bokeh.layouts import column
from bokeh.models import ColumnDataSource
from bokeh.models.annotations.legends import Legend, LegendItem

from tiledunmix.monitor.colours import ALARM, INK
from tiledunmix.viewer.background import Latest, Update
from tiledunmix.viewer.markup import block, html
from tiledunmix.viewer.naming import Naming
from tiledunmix.viewer.pixel import Pixel, read_pixel
from tiledunmix.viewer.spectrum_plot import SpectrumPlot
from tiledunmix.viewer.subject import Subject

_HINT = "Click the map for a pixel's spectrum and fractions. Drag to pan, and scroll to zoom."


class PixelPanel:
    def __init__(self, document: Document, subject: Subject) -> None:
        self._subject, self._naming = subject, subject.naming
        self._pixel: Pixel | None = None
        self._reading = Latest(document, self._warn)
        self._spectra = spectra = SpectrumPlot(subject.result, 240)
        self._lines = ColumnDataSource(name="spectrum")
        self._draw(None, None)
        plot, source = spectra.plot, self._lines
        measured: list = [
            plot.line("x", "measured", color=INK, source=source),
            plot.scatter("x", "measured", color=INK, size=5 if len(spectra.x) < 30 else 2, source=source),
        ]
        fit: list = [plot.line("x", "fit", color=ALARM, line_width=1.5, line_alpha=0.8, source=source)]
        items = [LegendItem(label="measured", renderers=measured), LegendItem(label="fit", renderers=fit)]
        legend = Legend(items=items, orientation="horizontal")
        legend.update(border_line_color=None, padding=0, margin=0, spacing=12, location="left")
        plot.add_layout(legend, "above")
        self._place = block(html("heading", "Pixel", _HINT), name="place")
        self._warning, self._fractions = block(name="warning"), block(name="fractions")
        self.layout = column(self._place, plot, self._warning, self._fractions, sizing_mode="stretch_width")
        Latest(document, self._warn).start(self._check_input())

    def choose(self, row: int, column: int) -> None:
        self._reading.start(self._read(row, column))

    def rename(self, naming: Naming) -> None:
        self._naming = naming
        self._list_fractions()

    def _check_input(self) -> Iterator[Update]:
        if reason := self._subject.spectra.why_missing():
            yield partial(self._warn, f"No measured spectra can be shown. {reason}")

    def _read(self, row: int, column: int) -> Iterator[Update]:
        pixel, spectra = read_pixel(self._subject.maps, row, column), self._subject.spectra
        yield partial(self._show, pixel)
        if pixel.values and not spectra.why_missing():
            yield partial(self._show_measured, spectra.at(row, column), pixel)

    def _show(self, pixel: Pixel) -> None:
        self._pixel, self._place.text = pixel, html("place", pixel)
        self._draw(None, pixel.fit)
        self._list_fractions()

    def _show_measured(self, spectrum: np.ndarray, pixel: Pixel) -> None:
        self._draw(spectrum, pixel.fit)
        self._warning.text = ""

    def _draw(self, measured: np.ndarray | None, fit: np.ndarray | None) -> None:
        along = self._spectra.along
        self._spectra.plot.visible = fit is not None
        self._lines.data = {"x": self._spectra.x, "measured": along(measured), "fit": along(fit)}

    def _list_fractions(self) -> None:
        values, attributes = self._pixel and self._pixel.values, self._subject.result.attrs
        self._fractions.text = html("fractions", values, self._naming, attributes) if values else ""

    def _warn(self, message: str) -> None:
        self._warning.text = html("warning", message)
