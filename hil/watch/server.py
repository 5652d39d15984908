"""Serves the page's few files and its state. Nothing that a client sends names a file."""

import ipaddress
import socket
import socketserver
import sys
import threading
import zlib
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

from hil import console

MOST_CONNECTIONS = 32
_FILES = {
    "/": ("hil.watch", "static/index.html", "text/html"),
    "/page.css": ("hil.report", "page.css", "text/css"),
    "/watch.css": ("hil.watch", "static/watch.css", "text/css"),
    "/watch.js": ("hil.watch", "static/watch.js", "text/javascript"),
    "/charts.js": ("hil.watch", "static/charts.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class PageServer(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would share a port that is in use
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, address: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in address else socket.AF_INET
        super().__init__((address, port), _Handler)
        bound = ipaddress.ip_address(self.socket.getsockname()[0])
        self.on_loopback = bound.is_loopback
        self._names = {"localhost", address.lower()}
        if not self.on_loopback:
            self._names.add(socket.gethostname().lower())
        host = socket.gethostname() if bound.is_unspecified else address
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"
        self._places = threading.BoundedSemaphore(MOST_CONNECTIONS)
        self.pages = {
            path: (files(package).joinpath(name).read_bytes(), kind)
            for path, (package, name, kind) in _FILES.items()
        }

    def publish(self, state: Mapping[str, Any]) -> None:
        self.pages["/state.json"] = console.to_json(state, None).encode(), "application/json"

    def answers_to(self, host: str) -> bool:
        """Another site can point its own name at this computer, and so read the page through a
        visitor's browser. It cannot do that with an address. Any port will do, for tunnels."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return (
                name in self._names
                or ipaddress.ip_address(name).is_loopback
                or not self.on_loopback
            )
        except ValueError:
            return False

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a closed tab is no news
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    """Methods other than these two are refused by the base class."""

    server: PageServer
    timeout = 10

    def do_GET(self) -> None:
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not self.server.answers_to(hosts[0]):
            refusal = "This page is not served under that host name: use its IP address.\n"
            self._answer(HTTPStatus.FORBIDDEN, refusal.encode(), "text/plain")
        elif page := self.server.pages.get(self.path.partition("?")[0]):
            self._answer(HTTPStatus.OK, *page)
        else:
            self._answer(HTTPStatus.NOT_FOUND, b"There is no such page.\n", "text/plain")

    do_HEAD = do_GET

    def _answer(self, status: HTTPStatus, body: bytes, kind: str) -> None:
        headers = _HEADERS | {"ETag": f'"{len(body)}-{zlib.crc32(body):08x}"'}
        if status == HTTPStatus.OK and self.headers["If-None-Match"] == headers["ETag"]:
            status, body = HTTPStatus.NOT_MODIFIED, b""
        else:
            headers |= {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A request a second would fill the terminal."""
