"""Which requests are answered: those of the viewer's own page, and no other site's."""

import re
from typing import Any

from bokeh.server.tornado import BokehTornado
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.web import OutputTransform, RequestHandler

from tiledunmix.viewer.page import SCRIPTS

# A site that points its own name at this machine (DNS rebinding) still sends that name. Any port will do,
# since a tunnel may have another.
_LOOPBACK = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d+)?")
_PATHS = "/", "/ws", *SCRIPTS
_POLICY = (
    "default-src 'none'",
    "script-src 'self' 'unsafe-inline' 'unsafe-eval' blob:",  # Bokeh compiles its callbacks.
    "style-src 'unsafe-inline'",
    "img-src data: blob:",
    "connect-src 'self' ws://localhost:* ws://127.0.0.1:*",
    "frame-ancestors 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class GuardedApplication(BokehTornado):
    def __init__(self, application: Any) -> None:
        # Bokeh's own list of origins cannot allow every port, so `find_handler` checks them instead.
        super().__init__(application, extra_websocket_origins=["*"], use_index=False)
        self.add_transform(_ProtectiveHeaders)

    def find_handler(self, request: HTTPServerRequest, **keywords: Any) -> Any:
        if not _is_from_own_page(request.headers):
            return self.get_handler_delegate(request, _Refusal, {"status": 403})
        if request.path not in _PATHS:
            return self.get_handler_delegate(request, _Refusal, {"status": 404})
        return super().find_handler(request, **keywords)


def _is_from_own_page(headers: HTTPHeaders) -> bool:
    host = headers.get("Host", "").lower()
    own_origin = headers.get("Origin", f"http://{host}").lower() == f"http://{host}"
    # Browsers send no Origin for an image, a script or a frame. A link that the user follows is welcome.
    embedded = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    embedded &= headers.get("Sec-Fetch-Dest") != "document"
    return bool(_LOOPBACK.fullmatch(host)) and own_origin and not embedded


class _Refusal(RequestHandler):
    def initialize(self, status: int) -> None:
        self.set_status(status)

    def prepare(self) -> None:
        self.set_header("Content-Type", "text/plain")
        self.finish("The viewer has one page, at /, and answers only as localhost or 127.0.0.1.\n")


class _ProtectiveHeaders(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(_HEADERS)
        return status_code, headers, chunk
