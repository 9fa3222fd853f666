"""The page's HTML. All of it comes from templates that escape their values, so a name is only ever text."""

from importlib.resources import files
from typing import Any

import jinja2
from bokeh.models.widgets.markups import Div

from tiledunmix.results.report.wording import number, percent

_environment = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
)
_environment.filters |= {"number": number, "percent": percent}


def resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


STYLE = resource("style.css")


def html(fragment: str, *values: Any) -> str:
    """One of the macros in fragments.html."""
    return str(getattr(_environment.get_template("fragments.html").module, fragment)(*values))


def block(text: str = "", **properties: Any) -> Div:
    """Bokeh would otherwise take `$$` in a name for mathematics."""
    layout: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": 0} | properties
    return Div(text=text, disable_math=True, stylesheets=[STYLE], **layout)
