"""A plot of spectra along a result's bands."""

import numpy as np
import xarray as xr
from bokeh.models import BasicTicker, DataRange1d
from bokeh.plotting import figure

from tiledunmix.monitor.colours import FAINT, MUTED


class SpectrumPlot:
    def __init__(self, result: xr.Dataset, height: int) -> None:
        known = "wavelength" in result.coords
        places = (result.wavelength if known else result.band).values.astype(float)
        self._order = np.argsort(places)
        # A line is broken where bands were left out, but not between a multispectral sensor's few.
        steps = np.diff(places[self._order])
        skipped = np.abs(np.diff(result.band.values[self._order])) > 1
        wide = steps > (1.5 * np.median(steps) * np.where(skipped, 1, 4))
        self._gaps = np.flatnonzero(wide & (len(places) > 20)) + 1
        self.x = self.along(places)
        self.plot = figure(
            height=height,
            sizing_mode="stretch_width",
            x_axis_label="wavelength (nm)" if known else "band",
            x_range=DataRange1d(range_padding=0.04),
            tools="box_zoom,reset",
            toolbar_location="above",
            toolbar_inner=True,
            min_border_left=36,
        )
        self.plot.toolbar.update(logo=None, autohide=True)
        self.plot.grid.grid_line_color = self.plot.outline_line_color = FAINT
        self.plot.xaxis.ticker = BasicTicker(desired_num_ticks=4)
        axes = self.plot.axis
        axes.axis_label_text_font_style, axes.axis_label_standoff = "normal", 0
        axes.axis_label_text_color = axes.major_label_text_color = MUTED
        axes.axis_line_color = axes.major_tick_line_color = axes.minor_tick_line_color = None

    def along(self, spectrum: np.ndarray | None) -> np.ndarray:
        """The heights of a line at `x`. None draws nothing."""
        values = np.full(len(self._order), np.nan) if spectrum is None else spectrum[self._order]
        return np.insert(values.astype(float), self._gaps, np.nan)
