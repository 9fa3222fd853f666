"""Serving the page on loopback."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from tiledunmix.errors import InputError
from tiledunmix.viewer.guard import GuardedApplication
from tiledunmix.viewer.page import build_page
from tiledunmix.viewer.subject import Subject

HOST, USUAL_PORT = "127.0.0.1", 8877


@contextmanager
def serving(subject: Subject, port: int | None = None) -> Iterator[int]:
    """Gives the port: with None the usual one if that is free, and with 0 any."""
    sockets = _listen(port)
    started: Future[tuple[IOLoop, asyncio.Event]] = Future()

    async def serve() -> None:
        try:
            application = GuardedApplication(Application(FunctionHandler(partial(build_page, subject))))
            http = HTTPServer(application)
            http.add_sockets(sockets)
            server, stopping = BaseServer(IOLoop.current(), application, http), asyncio.Event()
            server.start()
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result((server.io_loop, stopping))
        await stopping.wait()
        server.stop()
        await http.close_all_connections()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="tiledunmix-server", daemon=True)
    thread.start()
    loop, stopping = started.result()
    try:
        yield sockets[0].getsockname()[1]
    finally:
        loop.add_callback(stopping.set)
        thread.join()


def _listen(port: int | None) -> list[socket.socket]:
    try:
        return bind_sockets(USUAL_PORT if port is None else port, HOST, socket.AF_INET)
    except OSError as error:
        if port is None:
            return _listen(0)
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Give another --port, or leave it out for a "
            "free one."
        ) from None
