"""A connection to the broker that mends itself, with one line in the journal when it goes and one when it returns."""

import hashlib
import logging
import socket
from collections.abc import Callable
from enum import Enum
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from pydantic import ValidationError

from iotcad.config.hub import FleetBroker
from iotcad.fleet.hub import wire

KEEPALIVE = 30  # seconds; the broker calls a node gone after one and a half times this
LONGEST_RETRY = 10  # seconds
MAX_LOGGED = 100  # senders whose bad messages are logged, once each

log = logging.getLogger(__name__)
logging.getLogger("paho").setLevel(logging.CRITICAL)  # it logs every failed attempt


class LinkState(Enum):
    CONNECTED = "connected"
    LOST = "lost"


class _Client(paho.Client):
    failure = ""

    def reconnect(self) -> Any:
        """paho's thread does not pass on why an attempt failed."""
        try:
            return super().reconnect()
        except (OSError, UnicodeError) as error:  # the latter from a name that DNS cannot hold
            self.failure = getattr(error, "strerror", None) or str(error)
            raise OSError(self.failure) from error


class Link:
    """The end of the node `name`, or with None the hub's. `deliver` gets a node's name and a message or a LinkState."""

    def __init__(self, broker: FleetBroker, name: str | None, deliver: Callable[[str, Any], None]) -> None:
        self.problem: str | None = None
        self._broker, self._name, self._deliver = broker, name, deliver
        self._logged: set[str] = set()
        self._closing = False
        # Under one id, a new connection ends the last, whose will then cannot come after this one's health.
        identity = "iotcad" + hashlib.sha256(f"{broker.topic}/{name or ''}".encode()).hexdigest()[:16]
        protocol = paho.MQTTv5 if broker.protocol == "5" else paho.MQTTv311
        client = self._client = _Client(CallbackAPIVersion.VERSION2, identity, protocol=protocol)
        broker.sign_in(client)
        if name:
            client.will_set(self._topic("up", name), wire.encode(wire.Offline()))
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._heard
        client.on_connect_fail = lambda *_: self._lost(client.failure)
        client.on_disconnect = lambda *_: self._lost("the connection was lost")
        client.reconnect_delay_set(1, LONGEST_RETRY)
        client.connect_async(*broker.address, KEEPALIVE)
        client.loop_start()

    def send(self, node: str, message: wire.HubMessage) -> None:
        """Never waits. Without a connection the message is dropped."""
        if self._client.is_connected():
            self._client.publish(self._topic("up" if self._name else "down", node), wire.encode(message))

    def close(self) -> None:
        self._closing, connected = True, self._client.is_connected()
        if self._name:
            self.send(self._name, wire.Offline())
        self._client.disconnect()
        if connected:  # otherwise its thread may sit in a connect or a name lookup, and ends by itself
            self._client.loop_stop()

    def _topic(self, way: str, node: str, version: str = wire.VERSION) -> str:
        return f"{self._broker.topic}/{version}/{way}/{node}"

    def _connected(self, client: paho.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if self._closing:
            client.disconnect()
        elif reason.is_failure:
            self._lost(f"it refused the connection: {reason}")
        else:
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
            own = [self._topic("down", it) for it in (self._name, wire.EVERYONE)] if self._name else []
            client.subscribe([(topic, 0) for topic in own or [self._topic("up", "+", "+")]])

    def _subscribed(self, client: paho.Client, _: Any, mid: int, reasons: list[Any], properties: Any) -> None:
        if refusals := [reason for reason in reasons if reason.is_failure]:
            return self._lost(f"it refused the topics under {self._broker.topic}: {refusals[0]}")
        if self.problem:
            log.info("the hub's broker is back")
        self.problem = None
        return self._deliver("", LinkState.CONNECTED)

    def _lost(self, reason: str) -> None:
        if not (self.problem or self._closing):
            self.problem = "the hub's broker at {}:{} is out of reach: {}".format(*self._broker.address, reason)
            log.warning("%s; it will be tried again", self.problem)
            self._deliver("", LinkState.LOST)

    def _heard(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        *_, version, _, node = message.topic.split("/")
        if message.retain:  # neither side retains anything, so it is of any age
            return None
        if version != wire.VERSION:
            problem = f"its format is {version}, and this iotcad knows {wire.VERSION}"
        elif len(message.payload) > wire.MAX_BYTES:
            problem = f"it has over {wire.MAX_BYTES:,} bytes"
        else:
            try:
                return self._deliver(node, (wire.DOWN if self._name else wire.UP).validate_json(message.payload))
            except ValidationError as error:
                first = error.errors()[0]
                problem = f"{'.'.join(map(str, first['loc'])) or 'the payload'}: {first['msg']}"
        if node not in self._logged and len(self._logged) < MAX_LOGGED:
            self._logged.add(node)
            log.warning("a message on %.300s is ignored, as will be others like it: %.300s", message.topic, problem)
        return None
