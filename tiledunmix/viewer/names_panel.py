"""The left of the page: the endmembers' spectra, a name for each, and the command that stores the names."""

from collections.abc import Callable

from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, CustomJS, HoverTool
from bokeh.models.widgets.buttons import Button
from bokeh.models.widgets.inputs import TextInput

from tiledunmix.errors import InputError
from tiledunmix.viewer.markup import STYLE, block, html
from tiledunmix.viewer.naming import Naming
from tiledunmix.viewer.spectrum_plot import SpectrumPlot
from tiledunmix.viewer.subject import Subject

_HINT = "Type a name and press Enter. Endmembers with the same name are merged."
_COPY = "navigator.clipboard.writeText(button.tags[0]).then(() => (button.label = 'Copied'))"


class NamesPanel:
    def __init__(self, subject: Subject, on_rename: Callable[[Naming], None]) -> None:
        self._subject, self._on_rename = subject, on_rename
        result, naming = subject.result, subject.naming
        spectra = SpectrumPlot(result, 200)
        heights = [spectra.along(spectrum) for spectrum in result.spectra.values]
        numbers = list(range(1, len(heights) + 1))
        self._lines = ColumnDataSource(
            {"x": [spectra.x] * len(heights), "y": heights, "number": numbers, "colour": naming.colours}
        )
        spectra.plot.multi_line("x", "y", color="colour", line_width=1.5, source=self._lines)
        spectra.plot.add_tools(HoverTool(tooltips="number @number", line_policy="interp"))

        self._swatches, self._fields, rows = [], [], []
        for at, (stored, share) in enumerate(zip(naming.stored, result.attrs["area"]["share"], strict=True)):
            name = naming.group_of(at).name
            field = TextInput(name=f"name {at + 1}", placeholder=stored, value="" if name == stored else name)
            field.update(sizing_mode="stretch_width", margin=(1, 0), stylesheets=[STYLE])
            field.on_change("value", lambda attr, old, new: self._rename())
            swatch = block(sizing_mode="fixed", width=38, height=28)
            rows.append(
                row(swatch, field, block(html("share", share), sizing_mode="fixed", width=48, height=28))
            )
            rows[-1].sizing_mode = "stretch_width"
            self._swatches.append(swatch)
            self._fields.append(field)
        self._command = block(name="command", margin=(8, 0, 0, 0))
        self._copy = Button(name="copy", margin=(6, 0))
        self._copy.js_on_event("button_click", CustomJS(args={"button": self._copy}, code=_COPY))
        parts = [block(html("heading", "Endmembers", _HINT)), spectra.plot, *rows, self._command, self._copy]
        self.layout = column(*parts, sizing_mode="stretch_width")
        self._show(naming)

    def _rename(self) -> None:
        try:
            naming = Naming.of(self._subject.result, [field.value for field in self._fields])
        except InputError as error:
            self._command.text, self._copy.visible = html("warning", str(error)), False
            return
        self._subject.naming = naming
        self._show(naming)
        self._on_rename(naming)

    def _show(self, naming: Naming) -> None:
        self._lines.data["colour"] = naming.colours
        for number, (swatch, colour) in enumerate(zip(self._swatches, naming.colours, strict=True), 1):
            swatch.text = html("endmember", number, colour)
        command = self._subject.command(naming)
        self._command.text = html("command", command) if command else ""
        self._copy.update(label="Copy the command", tags=[command], visible=bool(command))
