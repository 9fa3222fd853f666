"""The viewer on a result of 100 million pixels, beside one of a million: its delays and its memory.

    python benchmarks/viewer.py [FOLDER]

It needs Chromium and selenium, and writes 12 GB.
"""

import re
import shutil
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import numpy as np
import psutil
from flight_line_measure import TINY_FIT, measure_command, parse_parts, run_parts, simulated

import tiledunmix
from tiledunmix.grid import Grid, split
from tiledunmix.results.stored import GROUPS, MAPS, QUICKLOOK, SEAL, STORE, group_of, open_array
from tiledunmix.results.writers.cog import write_cogs
from tiledunmix.results.writers.export import cogs_of, in_threads
from tiledunmix.results.writers.metadata import seal
from tiledunmix.results.writers.target import MapArrays
from tiledunmix.viewer.layers import LAYERS

sys.path.append(str(Path(__file__).parent.parent))
from tests.viewer.driving import PRELUDE, Page, chromium

SIDES, TILE, BANDS, ENDMEMBERS, ROUNDS = (1000, 10_000), 256, 8, 4, 5
# In a larger window the first picture holds all of the million pixels, and no zoom has anything to read.
WINDOW = 1280, 800
WITH_COGS = ["abundance", "abundance_sd", "brightness", "rmse", "unexplained"]
# Times by the browser's clock, from `started` until a condition holds and the frame has been painted.
WATCH = """
window.took = new Promise(done => {
  const look = () => (CONDITION) ? setTimeout(() => done((performance.now() - window.started) / 1000))
    : requestAnimationFrame(look)
  requestAnimationFrame(look)
})
"""
ZOOM = """
window.started = performance.now()
const [row, column, factor] = arguments
for (const [range, middle] of [[model('map').x_range, column], [model('map').y_range, -row]]) {
  const half = (range.end - range.start) / factor / 2
  range.setv({start: middle - half, end: middle + half})
}
"""
ON_RELEASE = "addEventListener('pointerup', () => window.started = performance.now(), {capture: true});"


class TimedPage(Page):
    def __init__(self, browser, port):
        self.browser = browser
        browser.get(f"http://127.0.0.1:{port}/")

    def seconds(self, condition, script, *arguments, action=lambda: None):
        self.browser.execute_script(PRELUDE + script + WATCH.replace("CONDITION", condition), *arguments)
        action()
        return self.browser.execute_async_script("window.took.then(arguments[0])")


class Benchmark:
    def __init__(self, folder, arguments):
        self.folder, self.tiny = folder, arguments.tiny
        self.sides, self.tile = ((900,), 128) if self.tiny else (SIDES, TILE)

    def result(self, side):
        """A real run on one tile, repeated until it and its input have this side."""
        files = simulated(self.folder, self.tile, self.tile, BANDS, ENDMEMBERS)
        small, output = self.folder / f"tile-{self.tile}", self.folder / f"repeated-{side}"
        if not (small / STORE / SEAL).exists():
            options = "-n", ENDMEMBERS, "--model", "scaled", "--workers", 1, "--dashboard-port", 0
            measure_command(self.folder, "run", files.scene, "-o", small, *options, *TINY_FIT * self.tiny)
        if not (output / STORE / SEAL).exists():
            repeat_input(files, output.with_suffix(".hdr"), self.tile, side)
            repeat_result(small, output, side)
        return output

    def speed(self):
        results = {side: self.result(side) for side in self.sides}
        times, peaks = defaultdict(lambda: defaultdict(list)), dict.fromkeys(results, 0)
        with chromium(*WINDOW) as browser:
            for turn, side in product(range(1 if self.tiny else ROUNDS), results):
                with viewer(results[side]) as server:
                    page = TimedPage(browser, server["port"])
                    times["the command's start"][side].append(server["start"])
                    for name, seconds in timed(page, side).items():
                        times[name][side].append(seconds)
                    if not turn and not self.tiny:
                        roam(page, side)
                    browser.get("about:blank")
                peaks[side] = max(peaks[side], server["peak"])
        print(f"| median seconds (range) | {' | '.join(f'{side**2:,} pixels' for side in results)} | ratio |")
        print("|---" * (len(results) + 2) + "|")
        for name, own in times.items():
            cells = [f"{np.median(each):.2f} ({min(each):.2f} to {max(each):.2f})" for each in own.values()]
            ratio = np.median(own[max(own)]) / np.median(own[min(own)])
            print(f"| {name} | {' | '.join(cells)} | {ratio:.1f} |")
        gigabytes = [f"{peak / 1e9:.2f}" for peak in peaks.values()]
        print(f"| the server's peak memory, GB | {' | '.join(gigabytes)} | |")


