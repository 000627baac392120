"""A node's connection: Flower's SuperNode in a process of its own, whose messages this process answers."""

import logging
import os
import re
import secrets
import socket
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import load_ssh_private_key
from flwr.app import Error, Message
from flwr.clientapp import ClientApp
from flwr.common.constant import ErrorCode, SubStatus
from flwr.proto.runtime_pb2 import AcquireTaskRequest
from flwr.supercore.constant import TaskType
from flwr.supercore.inflatable.inflatable_utils import ObjectPullError
from flwr.supernode.runtime.run_clientapp import pull_task_input, push_message, push_task_output

from iotcad.config.types import Address
from iotcad.errors import IotcadError, UsageError
from iotcad.fleet.federated import tasks
from iotcad.fleet.federated.wire import Unusable

# All in seconds.
POLL = 0.5
KNOCK = 2.0  # between tries at a coordinator that is not there yet
OUTAGE = 120  # that the SuperNode tries to reach a coordinator that has gone
FAREWELL = 30.0  # for the last reply to go out
STOP_PATIENCE = 5.0


@dataclass(frozen=True)
class NodeCredentials:
    ca: Path  # that signed the coordinator's certificate
    key: Path  # the node's own

    def __post_init__(self) -> None:
        try:
            ssl.create_default_context(cafile=self.ca)
        except OSError as error:
            raise UsageError(f"--ca: {self.ca} is missing, or is not a PEM certificate") from error
        try:
            key = load_ssh_private_key(self.key.read_bytes(), None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise UsageError(f"--key: {self.key} is not a private key from `ssh-keygen -t ecdsa -N ''`")


def reach(address: Address, credentials: NodeCredentials | None, seconds: float, warn: Callable[[str], None]) -> None:
    """Waits for the coordinator. The SuperNode would retry a bad certificate in silence, so that is caught here."""
    deadline, warned = time.monotonic() + seconds, False
    while True:
        try:
            with socket.create_connection(address, OUTAGE) as plain:
                if credentials:
                    context = ssl.create_default_context(cafile=credentials.ca)
                    context.wrap_socket(plain, server_hostname=address.host).close()
                return
        except ssl.SSLError as error:
            cause = getattr(error, "verify_message", error.reason)
            raise IotcadError(f"TLS with the coordinator at {address} failed: {cause}") from error
        except OSError as error:
            if time.monotonic() > deadline:
                raise IotcadError(f"there is no coordinator at {address}: {error.strerror or error}") from error
            if not warned:
                warn(f"waiting for a coordinator at {address}: {error.strerror or error}")
            warned = True
            time.sleep(KNOCK)


def take_part(
    app: ClientApp, address: Address, credentials: NodeCredentials | None, done: Callable[[], object]
) -> None:
    """Answers the coordinator's messages with `app`, until `done`."""
    logging.getLogger("flwr").disabled = True
    with socket.create_server(("127.0.0.1", 0)) as spare:
        own = Address(*spare.getsockname())
    secret, answered = secrets.token_bytes(), 0
    with _supernode(address, credentials, own, secret) as (process, log), tasks.client(str(own), secret) as executor:
        while not done():
            if process.poll() is not None:
                raise IotcadError(f"the connection to the coordinator at {address} ended: {_last_words(log)}")
            with suppress(httpx.HTTPError, ObjectPullError):  # the SuperNode is starting, ending, or lost a message
                if token := executor.AcquireTask(AcquireTaskRequest(supported_task_types=[TaskType.CLIENT_APP])).token:
                    time.sleep(POLL)  # it offers a task just before it has fetched the message
                    _answer(app, str(own), token)
                    answered += 1
            time.sleep(POLL)
        deadline = time.monotonic() + FAREWELL  # its log is all that tells when a reply has left
        while log.read_bytes().count(b"Sent successfully") < answered and time.monotonic() < deadline:
            time.sleep(POLL)


def _answer(app: ClientApp, address: str, token: str) -> None:
    with tasks.working(address, token) as runtime:
        message, context, _, _ = pull_task_input(runtime)
        try:
            reply = app(message, context)
        except Unusable as error:
            reply = Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, str(error)), reply_to=message)
        push_message(runtime, reply, context)
    with tasks.client(address, token=token) as runtime:  # a heartbeat after this would be taken for an request to stop
        push_task_output(runtime, None, SubStatus.COMPLETED, "")


@contextmanager
def _supernode(
    address: Address, credentials: NodeCredentials | None, own: Address, secret: bytes
) -> Iterator[tuple[subprocess.Popen[bytes], Path]]:
    with tempfile.TemporaryDirectory(prefix="iotcad-") as folder:
        log, secret_file = Path(folder, "log"), Path(folder, "secret")
        secret_file.write_bytes(secret)
        flags: list[object] = ["--superlink", address, "--max-wait-time", OUTAGE, "--host", own.host]
        flags += ["--port", own.port, "--isolation", "process", "--superexec-auth-secret-file", secret_file]
        if credentials:
            flags += ["--root-certificates", credentials.ca, "--auth-supernode-private-key", credentials.key]
        else:
            flags += ["--insecure"]
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(os.getpid()), *map(str, flags)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | {"FLWR_HOME": folder, "FLWR_LOG_LEVEL": "INFO"},
            )
        try:
            yield process, log
        finally:
            process.terminate()  # it signs off, so that no round waits for it
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOP_PATIENCE)
            process.kill()
            process.wait()


def _last_words(log: Path) -> str:
    text = re.sub(r"\x1b\[\d+m", "", log.read_text(errors="replace"))
    found = re.findall(r"ERROR\s*:\s*(.*?)(?=\n(?:INFO|WARNING|ERROR|For more)|\Z)", text, re.DOTALL)
    return " ".join(found[-1].split())[:300] if found else "the SuperNode stopped"


if __name__ == "__main__":  # `flower-supernode`, but ending with its parent, and when it has lost its SuperLink
    from flwr.supercore.app_utils import start_parent_process_monitor
    from flwr.supernode.cli import flower_supernode

    start_parent_process_monitor(int(sys.argv.pop(1)))
    try:
        flower_supernode()
    except Exception as failure:
        print(f"ERROR: {failure}", flush=True)
    os._exit(1)  # the thread of its Runtime API would keep it alive
