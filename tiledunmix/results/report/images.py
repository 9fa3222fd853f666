"""The images of the page. Each call stands alone, so that it can be a task on a worker."""

from dataclasses import dataclass
from typing import Any

from tiledunmix import storage
from tiledunmix.results.report.findings import Findings
from tiledunmix.results.report.panels import make_panels, marked_panel
from tiledunmix.results.stored import QUICKLOOK, DamagedMap, open_array


@dataclass(frozen=True)
class MapImage:
    png: bytes
    shape: tuple[int, ...]
    # The colours of the scale and the values at its ends.
    stops: tuple[str, ...]
    limits: tuple[float, float]


def draw_map(store: str, name: str, path: str, threshold: float) -> dict[str, Any]:
    path = QUICKLOOK if name == "quicklook" else path
    try:
        panels, layout = make_panels(name, open_array(storage.join(store, path)), threshold)
    except DamagedMap:
        if path != QUICKLOOK:
            raise
        return {"images": [], "caption": "The stored quick-look is damaged. The maps do not depend on it."}
    images = [
        MapImage(panel.png(), panel.values.shape[:2], panel.ramp.stops if panel.ramp else (), panel.limits)
        for panel in panels
    ]
    return {"images": images, "caption": layout.caption()}


def draw_places(store: str, places: list[list[int]]) -> dict[str, Any]:
    try:
        panel, layout = marked_panel(open_array(storage.join(store, QUICKLOOK)), places)
    except DamagedMap:
        return {"images": [], "caption": ""}
    return {
        "images": [MapImage(panel.png(), panel.values.shape[:2], (), panel.limits)],
        "caption": layout.caption(),
    }


def draw_chart(chart: str, findings: Findings, *arguments: Any) -> bytes:
    # Only the processes that draw a chart pay for importing Matplotlib.
    from tiledunmix.results.report.charts import as_svg

    return as_svg(chart, findings, *arguments)
