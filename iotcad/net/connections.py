"""uvicorn's HTTP protocol with limits on connections, and a lenient variant for the firmware of small devices."""

import asyncio
import re
import string
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

MAX_HEAD = 65_536  # bytes in a device's request line and headers
_BUSY = b"HTTP/1.1 503 Busy\r\nRetry-After: 1\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"


class LimitedProtocol(H11Protocol):
    """Allows `most` connections, each with `seconds` to send a whole request.

    Past the limit, the connection that has waited longest for its client is closed.
    """

    def __init__(self, most: int, seconds: float, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._most, self._seconds = most, seconds
        self._deadline: asyncio.TimerHandle | None = None

    @property
    def waits_for_client(self) -> bool:
        """True while the client has yet to send the rest of a request, or to read an answer."""
        cycle = self.cycle
        return cycle is None or cycle.response_complete or cycle.more_body or self.flow.write_paused

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._await_request()
        if len(self.connections) > self._most:
            waiting = (it for it in self.connections if isinstance(it, LimitedProtocol) and it.waits_for_client)
            self.connections.discard(longest := min(waiting, key=lambda it: it.since))
            if not longest.flow.write_paused:
                longest.transport.write(_BUSY)
            longest.transport.abort()

    def on_response_complete(self) -> None:
        self._await_request()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._cancel_deadline()
        super().connection_lost(exc)

    def _await_request(self) -> None:
        self._cancel_deadline()
        self.since = time.monotonic()
        self._deadline = self.loop.call_later(self._seconds, self._close_if_waiting)

    def _close_if_waiting(self) -> None:
        if self.waits_for_client and not self.flow.write_paused:
            self.transport.close()

    def _cancel_deadline(self) -> None:
        if self._deadline:
            self._deadline.cancel()


class LenientProtocol(LimitedProtocol):
    """Also takes requests with no Host or version, with stray line ends, or from a client that has stopped sending."""

    def __init__(self, most: int, seconds: float, on_invalid: Callable[[], None], **arguments: Any) -> None:
        super().__init__(most, seconds, **arguments)
        self._on_invalid = on_invalid

    def handle_events(self) -> None:
        if self.conn.their_state is h11.MUST_CLOSE:  # h11 would take a line end after the last request for an error
            return self.flow.pause_reading()
        if self.conn.their_state is h11.IDLE:
            unread, self.conn = self.conn.trailing_data[0].lstrip(b"\r\n"), h11.Connection(h11.SERVER, MAX_HEAD)
            if unread:
                self.conn.receive_data(_conforming(unread))
        return super().handle_events()

    def eof_received(self) -> bool:  # type: ignore[override]
        """True keeps the connection open for the answer."""
        if self.cycle:
            self.cycle.keep_alive = False
        return not self.waits_for_client

    def send_400_response(self, msg: str) -> None:
        self._on_invalid()
        super().send_400_response(msg)


def _conforming(request: bytes) -> bytes:
    """The request with a valid first line and a Host. It is unchanged until all its headers have come."""
    end, (line, _, rest) = re.search(rb"\n\r?\n", request), request.partition(b"\n")
    if not end or len(words := line.split()) not in (2, 3):
        return request
    method, target, version = (*words, b"HTTP/1.0")[:3]
    host = b"" if b"\nhost:" in request[: end.start()].lower() else b"Host: localhost\r\n"
    target = quote(target.decode("latin-1"), string.punctuation).encode()
    return b"%b %b %b\r\n%b%b" % (method, target, version, host, rest)
