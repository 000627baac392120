"""Flower's SuperLink, served from the coordinator's own process on two ports.

`flower-superlink` offers its Control API, which has no authentication, on the port that the nodes use. Here that port
serves the Fleet API alone. The coordinator reaches the rest on loopback, under a path that only it knows.
"""

import hashlib
import logging
import secrets
import socket
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import load_ssh_public_key
from flwr.cli.build import build_fab_from_files
from flwr.common.serde import run_from_proto
from flwr.proto.control_pb2 import RegisterNodeRequest, StartRunRequest
from flwr.proto.fab_pb2 import Fab
from flwr.proto.runtime_pb2 import AcquireTaskRequest, PullTaskInputRequest
from flwr.serverapp import Grid
from flwr.supercore.constant import TaskType
from flwr.supercore.control import ControlHttpClient
from flwr.supercore.heartbeat import HeartbeatSender, make_task_heartbeat_fn_http
from flwr.supercore.interceptors import RuntimeTokenHttpInterceptor
from flwr.supercore.primitives.asymmetric import public_key_to_bytes
from flwr.supercore.runtime import RuntimeHttpClient
from flwr.supercore.task_identity import TaskIdentity
from flwr.superlink.grid import HttpGrid
from flwr.superlink.main import create_app
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from iotcad.config.types import Address
from iotcad.errors import UsageError
from iotcad.fleet.federated.transport import InflatingProtocol
from iotcad.net.http import HttpServer, listen

FLEET_API = "/v1/fleet/"
LARGEST_REQUEST = 2 << 20  # bytes; four times a dense update of the largest network
KEEP_ALIVE = 60  # seconds; longer than between two heartbeats, as a new connection starts its compression anew

# Flower wants a bundle for every run. This one holds no code: each side runs the iotcad that it has installed.
BUNDLE = b"""
[project]
name = "iotcad"
version = "1.0.0"
[tool.flwr.app]
publisher = "iotcad"
components = {serverapp = "installed:server", clientapp = "installed:client"}
"""


@dataclass(frozen=True)
class ServerCredentials:
    """TLS, and the nodes that may join."""

    cert: Path
    key: Path
    allowed: tuple[bytes, ...]  # public keys

    @classmethod
    def read(cls, cert: Path, key: Path, allow: Path) -> "ServerCredentials":
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, password="")
        except OSError as error:
            cause = "they must be a PEM certificate and its key, with no passphrase"
            raise UsageError(f"--cert {cert} and --key {key} cannot be used: {cause}") from error
        lines = enumerate(map(bytes.strip, allow.read_bytes().splitlines()), 1)
        keys = [_public_key(line, f"{allow}, line {number}") for number, line in lines if line[:1] not in b"#"]
        if not keys:
            raise UsageError(f"--allow: {allow} holds no key")
        return cls(cert, key, tuple(dict.fromkeys(keys)))


@contextmanager
def superlink(public: socket.socket, credentials: ServerCredentials | None) -> Iterator[Grid]:
    """Starts a run, and yields the grid of the SuperNodes that connect to `public`."""
    logging.getLogger("flwr").disabled = True  # a dozen lines for each message
    app, secret = create_app(), f"/{secrets.token_urlsafe()}"
    app.state.enable_supernode_auth = credentials is not None
    with ExitStack() as stack:
        private = stack.enter_context(listen(Address("127.0.0.1", 0)))
        stack.enter_context(_serving(_path_filter(app, f"{secret}/", hidden=secret), private))
        address = f"127.0.0.1:{private.getsockname()[1]}{secret}"
        control = stack.enter_context(ControlHttpClient(f"http://{address}"))
        for key in credentials.allowed if credentials else ():
            control.RegisterNode(RegisterNodeRequest(public_key=key))
        bundle, _ = build_fab_from_files({"pyproject.toml": BUNDLE})
        control.StartRun(StartRunRequest(fab=Fab(hash_str=hashlib.sha256(bundle).hexdigest(), content=bundle)))
        # In place of `flower-superexec`, which would start a process and run the bundle's code.
        executor = stack.enter_context(RuntimeHttpClient(f"http://{address}"))
        token = executor.AcquireTask(AcquireTaskRequest(supported_task_types=[TaskType.SERVER_APP])).token
        proof = RuntimeTokenHttpInterceptor(token)
        runtime = stack.enter_context(RuntimeHttpClient(f"http://{address}", interceptors=[proof]))
        heartbeat = HeartbeatSender(make_task_heartbeat_fn_http(runtime))  # or the task expires
        heartbeat.start()
        stack.callback(lambda: heartbeat.stop() if heartbeat.is_running else None)
        given = runtime.PullTaskInput(PullTaskInputRequest())
        TaskIdentity.task_id, TaskIdentity.run_id = given.task_id, given.run.run_id
        TaskIdentity.node_id = given.context.node_id
        grid = HttpGrid(address, insecure=True, token=token)
        grid.set_run(run_from_proto(given.run))
        stack.callback(grid.close)
        tls = {"ssl_certfile": credentials.cert, "ssl_keyfile": credentials.key} if credentials else {}
        stack.enter_context(_serving(_path_filter(app, FLEET_API), public, **tls))
        yield grid


def _public_key(line: bytes, place: str) -> bytes:
    try:
        key = load_ssh_public_key(line)
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ec.EllipticCurvePublicKey):
        raise UsageError(f"{place}: expected the one line of a .pub file from `ssh-keygen -t ecdsa`")
    return public_key_to_bytes(key)


def _path_filter(app: ASGIApp, opens: str, hidden: str = "") -> ASGIApp:
    """Lets through the paths that start with `opens`, and takes `hidden` off their front."""

    async def filtered(scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope["headers"])
        if not scope["path"].startswith(opens):
            await Response(status_code=404)(scope, receive, send)
        elif b"transfer-encoding" in headers or int(headers.get(b"content-length", 0)) > LARGEST_REQUEST:
            await Response(status_code=413)(scope, receive, send)  # Flower reads a body before it asks whose it is
        else:
            path = scope["path"].removeprefix(hidden)
            await app({**scope, "path": path, "raw_path": path.encode()}, receive, send)

    return filtered


def _serving(app: ASGIApp, listening: socket.socket, **tls: Any) -> closing[HttpServer]:
    settings = {"app": app, "http": InflatingProtocol, "timeout_keep_alive": KEEP_ALIVE, "log_level": "critical"}
    return closing(HttpServer(listening, lambda: settings | tls))
