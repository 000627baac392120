"""Taking on Flower's tasks through its Runtime API, in place of `flower-superexec`.

That would start a process for every message, and run whatever code came with the run. A process that stays loads
TensorFlow once, and runs only what is installed.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from flwr.supercore.heartbeat import HeartbeatSender, make_task_heartbeat_fn_http
from flwr.supercore.interceptors import RuntimeTokenHttpInterceptor, SuperExecAuthHttpInterceptor
from flwr.supercore.protobuf.client import ProtobufClientInterceptor
from flwr.supercore.runtime import RuntimeHttpClient

ACQUIRE = "/flwr.proto.Runtime/AcquireTask"


def client(address: str, secret: bytes | None = None, token: str | None = None) -> RuntimeHttpClient:
    """Of a Runtime API on loopback. The secret is for acquiring tasks, and a token for working on one."""
    proofs: list[ProtobufClientInterceptor] = [RuntimeTokenHttpInterceptor(token)] if token else []
    if secret:
        proofs.append(SuperExecAuthHttpInterceptor(master_secret=secret, protected_methods=[ACQUIRE]))
    return RuntimeHttpClient.from_server_address(address, insecure=True, root_certificates=None, interceptors=proofs)


@contextmanager
def working(address: str, token: str) -> Iterator[RuntimeHttpClient]:
    """A client for the task that the token stands for, which is kept from expiring meanwhile."""
    with client(address, token=token) as runtime:
        heartbeat = HeartbeatSender(make_task_heartbeat_fn_http(runtime))
        heartbeat.start()
        try:
            yield runtime
        finally:
            if heartbeat.is_running:
                heartbeat.stop()
