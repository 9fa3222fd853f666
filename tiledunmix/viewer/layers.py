"""The layers that the map can show, each as a picture with its legend."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiledunmix.monitor.colours import ALARM, LEVELS, RESIDUALS, Ramp, blend, endmember_ramp
from tiledunmix.results.report.wording import number
from tiledunmix.results.stored import QUICKLOOK, UNEXPLAINED
from tiledunmix.viewer.maps import BUDGET, Maps
from tiledunmix.viewer.naming import Naming
from tiledunmix.viewer.viewport import Viewport

LAYERS = "Composite", "Quick-look", "Fraction", "Deviation", "Residual", "Unexplained"
COMPOSITE, QUICK_LOOK, FRACTION, DEVIATION, RESIDUAL, UNEXPLAINED_GROUND = LAYERS
NO_DATA = "#dde2e6"
_ROWS_AT_ONCE = 128
# A cell with a single unexplained pixel must still show.
_FAINTEST_MARK = 0.4


class Choice(NamedTuple):
    layer: str
    naming: Naming
    endmember: int = 0  # for a fraction or a deviation


class Legend(NamedTuple):
    title: str
    swatches: tuple[tuple[str, str], ...] = ()  # each a colour and what it means
    ramp: Ramp | None = None
    top: float = 1  # of the ramp, which starts at zero


class Picture(NamedTuple):
    viewport: Viewport
    rgba: np.ndarray  # (row, column, 4) bytes
    legend: Legend
    caveat: str


class Layers:
    def __init__(self, maps: Maps) -> None:
        self.maps = maps

    def draw(self, choice: Choice, viewport: Viewport, budget: int = BUDGET) -> Picture:
        name, paint = {
            COMPOSITE: ("abundance", self._composite),
            QUICK_LOOK: (QUICKLOOK, self._quicklook),
            FRACTION: ("abundance", self._fraction),
            DEVIATION: ("abundance_sd", self._deviation),
            RESIDUAL: ("rmse", self._residual),
            UNEXPLAINED_GROUND: (UNEXPLAINED, self._unexplained),
        }[choice.layer]
        values, caveat = self.maps.read(name, viewport, budget)
        if choice.layer == UNEXPLAINED_GROUND:
            values = np.concatenate([values, self.maps.read(QUICKLOOK, viewport, budget).values])
        rgba = np.full((*values.shape[1:], 4), 255, np.uint8)
        rgba[..., :3], legend = paint(values, choice)
        # Opaque, or the coarse picture beneath would show along the edges of the data.
        rgba[np.isnan(values[0]), :3] = _channels(NO_DATA)
        return Picture(viewport, rgba, legend, caveat)

    def _composite(self, fractions: np.ndarray, choice: Choice) -> tuple[np.ndarray, Legend]:
        strips = np.split(fractions, range(_ROWS_AT_ONCE, fractions.shape[1], _ROWS_AT_ONCE), axis=1)
        colours = np.concatenate([blend(strip, choice.naming.colours) for strip in strips])
        swatches = tuple((group.colour, group.name) for group in choice.naming.groups)
        return colours[..., :3], Legend("Colours mixed by the fractions", swatches)

    def _quicklook(self, bands: np.ndarray, _: Choice) -> tuple[np.ndarray, Legend]:
        result = self.maps.result
        shown = result.band.sel(band=result.attrs["quicklook_bands"])
        if "wavelength" in result.coords:
            titles = [f"{wavelength:,.0f} nm" for wavelength in shown.wavelength.values]
        else:
            titles = [f"band {band}" for band in shown.values]
        swatches = tuple(zip(("#ff0000", "#00c000", "#0000ff"), titles, strict=True))
        return np.dstack(list(255 * self._stretched(bands))), Legend("Three bands of the input", swatches)

    def _fraction(self, fractions: np.ndarray, choice: Choice) -> tuple[np.ndarray, Legend]:
        group = choice.naming.group_of(choice.endmember)
        legend = Legend(f"Fraction of {group.name}", ramp=endmember_ramp(group.colour))
        return _on_ramp(fractions[list(group.members)].sum(axis=0), legend)

    def _deviation(self, deviations: np.ndarray, choice: Choice) -> tuple[np.ndarray, Legend]:
        title = f"Standard deviation of {choice.naming.title_of(choice.endmember)}"
        ramp = endmember_ramp(choice.naming.colours[choice.endmember])
        return _on_ramp(deviations[choice.endmember], Legend(title, ramp=ramp, top=self._top_deviation))

    def _residual(self, rmse: np.ndarray, _: Choice) -> tuple[np.ndarray, Legend]:
        top = self.maps.result.attrs["residual"]["threshold"] or 1
        return _on_ramp(rmse[0], Legend("Root mean square residual", ramp=RESIDUALS, top=top))

    def _unexplained(self, values: np.ndarray, _: Choice) -> tuple[np.ndarray, Legend]:
        share, grey = values[0, ..., None], 70 + 150 * self._stretched(values[1:]).mean(axis=0)[..., None]
        opacity = np.where(share > 0, _FAINTEST_MARK + (1 - _FAINTEST_MARK) * share, 0)
        count = self.maps.result.attrs["residual"]["unexplained"]
        swatches = ((ALARM, f"unexplained: {count:,} in all"), ("#999999", "explained"))
        legend = Legend("Pixels whose fractions should not be relied on", swatches)
        return grey + opacity * (_channels(ALARM) - grey), legend

    def _stretched(self, bands: np.ndarray) -> np.ndarray:
        low, high = self._quicklook_limits[..., None, None]
        return np.nan_to_num((bands - low) / np.where(high > low, high - low, 1)).clip(0, 1) ** 0.7

    # Scales come from a fixed sample, so that a colour keeps its meaning while the view moves.
    @cached_property
    def _quicklook_limits(self) -> np.ndarray:
        sample = self.maps.sample(QUICKLOOK)
        return np.percentile(sample if sample.size else np.zeros((3, 1)), [1, 99], axis=1).astype(np.float32)

    @cached_property
    def _top_deviation(self) -> float:
        return float(number(np.percentile(self.maps.sample("abundance_sd"), 99.5))) or 1


def _on_ramp(values: np.ndarray, legend: Legend) -> tuple[np.ndarray, Legend]:
    assert legend.ramp
    levels = np.rint(np.nan_to_num(values / legend.top).clip(0, 1) * (LEVELS - 1)).astype(np.uint8)
    return legend.ramp.table()[levels], legend


def _channels(colour: str) -> np.ndarray:
    return np.frombuffer(bytes.fromhex(colour[1:]), np.uint8)
