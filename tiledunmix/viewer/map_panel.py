"""The middle of the page: the choice of a layer, the map, and its legend."""

from collections.abc import Iterator
from functools import partial

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models.widgets.groups import RadioButtonGroup
from bokeh.models.widgets.inputs import Select

from tiledunmix.viewer.background import Latest, Update
from tiledunmix.viewer.layers import COMPOSITE, DEVIATION, FRACTION, LAYERS, NO_DATA, Choice, Picture
from tiledunmix.viewer.map_plot import MapPlot
from tiledunmix.viewer.markup import STYLE, block, html
from tiledunmix.viewer.naming import Naming
from tiledunmix.viewer.subject import Subject
from tiledunmix.viewer.viewport import Viewport

_BACKDROP_POINTS, _BACKDROP_BUDGET = 300, 2**22


class MapPanel:
    def __init__(self, document: Document, subject: Subject) -> None:
        self._subject, self._naming = subject, subject.naming
        self._reading = Latest(document, self._fail)
        self._shown: tuple[Choice, Viewport] | None = None
        self._beneath: Choice | None = None
        self._legend_text = ""
        self.map = MapPlot(subject.maps.grid)
        self._layer = RadioButtonGroup(name="layer", labels=list(LAYERS), active=LAYERS.index(COMPOSITE))
        self._layer.stylesheets = [STYLE]
        self._endmember = Select(name="endmember", value="0", sizing_mode="stretch_width", max_width=240)
        # Of a fixed height, or each legend would resize the map and so ask for another picture.
        self._legend = block(name="legend", height=64, margin=(0, 30, 0, 46), styles={"overflow-y": "auto"})
        north = block("" if self.map.north is None else html("north", self.map.north), sizing_mode="fixed")
        north.update(name="north", width=40, height=30, margin=5)
        choices = row(north, self._layer, self._endmember, sizing_mode="stretch_width", height=42)
        self.layout = column(choices, self.map.plot, self._legend, sizing_mode="stretch_both")
        self._offer_endmembers()
        self._layer.on_change("active", lambda attr, old, new: self.rename(self._naming))
        self._endmember.on_change("value", lambda attr, old, new: self._redraw())
        self.map.on_move(self._redraw)

    def rename(self, naming: Naming) -> None:
        self._naming = naming
        self._offer_endmembers()
        self._redraw()

    @property
    def _chosen_layer(self) -> str:
        return LAYERS[self._layer.active or 0]

    def _offer_endmembers(self) -> None:
        """The deviation of a sum does not follow from those of its parts, so each keeps its own."""
        naming, layer, chosen = self._naming, self._chosen_layer, int(self._endmember.value)
        if layer == DEVIATION:
            options = [(str(at), naming.title_of(at)) for at in range(len(naming.stored))]
        else:
            options = [(str(group.largest), group.name) for group in naming.groups]
            chosen = naming.group_of(chosen).largest
        self._endmember.update(options=options, value=str(chosen), visible=layer in (FRACTION, DEVIATION))

    def _redraw(self) -> None:
        if not (viewport := self.map.viewport):
            return
        choice = Choice(self._chosen_layer, self._naming, int(self._endmember.value))
        is_shown = bool(self._shown and self._shown[0] == choice and self._shown[1].holds(viewport))
        self._legend.update(text=self._legend_text, css_classes=[] if is_shown else ["reading"])
        self._reading.start(self._read(choice, None if is_shown else viewport, choice != self._beneath))

    def _read(self, choice: Choice, viewport: Viewport | None, with_backdrop: bool) -> Iterator[Update]:
        layers = self._subject.layers
        if viewport:
            yield partial(self._show, choice, layers.draw(choice, viewport))
        if with_backdrop:
            whole = Viewport.whole(self.map.grid, _BACKDROP_POINTS)
            yield partial(self._show_beneath, choice, layers.draw(choice, whole, _BACKDROP_BUDGET))

    def _show(self, choice: Choice, picture: Picture) -> None:
        self._shown = choice, picture.viewport
        self._legend_text = html("legend", picture.legend, NO_DATA, picture.viewport.step, picture.caveat)
        self.map.show(picture)
        self._legend.update(text=self._legend_text, css_classes=[])

    def _show_beneath(self, choice: Choice, picture: Picture) -> None:
        self._beneath = choice
        self.map.show_beneath(picture)

    def _fail(self, message: str) -> None:
        self._legend.update(text=html("warning", message) + self._legend_text, css_classes=[])
