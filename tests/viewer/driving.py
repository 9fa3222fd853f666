"""Working the viewer in Chromium as a user does, for the tests, the benchmark and screenshots.

python -m tests.viewer.driving DIR FILE.png [--layer NAME] [--pixel ROW COLUMN] [--names NAME...]
"""

import argparse
import os
import shutil
import time
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

from tiledunmix.viewer.server import HOST, serving
from tiledunmix.viewer.subject import Subject

# Bokeh keeps each element in a shadow root, so they are found through their models.
PRELUDE = """
const model = name => window.Bokeh?.documents[0]?.get_model_by_name(name)
function view(name, among = Object.values(Bokeh.index)) {
  for (const each of among) {
    const found = each.model == model(name) ? each : view(name, each.child_views ?? [])
    if (found) return found
  }
}
const text = name => view(name).shadow_el.querySelector('.bk-clearfix').innerText
// Whether the picture covers all of the map that is in view, about as finely as the screen can show it.
function sharp() {
  if (!model('picture')?.data.image.length || !model('backdrop').data.image.length) return false
  const [picture, whole] = ['picture', 'backdrop'].map(name => model(name).data)
  const {x_range: x, y_range: y, inner_width: points} = model('map')
  const step = picture.dw[0] / picture.image[0].shape[1], slack = whole.dw[0] / whole.image[0].shape[1]
  const covers = (range, at, size) => picture[at][0] <= Math.max(range.start, whole[at][0] + slack)
    && picture[at][0] + picture[size][0] >= Math.min(range.end, whole[at][0] + whole[size][0] - slack)
  return covers(x, 'x', 'dw') && covers(y, 'y', 'dh') && step <= Math.max(1, 1.5 * (x.end - x.start) / points)
}
// Where the centre of a pixel is in the window.
function point(row, column) {
  const {frame, el} = view('map'), box = el.getBoundingClientRect()
  const y = (row + 0.5) * (model('backdrop').data.y[0] < 0 ? -1 : 1)
  return [box.left + frame.x_scale.compute(column + 0.5), box.top + frame.y_scale.compute(y)].map(Math.round)
}
"""
_COLOUR_AT = """
const [x, y] = point(...arguments), {canvas_view, el} = view('map'), box = el.getBoundingClientRect()
return [...canvas_view.primary.ctx.getImageData(x - box.left, y - box.top, 1, 1).data].slice(0, 3)
"""


class Page:
    def __init__(self, browser, port):
        self.browser = browser
        browser.get(f"http://{HOST}:{port}/")
        self.wait("sharp()")

    def run(self, script, *arguments):
        return self.browser.execute_script(PRELUDE + script, *arguments)

    def wait(self, condition, *arguments):
        """Until some JavaScript is true, and what made it so has been painted."""
        deadline = time.monotonic() + 30
        while not self.run(f"return Boolean({condition})", *arguments):
            assert time.monotonic() < deadline, f"{condition} {arguments}: {self.browser.get_log('browser')}"
            time.sleep(0.05)
        self.browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")

    def text(self, name):
        return self.run("return text(arguments[0])", name)

    def wait_for_text(self, name, part):
        self.wait("text(arguments[0]).includes(arguments[1])", name, part)

    def elements(self, name, selector):
        return self.run(
            "return [...view(arguments[0]).shadow_el.querySelectorAll(arguments[1])]", name, selector
        )

    def pixels_across(self):
        return self.run("const {start, end} = model('map').x_range; return end - start")

    def colour_at(self, row, column):
        """As it is painted on the screen."""
        return self.run(_COLOUR_AT, row, column)

    def zoom(self, row, column, pixels_across):
        """With the wheel, about a pixel."""
        while (before := self.pixels_across()) > pixels_across:
            origin = ScrollOrigin.from_viewport(*self.run("return point(...arguments)", row, column))
            ActionChains(self.browser).scroll_from_origin(origin, 0, -200).perform()
            self.wait("model('map').x_range.end - model('map').x_range.start < arguments[0]", before)
        self.wait("sharp()")

    def click(self, row, column):
        actions = ActionChains(self.browser, duration=0)
        actions.w3c_actions.pointer_action.move_to_location(
            *self.run("return point(...arguments)", row, column)
        )
        actions.click().perform()
        self.wait("text('place').startsWith('Row')")

    def choose(self, layer, endmember=None):
        if endmember is not None:
            self.choose(layer)
            (button,) = (each for each in self.elements("endmember", "option") if each.text == endmember)
        else:
            (button,) = (each for each in self.elements("layer", "button") if each.text == layer)
        before = self.text("legend")
        if button.is_selected() or "bk-active" in (button.get_attribute("class") or ""):
            return
        button.click()
        self.wait("text('legend') != arguments[0] && !model('legend').css_classes.length", before)

    def name(self, number, name):
        before, (field,) = self.text("command"), self.elements(f"name {number}", "input")
        self.run("arguments[0].select()", field)
        field.send_keys(name or Keys.DELETE, Keys.ENTER)
        self.wait("text('command') != arguments[0]", before)


@contextmanager
def chromium(width=1440, height=900):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags = ["headless", "disable-gpu", f"host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}"]
    for flag in flags + ["no-sandbox"] * as_root:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        yield browser


def screenshot(directory, file, layer="Composite", pixel=None, names=(), size=(1440, 900)):
    """`names` are typed for the endmembers in turn; an empty one is passed over."""
    with serving(Subject(directory), 0) as port, chromium(*size) as browser:
        page = Page(browser, port)
        for number, name in enumerate(names, 1):
            if name:
                page.name(number, name)
        page.choose(layer)
        if pixel:
            page.click(*pixel)
        page.run("document.activeElement.blur()")
        time.sleep(1)  # for the spectrum and the locator
        browser.save_screenshot(file)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Take a screenshot of the viewer.")
    parser.add_argument("directory")
    parser.add_argument("file")
    parser.add_argument("--layer", default="Composite")
    parser.add_argument("--pixel", type=int, nargs=2, metavar=("ROW", "COLUMN"))
    parser.add_argument("--names", nargs="+", default=())
    parser.add_argument("--size", type=int, nargs=2, default=(1440, 900), metavar=("WIDTH", "HEIGHT"))
    screenshot(**vars(parser.parse_args()))
