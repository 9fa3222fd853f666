"""`tiledunmix view`."""

import os
import sys
import threading
import time
from contextlib import suppress

import click

from tiledunmix.allocator import share_one_heap
from tiledunmix.cli.command import Command, say


@click.command(cls=Command)
@click.argument("directory", metavar="DIR")
@click.option("--port", type=click.IntRange(0, 65535), metavar="N", help="The port [8877, or a free one].")
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@click.option("--input", "inputs", multiple=True, metavar="INPUT", help="The run's input, if it has moved.")
def view(directory: str, port: int | None, no_browser: bool, inputs: tuple[str, ...]) -> None:
    """Explore a result in the browser: zoom, click pixels, and name endmembers.

    The page is served to this machine only, until Ctrl-C. The result is never changed.
    """
    share_one_heap()
    from tiledunmix.viewer.server import HOST, serving
    from tiledunmix.viewer.subject import Subject

    subject = Subject(directory, inputs)
    with serving(subject, port) as port, suppress(KeyboardInterrupt):
        address = f"http://{HOST}:{port}/"
        say(f"The viewer is at {address}", "Press Ctrl-C to stop it.")
        if "SSH_CONNECTION" in os.environ:
            say(f"From your own computer, reach it through: ssh -C -N -L {port}:{HOST}:{port} THIS_MACHINE")
        if not no_browser:
            _open_in_browser(address)
        while True:
            time.sleep(1)  # On Windows, Ctrl-C does not end a wait for a thread.
    if command := subject.command(subject.naming):
        say("", "To store the names that you gave, run:", command)


def _open_in_browser(address: str) -> None:
    import webbrowser

    # Without a desktop, a text browser would take over the terminal.
    if sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
