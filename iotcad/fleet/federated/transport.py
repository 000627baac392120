"""HTTP over a connection whose upward direction is one zlib stream.

Flower takes about ten signed requests to fetch a message and return its reply. Their headers outweigh a top-k update
twelve times, but hardly differ from each other, so one stream for the whole connection removes nearly all of them.
"""

import http.client
import ssl
import threading
import time
import zlib
from collections.abc import Callable
from typing import Any

import httpx
from cryptography.hazmat.primitives.asymmetric import ec
from flwr.common.constant import TIMESTAMP_HEADER
from flwr.proto.heartbeat_pb2 import SendNodeHeartbeatRequest
from flwr.supercore.constant import FLEET_HTTP_PUBLIC_KEY_HEADER, FLEET_HTTP_SIGNATURE_HEADER
from flwr.supercore.protobuf.client import ProtobufCall, ProtobufRequestContext
from flwr.supernode.node_auth_http_interceptor import NodeAuthHttpInterceptor
from uvicorn.protocols.http.h11_impl import H11Protocol

from iotcad.config.types import Address
from iotcad.errors import IotcadError

ZLIB_START = b"\x78"  # no HTTP method starts with it
LARGEST_CHUNK = 4 << 20  # bytes that one read may inflate to
SIGNED_HEADERS = FLEET_HTTP_PUBLIC_KEY_HEADER, TIMESTAMP_HEADER, FLEET_HTTP_SIGNATURE_HEADER
# All in seconds.
SIGNATURE_LIFE = 60.0  # a new one cannot be compressed; Flower accepts one for 300
TIMEOUT = 120.0
RETRY = 2.0


class InflatingProtocol(H11Protocol):
    """The coordinator's end, for uvicorn. It also takes plain HTTP, as from a stock SuperNode."""

    _compressed: bool | None = None

    def data_received(self, data: bytes) -> None:
        if self._compressed is None:
            self._compressed, self._inflater = data.startswith(ZLIB_START), zlib.decompressobj()
        if self._compressed:
            try:
                data = self._inflater.decompress(data, LARGEST_CHUNK)
            except zlib.error:
                return self.transport.abort()
            if self._inflater.unconsumed_tail or self._inflater.eof:
                return self.transport.abort()
        return super().data_received(data) if data else None


class _DeflatingConnection(http.client.HTTPConnection):
    def __init__(self, address: Address, tls: ssl.SSLContext | None) -> None:
        super().__init__(*address, timeout=TIMEOUT)
        self._tls = tls

    def connect(self) -> None:
        super().connect()
        self._deflater, self._unsent = zlib.compressobj(9), b""
        if self._tls:
            self.sock = self._tls.wrap_socket(self.sock, server_hostname=self.host)

    def send(self, data: Any) -> None:
        """Holds the data until `getresponse`, so that a request is one TLS record."""
        if self.sock is None:
            self.connect()
        self._unsent += self._deflater.compress(data)

    def getresponse(self) -> http.client.HTTPResponse:
        self.sock.sendall(self._unsent + self._deflater.flush(zlib.Z_SYNC_FLUSH))
        self._unsent = b""
        return super().getresponse()


class NodeTransport:
    """The node's end, as the last interceptor of Flower's client: it signs each request, and sends it itself.

    A request is tried again for `retry_for` seconds while the coordinator cannot be reached.
    """

    def __init__(
        self,
        address: Address,
        tls: ssl.SSLContext | None,
        key: ec.EllipticCurvePrivateKey,
        retry_for: float,
        warn: Callable[[str], None],
    ) -> None:
        self.retry_for = retry_for
        self._address, self._warn = address, warn
        self._connection, self._lock = _DeflatingConnection(address, tls), threading.Lock()
        self._signer = NodeAuthHttpInterceptor(key, key.public_key())
        self._signature: dict[str, str] = {}
        self._signed_at = -float("inf")

    def intercept(self, context: ProtobufRequestContext, call_next: ProtobufCall) -> httpx.Response:
        began, failures = time.monotonic(), 0
        while True:
            try:
                return self._exchange(context)
            except ssl.SSLCertVerificationError as error:
                raise IotcadError(
                    f"TLS with the coordinator at {self._address} failed: {error.verify_message}"
                ) from error
            except (OSError, http.client.HTTPException) as error:
                reason, failures = getattr(error, "strerror", None) or error, failures + 1
                if time.monotonic() - began >= self.retry_for:
                    raise IotcadError(f"there is no coordinator at {self._address}: {reason}") from error
                # The first failure may be an idle connection that was closed. A heartbeat may follow the run's end.
                if failures == 2 and not isinstance(context.message, SendNodeHeartbeatRequest):
                    self._warn(f"waiting for a coordinator at {self._address}: {reason}")
                time.sleep(RETRY * (failures > 1))

    def close(self) -> None:
        self._connection.close()

    def _exchange(self, context: ProtobufRequestContext) -> httpx.Response:
        request = context.request
        with self._lock:  # heartbeats come from another thread
            if abs(time.time() - self._signed_at) > SIGNATURE_LIFE:
                scratch = ProtobufRequestContext(context.rpc_method, context.message, httpx.Request("POST", "/"))
                self._signer.intercept(scratch, lambda _: httpx.Response(200))
                self._signature = {name: scratch.request.headers[name] for name in SIGNED_HEADERS}
                self._signed_at = time.time()
            headers = dict(request.headers) | self._signature | {"accept-encoding": "identity"}
            try:
                self._connection.request("POST", request.url.path, request.content, headers)
                answer = self._connection.getresponse()
                return httpx.Response(
                    answer.status, headers=answer.getheaders(), content=answer.read(), request=request
                )
            except BaseException:
                self._connection.close()
                raise
