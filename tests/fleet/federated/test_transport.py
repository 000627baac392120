import itertools
import socket
from types import SimpleNamespace

import pytest

from iotcad.config.types import Address
from iotcad.errors import IotcadError


def test_an_absent_coordinator_is_reported_once_and_never_for_a_heartbeat(flower, monkeypatch):
    """A heartbeat can fall between the coordinator's end and the node's, when nothing is wrong."""
    import httpx
    from cryptography.hazmat.primitives.asymmetric import ec
    from flwr.proto.fleet_pb2 import PullMessagesRequest
    from flwr.proto.heartbeat_pb2 import SendNodeHeartbeatRequest
    from flwr.supercore.protobuf.client import ProtobufRequestContext

    from iotcad.fleet.federated import transport

    clock = SimpleNamespace(monotonic=itertools.count().__next__, time=lambda: 0.0, sleep=lambda seconds: None)
    monkeypatch.setattr(transport, "time", clock)
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        address, key, warnings = Address(*refusing.getsockname()), ec.generate_private_key(ec.SECP256R1()), []
        node = transport.NodeTransport(address, None, key, 5, warnings.append)
        for message, expected in ((SendNodeHeartbeatRequest(), 0), (PullMessagesRequest(), 1)):
            with pytest.raises(IotcadError, match="there is no coordinator"):
                node.intercept(ProtobufRequestContext("/call", message, httpx.Request("POST", "/")), None)
            assert len(warnings) == expected
