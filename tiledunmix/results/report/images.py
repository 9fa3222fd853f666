"""The images of the page. Each call stands alone, so that it can be a task on a worker."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tiledunmix.results.report.panels import Panel, composite_panel, make_panels, marked_panel
from tiledunmix.results.stored import QUICKLOOK, DamagedMap
from tiledunmix.results.writers.chunks import open_map


@dataclass(frozen=True)
class MapImage:
    png: bytes
    shape: tuple[int, ...]
    # The colours of the scale and the values at its ends.
    stops: tuple[str, ...]
    limits: tuple[float, float]

    @classmethod
    def of(cls, panel: Panel) -> "MapImage":
        return cls(panel.png(), panel.values.shape[:2], panel.ramp.stops if panel.ramp else (), panel.limits)


def draw_map(store: str, name: str, path: str, threshold: float, colours: Sequence[str]) -> dict[str, Any]:
    path = QUICKLOOK if name == "quicklook" else path
    try:
        panels, layout = make_panels(name, open_map(store, path), threshold, colours)
    except DamagedMap:
        if path != QUICKLOOK:
            raise
        return {"images": [], "caption": "The stored quick-look is damaged. The maps do not depend on it."}
    drawn: dict[str, Any] = {"images": list(map(MapImage.of, panels)), "caption": layout.caption()}
    if name == "abundance":
        drawn["composite"] = MapImage.of(composite_panel(panels, colours))
    return drawn


def draw_places(store: str, places: list[list[int]]) -> dict[str, Any]:
    try:
        panel, layout = marked_panel(open_map(store, QUICKLOOK), places)
    except DamagedMap:
        return {"images": [], "caption": ""}
    return {"images": [MapImage.of(panel)], "caption": layout.caption()}
