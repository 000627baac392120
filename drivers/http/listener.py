"""Takes posts and queries, also as InfluxDB would, and answers each once its readings are committed."""

import asyncio
import base64
import hmac
import ipaddress
import json
import re
import zlib
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from iotcad_drivers.http import influxdb
from iotcad_drivers.http.query import Refusal, RequestTarget, hashed_key, without_secrets

from iotcad.ingest.driver import STOPPED, TOO_MUCH, Listen, Secret, Sink

MAX_BODY = 1_048_576  # bytes, both before and after gzip
MAX_DISCARDED = 16 * MAX_BODY  # bytes read of a refused body; with bytes unread, the sender would miss the answer
COMMIT_SECONDS = 30.0

Receive = Callable[[], Awaitable[dict[str, Any]]]


class Listener:
    """An ASGI application."""

    def __init__(self, address: Listen, hosts: Sequence[str], token: Secret | None, sink: Sink) -> None:
        self._hosts = {name.lower() for name in ("localhost", address.host, *hosts)}
        self._token, self._sink = token, sink

    async def __call__(self, scope: dict[str, Any], receive: Receive, send: Callable[[Any], Awaitable[None]]) -> None:
        headers = {name.decode(): value.decode("latin-1") for name, value in reversed(scope["headers"])}
        target = RequestTarget.parse(b"?".join(filter(None, (scope["raw_path"], scope["query_string"]))).decode())
        answer = {"Server": "iotcad", "X-Influxdb-Version": influxdb.VERSION}
        try:
            body = await _body(receive)
            token = self._authorize(scope, headers, target)
            status, text = await self._handle(scope["method"], target, _decoded(body, headers), token)
        except Refusal as refusal:
            await asyncio.to_thread(self._sink.reject, refusal.reason, f"from {(scope['client'] or '?')[0]}")
            status, text, answer["Connection"] = refusal.status, _error(refusal.reason), "close"
        if content := f"{text}\n".encode() if text else b"":
            answer["Content-Type"] = "application/json" if text.startswith("{") else "text/plain"
        if status != 204:
            answer["Content-Length"] = str(len(content))
        if status == 401:
            answer["WWW-Authenticate"] = "Bearer"
        lines = [(name.encode(), value.encode()) for name, value in answer.items()]
        await send({"type": "http.response.start", "status": status, "headers": lines})
        await send({"type": "http.response.body", "body": content})

    def _authorize(self, scope: dict[str, Any], headers: dict[str, str], target: RequestTarget) -> str | None:
        """Raises Refusal, or returns the listener's token."""
        if scope["method"] not in ("GET", "POST", "PUT"):
            raise Refusal(501, "a method other than GET, POST or PUT")
        followed = scope["method"] == "GET" and "referer" in headers  # a link or an image, which has no Origin
        if followed or "origin" in headers or headers.get("sec-fetch-site", "none") != "none":
            raise Refusal(403, "a request from a web page")
        # Against DNS rebinding: a web page can point its own name at this machine, so only known names are allowed.
        host = re.sub(r":\d*$", "", headers.get("host", "localhost").lower()).strip("[]")
        if host not in self._hosts and not _is_own_address(host, scope["server"][0]):
            raise Refusal(403, "a Host that is not in hosts")
        if not self._token:
            return None
        try:
            token = self._token.reveal()
            expected = token.encode()
        except Exception:  # its file has gone since the start
            raise Refusal(503, "a request while the token cannot be read") from None
        given = [_credential(headers), *(secret.encode() for secret in target.secrets[:1])]
        if not any(hmac.compare_digest(each, expected) for each in given):
            raise Refusal(401, "a wrong or missing token")
        return token

    async def _handle(self, method: str, target: RequestTarget, body: bytes, token: str | None) -> tuple[int, str]:
        if target.path in influxdb.ANSWERS:
            return influxdb.ANSWERS[target.path]
        if to_influxdb := target.path in influxdb.WRITES:
            body = influxdb.with_usual_times(body, dict(target.pairs).get("precision", ""))
        prefix, fields = ("", {}) if to_influxdb else (target.path, target.fields())
        if method == "GET" and not fields:
            raise Refusal(405, "a GET with no readings in its query")
        station = ".".join(filter(None, (prefix, target.station)))
        if body.strip():
            if fields:
                named = {f"{station}.{key}".lstrip("."): value for key, value in fields.items()}
                await asyncio.to_thread(self._sink.values, named)
            status, answer = await self._store(without_secrets(body, token), prefix, own_time=True)
        elif fields:
            key = {} if target.station else hashed_key(target.pairs, token)
            status, answer = await self._store(json.dumps({**fields, **key}).encode(), station, own_time=False)
        else:
            status, answer = 204, ""
        if status < 300 and method == "GET":
            return 200, "success"  # what a station expects of Weather Underground
        return (204 if to_influxdb and status < 300 else status), answer  # InfluxDB's clients take a 202 for a failure

    async def _store(self, payload: bytes, prefix: str, own_time: bool) -> tuple[int, str]:
        """A sender repeats a request after 413 or 503, so those are only for one of which nothing was taken."""
        sink, stored, on_disk = self._sink, Future[bool](), False
        problem = await asyncio.to_thread(
            sink.message, payload, prefix=prefix, own_time=own_time, on_commit=stored.set_result
        )
        if problem == TOO_MUCH:
            return 413, _error(problem)
        if problem == STOPPED or sink.probing:
            return 503, _error("the readings could not be stored")
        with suppress(TimeoutError):
            on_disk = await asyncio.wait_for(asyncio.wrap_future(stored), COMMIT_SECONDS)
        return (400, _error(f"partial write: rejected {problem}")) if problem else (204 if on_disk else 202, "")


async def _body(receive: Receive) -> bytes:
    body, size, more = bytearray(), 0, True
    while more and size < MAX_DISCARDED:
        if "body" not in (message := await receive()):
            raise Refusal(400, "a body that was cut short")
        size, more = size + len(message["body"]), message["more_body"]
        body += message["body"][: MAX_BODY + 1 - len(body)]
    return bytes(body)


def _decoded(body: bytes, headers: dict[str, str]) -> bytes:
    encoding = headers.get("content-encoding", "identity").lower()
    if encoding not in ("identity", "gzip"):
        raise Refusal(415, "a Content-Encoding other than gzip")
    if encoding == "gzip" and 0 < len(body) <= MAX_BODY:  # InfluxDB's clients name gzip also with no body
        unzip = zlib.decompressobj(wbits=31)
        with suppress(zlib.error):
            body = unzip.decompress(body, MAX_BODY + 1)
        if len(body) <= MAX_BODY and (unzip.unused_data or not unzip.eof):
            raise Refusal(400, "a body that is not gzip")
    if len(body) > MAX_BODY:
        raise Refusal(413, f"a body of over {MAX_BODY} bytes")
    return body


def _is_own_address(host: str, server: str) -> bool:
    try:
        named, own = ipaddress.ip_address(host), ipaddress.ip_address(server)
    except ValueError:
        return False
    return named.is_loopback or named in (own, getattr(own, "ipv4_mapped", None))


def _credential(headers: dict[str, str]) -> bytes:
    """What follows `Bearer` or `Token`, or the password of `Basic`."""
    scheme, _, value = headers.get("authorization", "").partition(" ")
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else value.encode("latin-1")
    except ValueError:
        return b""


def _error(reason: str) -> str:
    return json.dumps({"error": reason})
