"""Takes posts, also as InfluxDB 1 and 2 would, and answers each only once its readings are committed."""

import base64
import hmac
import ipaddress
import json
import queue
import re
import socket
import socketserver
import time
import zlib
from collections.abc import Sequence
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import unquote

from iotcad.ingest.driver import Listen, Secret, Sink

MAX_BODY = 1_048_576  # bytes, both before and after gzip
MAX_CONNECTIONS = 32
REQUEST_SECONDS = 20.0  # for a request to arrive whole, or a connection to stay idle
COMMIT_SECONDS = 30.0

_NAMELESS = ("", "write", "api/v2/write", "telegraf")  # any other path goes before the names of the fields


class Refusal(Exception):
    def __init__(self, status: int, reason: str) -> None:
        self.status, self.reason = status, reason


def serve(address: Listen, hosts: Sequence[str], token: Secret | None, sink: Sink) -> None:
    try:
        server = _Server(address, hosts, token, sink)
    except OSError as error:
        raise ConnectionError(f"cannot listen on {address}: {error.strerror}") from None
    with server:
        sink.connected()
        try:
            while sink.wait():
                server.handle_request()
                server.hang_up(before=time.monotonic() - REQUEST_SECONDS)
        finally:
            server.hang_up(before=float("inf"))


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 128
    timeout = 0.2

    def __init__(self, address: Listen, hosts: Sequence[str], token: Secret | None, sink: Sink) -> None:
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self.token, self.sink = token, sink
        self.hosts = {name.lower() for name in ("localhost", address.host, *hosts)}
        self.since: dict[Any, float] = {}  # each open connection, and when its last request ended
        super().__init__(tuple(address), _Handler)  # type: ignore[arg-type]

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if len(self.since) >= MAX_CONNECTIONS:
            with suppress(OSError):
                request.send(b"HTTP/1.1 503 Busy\r\nRetry-After: 1\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
            return False
        self.since[request] = time.monotonic()
        return True

    def shutdown_request(self, request: Any) -> None:
        self.since.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        self.sink.reject("a connection that broke")

    def hang_up(self, before: float) -> None:
        """Only reading ends, so an answer that waits for its commit still goes out."""
        for connection, since in self.since.copy().items():
            if since < before:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RD)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    timeout = REQUEST_SECONDS
    disable_nagle_algorithm = True

    def log_message(self, format: str, *args: Any) -> None:
        """A line a request would flood the journal, and a query can hold a password."""

    def version_string(self) -> str:
        return "iotcad"

    def do_POST(self) -> None:
        try:
            self._admit()
            self._answer(*self._take(unquote(self.path.partition("?")[0]).strip("/")))
        except Refusal as refusal:
            self.server.sink.reject(refusal.reason, f"from {self.client_address[0]}")
            self.close_connection = True
            self._answer(refusal.status, refusal.reason)
            self._let_the_answer_be_read()
        self.server.since[self.request] = time.monotonic()

    do_PUT = do_GET = do_POST

    def _admit(self) -> None:
        if "Origin" in self.headers or self.headers.get("Sec-Fetch-Site", "none") != "none":
            raise Refusal(403, "a request from a web page")
        # A page can point its own name at this machine, but it cannot have an IP address for a name.
        host = re.sub(r":\d*$", "", self.headers.get("Host", "localhost").lower()).strip("[]")
        if host not in self.server.hosts and not self._is_own_address(host):
            raise Refusal(403, "a Host that is not in hosts")
        if self.server.token and not hmac.compare_digest(self._credential(), self.server.token.reveal().encode()):
            raise Refusal(401, "a wrong or missing token")

    def _is_own_address(self, host: str) -> bool:
        try:
            named, own = ipaddress.ip_address(host), ipaddress.ip_address(self.request.getsockname()[0])
        except ValueError:
            return False
        return named.is_loopback or named in (own, getattr(own, "ipv4_mapped", None))

    def _credential(self) -> bytes:
        """After `Bearer` or `Token`, or the password of `Basic`."""
        scheme, _, value = self.headers.get("Authorization", "").partition(" ")
        try:
            return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else value.encode("latin-1")
        except ValueError:
            return b""

    def _take(self, path: str) -> tuple[int, str | None]:
        body = self._body()
        if path in ("ping", "query"):  # Telegraf asks for its database to be created
            return (204 if path == "ping" else 200), None
        if self.command == "GET":
            raise Refusal(405, "a GET; readings come by POST")
        stored: queue.SimpleQueue[bool] = queue.SimpleQueue()
        prefix = "" if path in _NAMELESS else path
        problem = self.server.sink.message(body, prefix=prefix, own_time=True, on_commit=stored.put)
        with suppress(queue.Empty):
            if stored.get(timeout=COMMIT_SECONDS):
                return (400, f"partial write: rejected {problem}") if problem else (204, None)
        return 503, "the readings could not be stored"

    def _body(self) -> bytes:
        if self.headers.get("Transfer-Encoding", "").lower() == "chunked":
            body = bytearray()
            while size := self._size(self.rfile.readline(100).split(b";")[0].decode("latin-1"), 16, len(body)):
                body += self._exactly(size + 2)[:-2]
            self.close_connection |= self.rfile.readline(100) != b"\r\n"
        else:
            body = bytearray(self._exactly(self._size(self.headers.get("Content-Length", "0"), 10)))
        encoding = self.headers.get("Content-Encoding", "identity").lower()
        if encoding not in ("identity", "gzip"):
            raise Refusal(415, "a Content-Encoding other than gzip")
        return self._unzip(bytes(body)) if encoding == "gzip" else bytes(body)

    @staticmethod
    def _size(text: str, base: int, already: int = 0) -> int:
        if not re.fullmatch("[0-9]{1,18}" if base == 10 else "[0-9a-fA-F]{1,16}", text.strip()):
            raise Refusal(400, "a body of unclear length")
        if already + int(text, base) > MAX_BODY:
            raise Refusal(413, f"a body of over {MAX_BODY} bytes")
        return int(text, base)

    def _exactly(self, size: int) -> bytes:
        if len(data := self.rfile.read(size)) < size:
            raise Refusal(400, "a body that was cut short")
        return data

    @staticmethod
    def _unzip(body: bytes) -> bytes:
        unzip = zlib.decompressobj(wbits=31)
        with suppress(zlib.error):
            plain = unzip.decompress(body, MAX_BODY + 1)
            if len(plain) > MAX_BODY:
                raise Refusal(413, f"a body of over {MAX_BODY} bytes")
            if unzip.eof and not unzip.unused_data:
                return plain
        raise Refusal(400, "a body that is not gzip")

    def _answer(self, status: int, error: str | None) -> None:
        body = b"" if status == 204 else json.dumps({"error": error} if error else {"results": [{}]}).encode() + b"\n"
        self.send_response(status)
        if body:
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
        if status == 401:
            self.send_header("WWW-Authenticate", "Bearer")
        if self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)

    def _let_the_answer_be_read(self) -> None:
        """Closing on unread bytes resets the connection, and the sender would never see why."""
        deadline = time.monotonic() + 1
        with suppress(OSError):
            self.request.shutdown(socket.SHUT_WR)
            self.request.settimeout(1)
            while self.request.recv(65536) and time.monotonic() < deadline:
                pass
