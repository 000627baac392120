"""A node's connection to the coordinator: it speaks Flower's Fleet API as a SuperNode does, from this process."""

import logging
import ssl
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import httpx
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import load_ssh_private_key
from flwr.app import Context, Error, Message, RecordDict
from flwr.app.message import remove_content_from_message
from flwr.clientapp import ClientApp
from flwr.common.constant import HEARTBEAT_DEFAULT_INTERVAL, ErrorCode
from flwr.common.serde import message_to_proto
from flwr.proto import fleet_pb2 as fleet
from flwr.proto.heartbeat_pb2 import SendNodeHeartbeatRequest
from flwr.proto.node_pb2 import Node
from flwr.supercore.heartbeat import HeartbeatSender
from flwr.supercore.inflatable import inflatable_protobuf_utils as calls
from flwr.supercore.inflatable.inflatable_object import get_all_nested_objects, get_object_tree
from flwr.supercore.inflatable.inflatable_utils import ObjectPullError, pull_and_inflate_object_from_tree
from flwr.supercore.interceptors.http.runtime_version import RuntimeVersionHttpInterceptor
from flwr.supercore.primitives.asymmetric import public_key_to_bytes
from flwr.supernode.fleet_http_client import FleetHttpClient

from iotcad.config.types import Address
from iotcad.errors import IotcadError, UsageError
from iotcad.fleet.federated.transport import NodeTransport
from iotcad.fleet.federated.wire import Unusable

# Both in seconds.
POLL = 0.5
OUTAGE = 120.0  # that a node tries to reach a coordinator that has gone


@dataclass(frozen=True)
class NodeCredentials:
    tls: ssl.SSLContext
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def read(cls, ca: Path, key: Path) -> Self:
        """`ca` has signed the coordinator's certificate, and `key` is the node's own."""
        try:
            tls = ssl.create_default_context(cafile=ca)
        except OSError as error:
            raise UsageError(f"--ca: {ca} is missing, or is not a PEM certificate") from error
        try:
            own = load_ssh_private_key(key.read_bytes(), None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            own = None
        if not isinstance(own, ec.EllipticCurvePrivateKey):
            raise UsageError(f"--key: {key} is not a private key from `ssh-keygen -t ecdsa -N ''`")
        return cls(tls, own)


def take_part(
    app: ClientApp,
    address: Address,
    credentials: NodeCredentials | None,
    done: Callable[[], object],
    retry_for: float,
    warn: Callable[[str], None],
) -> None:
    """Waits `retry_for` seconds for the coordinator, then answers its messages with `app` until `done`."""
    logging.getLogger("flwr").disabled = True
    key = credentials.key if credentials else ec.generate_private_key(ec.SECP256R1())
    transport = NodeTransport(address, credentials.tls if credentials else None, key, retry_for, warn)
    interceptors = RuntimeVersionHttpInterceptor(component_name="SuperNode"), transport
    with closing(transport), FleetHttpClient("http://coordinator", interceptors=interceptors) as api:
        try:
            with ExitStack() as stack:
                node = _join(api, public_key_to_bytes(key.public_key()), register=credentials is None)
                transport.retry_for, heartbeat = OUTAGE, HeartbeatSender(lambda: _send_heartbeat(api, node))
                stack.callback(lambda: _leave(api, node, transport, heartbeat, sign_off=not done()))
                heartbeat.start()
                while not done():
                    _answer(app, api, node)
                    time.sleep(POLL)
        except httpx.HTTPStatusError as error:
            reason = " ".join(error.response.text.split())[:300]
            raise IotcadError(f"the coordinator at {address} refused this node: {reason}") from error


def _join(api: FleetHttpClient, public_key: bytes, register: bool) -> Node:
    if register:  # a coordinator with TLS has registered the allowed keys itself
        api.RegisterNode(fleet.RegisterNodeFleetRequest(public_key=public_key))
    request = fleet.ActivateNodeRequest(public_key=public_key, heartbeat_interval=HEARTBEAT_DEFAULT_INTERVAL)
    return Node(node_id=api.ActivateNode(request).node_id)


def _send_heartbeat(api: FleetHttpClient, node: Node) -> bool:
    with suppress(IotcadError, httpx.HTTPStatusError):  # the main thread meets the same error, and reports it
        api.SendNodeHeartbeat(SendNodeHeartbeatRequest(node=node, heartbeat_interval=HEARTBEAT_DEFAULT_INTERVAL))
    return True


def _leave(
    api: FleetHttpClient, node: Node, transport: NodeTransport, heartbeat: HeartbeatSender, sign_off: bool
) -> None:
    """Only a node that leaves early signs off, so that no round waits for it. Flower drops its unread replies."""
    transport.retry_for = 0
    heartbeat.stop()
    if sign_off:
        with suppress(IotcadError, httpx.HTTPStatusError):
            api.DeactivateNode(fleet.DeactivateNodeRequest(node_id=node.node_id))


def _answer(app: ClientApp, api: FleetHttpClient, node: Node) -> None:
    """Fetches the messages that wait for this node, and returns the reply to each."""
    waiting = api.PullMessages(fleet.PullMessagesRequest(node=node))
    for header, tree in zip(waiting.messages_list, waiting.message_object_trees, strict=True):
        run = header.metadata.run_id
        pull = calls.make_pull_object_fn_protobuf(api.PullObject, node, run)
        confirm = calls.make_confirm_message_received_fn_protobuf(api.ConfirmMessageReceived, node, run)
        try:
            message = pull_and_inflate_object_from_tree(tree, pull, confirm, return_type=Message)
        except ObjectPullError:  # it has expired, and the coordinator will ask again
            continue
        message.metadata.__dict__["_message_id"] = tree.object_id  # Flower has no setter for it
        try:
            reply = app(message, Context(run, node.node_id, {}, RecordDict(), {}))
        except Unusable as error:
            reply = Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, str(error)), reply_to=message)
        _push(api, node, reply)


def _push(api: FleetHttpClient, node: Node, reply: Message) -> None:
    reply.metadata.__dict__["_message_id"] = reply.object_id
    header = message_to_proto(remove_content_from_message(reply) if reply.has_content() else reply)
    request = fleet.PushMessagesRequest(
        node=node, messages_list=[header], message_object_trees=[get_object_tree(reply)], clientapp_runtime_list=[0.0]
    )
    answer, parts = api.PushMessages(request), get_all_nested_objects(reply)
    push = calls.make_push_object_fn_protobuf(api.PushObject, node, reply.metadata.run_id, answer.session_id)
    for name, part in parts.items():
        if name in answer.objects_to_push:
            push(name, part.deflate())