def timed(page, side):
    times = {"the first picture": page.seconds("sharp()", "window.started = 0;")}
    place = int(0.4 * side), int(0.6 * side)
    times["a zoom by four"] = page.seconds("sharp()", ZOOM, *place, 4)
    place = int(0.8 * side), int(0.2 * side)
    times["a zoom to 100 pixels across"] = page.seconds("sharp()", ZOOM, *place, page.pixels_across() / 100)
    clicked = "model('spectrum').data.measured.some(isFinite)"
    times["a click"] = page.seconds(clicked, ON_RELEASE, action=lambda: page.click(*place))
    page.run(ZOOM, side / 2, side / 2, page.pixels_across() / side / 1.05)
    page.wait("sharp()")
    shown = "text('legend').includes('bands')"
    times["the whole quick-look"] = page.seconds(shown, "", action=lambda: page.choose("Quick-look"))
    return times


def roam(page, side):
    """Every layer, at several places and zooms, which is more than the server's cache holds."""
    rng = np.random.default_rng(0)
    for layer in LAYERS:
        page.choose(layer)
        for share in (0.3, 0.3, 0.15, 0.08, 0.08):
            page.run(ZOOM, *rng.uniform(0.2, 0.8, 2) * side, page.pixels_across() / (share * side))
            page.wait("sharp()")


@contextmanager
def viewer(result):
    """The command in a fresh process: its port, the seconds to its start, and its peak memory so far."""
    words = "view", result, "--input", result.with_suffix(".hdr"), "--port", 0, "--no-browser"
    command, started = [sys.executable, "-P", "-m", "tiledunmix", *map(str, words)], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        port = re.search(r":(\d+)/", process.stdout.readline())[1]
        server, stopping = (
            {"port": port, "start": time.perf_counter() - started, "peak": 0},
            threading.Event(),
        )

        def watch():
            while not stopping.wait(0.02):
                server["peak"] = max(server["peak"], psutil.Process(process.pid).memory_info().rss)

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            yield server
        finally:
            stopping.set()
            watcher.join()
            process.terminate()


def repeat_input(files, header, tile, side):
    lines = np.fromfile(files.data, "<f4").reshape(tile, BANDS, tile)
    lines = np.tile(lines, -(-side // tile))[..., :side].copy()
    with header.with_suffix(".img").open("wb") as file:
        file.writelines(lines[row % tile].data for row in range(side))
    header.write_text(re.sub(r"(?m)^(lines|samples) *=.*", rf"\1 = {side}", files.scene.read_text()))


def repeat_result(small, output, side):
    shutil.rmtree(output, ignore_errors=True)
    result = tiledunmix.open_result(small)
    tile, store = Grid.from_json(result.attrs["grid"]), (output / STORE).as_posix()
    grid = Grid(side, side, tile.transform, tile.crs)
    paths = [*(name for name in MAPS if name in result), QUICKLOOK]
    values = {path: open_array(str(small / STORE / path))[:] for path in paths}
    maps = MapArrays(store, grid.shape, tile.shape, {path: values[path].shape[:-2] for path in paths})
    maps.create()

    def write(window):
        for path in paths:
            maps.write(path, window, values[path][..., : window.height, : window.width])

    in_threads(write, list(split(grid.window, tile.shape)))
    large = result.drop_dims(["y", "x"]).assign_coords(grid.coordinates())
    large.attrs = result.attrs | {"grid": grid.to_json(), "area": result.attrs["area"] | {"pixels": side**2}}
    del large.attrs["identity"]
    large.encoding["groups"] = {
        name: group_of(result, name).drop_dims("y", errors="ignore") for name in GROUPS
    }
    write_cogs(cogs_of(large, store, output.as_posix(), WITH_COGS), in_threads)
    seal(large, maps, grid)


if __name__ == "__main__":
    run_parts(Benchmark, parse_parts(__doc__, {"speed": "the first picture, zooms, a click, and memory"}))
