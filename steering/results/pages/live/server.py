"""A read-only web server for this machine alone."""

import sys
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from steering.results.pages.web import policy

Routes = Mapping[str, Callable[[], bytes]]  # "/" is the page, and every other path gives JSON

_LOOPBACK = "127.0.0.1"
_OWN_NAMES = (_LOOPBACK, "localhost", "[::1]")


class Server(ThreadingTCPServer):
    """Serves from a thread of its own until it is closed."""

    allow_reuse_address = True  # a restarted node gets its port back at once
    daemon_threads = True
    request_queue_size = 64  # the default of 5 is few for several open pages

    def __init__(self, routes: Routes, port: int) -> None:
        """On `port` if that is free, or else on any."""
        super().__init__((_LOOPBACK, port), _Handler, bind_and_activate=False)
        try:
            self.server_bind()
        except OSError:
            self.server_address = (_LOOPBACK, 0)
            self.server_bind()
        self.server_activate()
        self.routes = routes
        self.url = f"http://{_LOOPBACK}:{self.server_address[1]}/"
        self.headers = {
            "Content-Security-Policy": f"{policy('live')}; frame-ancestors 'none'",
            "Cross-Origin-Resource-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-store",
        }
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # such as a tab that was closed
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    """Answers GET. The base class refuses every other method."""

    server: Server
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not _is_own(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Open this page as localhost")
        elif path not in self.server.routes:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            kind = "text/html" if path == "/" else "application/json"
            self._send(self.server.routes[path](), kind)

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _send(self, content: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        described = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(content))}
        for name, value in (self.server.headers | described).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)


def _is_own(host: str) -> bool:
    """Another site can point its own name at this address. Any port will do, for tunnels."""
    name, _, port = host.lower().rpartition(":")
    return (name if port.isdigit() else host.lower()) in _OWN_NAMES
