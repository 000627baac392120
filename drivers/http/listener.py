"""Takes posts and queries, also as InfluxDB 1 and 2 would, and answers each once its readings are committed."""

import base64
import hmac
import ipaddress
import json
import queue
import re
import socket
import socketserver
import time
from collections.abc import Sequence
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import Any

from iotcad_drivers.http import body as bodies
from iotcad_drivers.http.query import RequestTarget, without_secrets
from iotcad_drivers.http.refusal import Refusal

from iotcad.ingest.driver import STOPPED, TOO_MUCH, Listen, Secret, Sink

MAX_CONNECTIONS = 32
REQUEST_SECONDS = 20.0  # for a request to arrive whole, or a connection to stay idle
COMMIT_SECONDS = 30.0

INFLUXDB_VERSION = "1.8.10"  # it has both /write and /api/v2/write; clients read it from the answer to a ping

_INFLUXDB_WRITES = ("write", "api/v2/write", "telegraf")  # their query holds settings, and no readings
_INFLUXDB_ANSWERS = {"ping": (204, ""), "query": (200, '{"results": [{"statement_id": 0}]}')}  # as to CREATE DATABASE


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
            target = RequestTarget.parse(self.path)
            self._admit(target)
            self._answer(*self._take(target))
        except Refusal as refusal:
            self.server.sink.reject(refusal.reason, f"from {self.client_address[0]}")
            self.close_connection = True
            self._answer(refusal.status, _error(refusal.reason))
            self._let_the_answer_be_read()
        self.server.since[self.request] = time.monotonic()

    do_PUT = do_GET = do_POST

    def _admit(self, target: RequestTarget) -> None:
        followed = self.command == "GET" and "Referer" in self.headers  # a link or an image, which has no Origin
        if followed or "Origin" in self.headers or self.headers.get("Sec-Fetch-Site", "none") != "none":
            raise Refusal(403, "a request from a web page")
        # A page can point its own name at this machine, but it cannot have an IP address for a name.
        host = re.sub(r":\d*$", "", self.headers.get("Host", "localhost").lower()).strip("[]")
        if host not in self.server.hosts and not self._is_own_address(host):
            raise Refusal(403, "a Host that is not in hosts")
        if self.server.token:
            token = self.server.token.reveal().encode()
            given = [self._credential(), *(secret.encode() for secret in target.secrets[:1])]
            if not any(hmac.compare_digest(each, token) for each in given):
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

    def _take(self, target: RequestTarget) -> tuple[int, str]:
        body = bodies.read(self.headers, self.rfile)
        if target.path in _INFLUXDB_ANSWERS:
            return _INFLUXDB_ANSWERS[target.path]
        influxdb = target.path in _INFLUXDB_WRITES
        prefix, fields = ("", {}) if influxdb else (target.path, target.fields())
        if self.command == "GET" and not fields:
            raise Refusal(405, "a GET with no readings in its query")
        station = ".".join(filter(None, (prefix, target.station)))
        if body.strip():
            if fields:
                self.server.sink.values({f"{station}.{key}".lstrip("."): value for key, value in fields.items()})
            status, answer = self._store(without_secrets(body), prefix, own_time=True)
        elif fields:
            status, answer = self._store(json.dumps(fields).encode(), station, own_time=False)
        else:
            status, answer = 204, ""
        if status < 300 and self.command == "GET":
            return 200, "success"  # what a station expects of Weather Underground
        return (204 if influxdb and status < 300 else status), answer  # InfluxDB's clients take a 202 for a failure

    def _store(self, payload: bytes, prefix: str, own_time: bool) -> tuple[int, str]:
        """A sender repeats a request after 413 or 503, so those are only for one of which nothing was taken."""
        sink, stored = self.server.sink, queue.SimpleQueue[bool]()
        problem = sink.message(payload, prefix=prefix, own_time=own_time, on_commit=stored.put)
        if problem == TOO_MUCH:
            return 413, _error(problem)
        if problem == STOPPED or sink.probing:
            return 503, _error("the readings could not be stored")
        try:
            on_disk = stored.get(timeout=COMMIT_SECONDS)
        except queue.Empty:
            on_disk = False
        return (400, _error(f"partial write: rejected {problem}")) if problem else (204 if on_disk else 202, "")

    def _answer(self, status: int, text: str) -> None:
        body = f"{text}\n".encode() if text else b""
        self.send_response(status)
        self.send_header("X-Influxdb-Version", INFLUXDB_VERSION)
        if body:
            self.send_header("Content-Type", "application/json" if text.startswith("{") else "text/plain")
        if status != 204:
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


def _error(reason: str) -> str:
    return json.dumps({"error": reason})
