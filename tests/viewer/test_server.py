"""The command, and whom its server answers."""

import _thread
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

import psutil
import pytest
from bokeh.client import pull_session

from tests.commands import invoke, wait_until
from tiledunmix.viewer import server
from tiledunmix.viewer.server import HOST, serving
from tiledunmix.viewer.subject import Subject

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGlsZWR1bm1peCB0ZXN0cw==",
}
SCRIPT = "/static/js/bokeh-widgets.min.js"


@pytest.fixture(scope="module")
def subject(unbroken):
    return Subject(unbroken)


@pytest.fixture(scope="module")
def port(subject):
    with serving(subject, 0) as port:
        yield port


def get(port, path, headers=None):
    with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
        connection.request("GET", path, headers=headers or {})
        response = connection.getresponse()
        return response.status, response.headers, response.read().decode()


def listening():
    process = psutil.Process()
    connections = getattr(process, "net_connections", None) or process.connections  # its name before psutil 6
    return {each.laddr[:2] for each in connections() if each.status == "LISTEN"}


def test_the_page_is_on_loopback_needs_no_other_host_and_cannot_be_framed(port, monkeypatch):
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    status, headers, page = get(port, "/")
    assert [host for host, number in listening() if number == port] == ["127.0.0.1"]
    assert status == 200 and SCRIPT in page and "https:" not in page and "mathjax" not in page
    assert headers["X-Frame-Options"] == "DENY"
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        (SCRIPT, {"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        (SCRIPT, {"Host": "[::1]:9000"}, 200),
        ("/", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 200),
        ("/", {"Host": "site.example"}, 403),
        ("/", {"Host": "localhost.site.example:80", "Origin": "http://localhost.site.example:80"}, 403),
        ("/", {"Origin": "null"}, 403),
        ("/", {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"}, 403),
        (SCRIPT, {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}, 403),
        ("/ws", UPGRADE | {"Origin": "http://site.example"}, 403),
        ("/ws", UPGRADE | {"Host": "localhost:9000", "Origin": "http://localhost:9001"}, 403),
        ("/autoload.js", {}, 404),
        ("/result.zarr/.zattrs", {}, 404),
        ("/static/js/../../tornado.py", {}, 404),
    ],
)
def test_only_its_own_page_is_answered(port, path, headers, status):
    assert get(port, path, headers)[0] == status


def test_a_port_in_use_is_refused_if_asked_for_and_else_passed_over(port, subject, unbroken, monkeypatch):
    assert f"Cannot listen on port {port}" in invoke("view", unbroken, "--port", port, status=2).output
    monkeypatch.setattr(server, "USUAL_PORT", port)
    with serving(subject) as other:
        assert other != port and get(other, SCRIPT)[0] == 200


@pytest.mark.slow
def test_what_cannot_be_viewed_is_refused(finished, line, tmp_path):
    assert "no finished result" in invoke("view", tmp_path, status=2).output
    wrong = invoke("view", finished, "--input", line.with_name("line.tif"), status=2)
    assert "not the one that the result was made from" in wrong.output


@pytest.fixture
def heeding_ctrl_c():
    """A job in the background inherits an ignored SIGINT, and would never be interrupted."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.slow
@pytest.mark.usefixtures("heeding_ctrl_c")
def test_ctrl_c_prints_the_command_for_the_names_and_leaves_the_result_as_it_was(finished, monkeypatch):
    def files():
        return {path: path.stat().st_mtime_ns for path in finished.rglob("*")}

    def name_and_stop():
        wait_until(lambda: (HOST, port) in listening(), "the viewer listens")
        try:
            with pull_session(url=f"http://{HOST}:{port}/") as session:
                session.document.get_model_by_name("name 2").value = "grass"
                session.force_roundtrip()
            with pull_session(url=f"http://{HOST}:{port}/") as reloaded:
                return reloaded.document.get_model_by_name("name 2").value
        finally:
            _thread.interrupt_main()

    with socket.create_server((HOST, 0)) as free:
        port, before = free.getsockname()[1], files()
    monkeypatch.chdir(finished.parent)
    with ThreadPoolExecutor(1) as pool:
        kept = pool.submit(name_and_stop)
        said = invoke("view", "out", "--port", port, "--no-browser").output
    assert kept.result() == "grass"
    assert f"http://127.0.0.1:{port}/" in said and "tiledunmix label out grass=2 -o out-named" in said
    assert (HOST, port) not in listening() and files() == before
