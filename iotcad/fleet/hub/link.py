"""The connection of a node or the hub to their broker. It reconnects, and logs each outage once."""

import hashlib
import logging
import threading
from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any

from paho.mqtt import client as paho
from pydantic import ValidationError

from iotcad.config.hub import FleetBroker
from iotcad.fleet.hub import wire
from iotcad.net.mqtt import BrokerError, MqttClient, NameClash

TIMEOUT = 30.0  # seconds for the broker to answer
FIRST_RETRY, LONGEST_RETRY = 1.0, 10.0  # seconds
STOP_SECONDS = 1.0
MAX_LOGGED = 100  # senders whose bad messages are logged, once each

log = logging.getLogger(__name__)


class LinkState(Enum):
    CONNECTED = "connected"
    LOST = "lost"


class Link:
    """For the node `name`, or with None for the hub. `deliver` gets a node's name and a message or a LinkState."""

    def __init__(self, broker: FleetBroker, name: str | None, deliver: Callable[[str, Any], None]) -> None:
        self.problem: str | None = None
        self.clash = NameClash(
            f"another node may be named {name} too; give each its own uplink.name"
            if name
            else f"another hub may use the topic {broker.topic} too; give each its own broker.topic"
        )
        self._broker, self._name, self._deliver = broker, name, deliver
        self._logged: set[str] = set()
        self._client: MqttClient | None = None  # while it is subscribed
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="hub-link", daemon=True)
        self._thread.start()

    def send(self, node: str, message: wire.HubMessage) -> None:
        """Never waits. Without a connection the message is dropped."""
        if client := self._client:
            client.publish(self._topic("up" if self._name else "down", node), wire.encode(message))

    def close(self) -> None:
        self._closing.set()
        self._thread.join(STOP_SECONDS)  # in a connect or a name lookup, it ends later by itself

    def _topic(self, way: str, node: str, version: str = wire.VERSION) -> str:
        return f"{self._broker.topic}/{version}/{way}/{node}"

    def _run(self) -> None:
        # With the same id, the broker ends the old connection first, so its will precedes the new health report.
        identity = "iotcad" + hashlib.sha256(f"{self._broker.topic}/{self._name or ''}".encode()).hexdigest()[:16]
        pause = 0.0
        while not self._closing.wait(pause):
            client = MqttClient(self._broker, identity, TIMEOUT)
            client.on_subscribe, client.on_message = self._subscribed, self._heard
            if self._name:
                client.will_set(self._topic("up", self._name), wire.encode(wire.Offline()))
            reason = client.run(partial(self._listen, client), self.clash)
            pause = FIRST_RETRY if self._client else min(max(2 * pause, FIRST_RETRY), LONGEST_RETRY)
            self._client = None
            if not (self.problem or self._closing.is_set()):
                self.problem = "the hub's broker at {}:{} is out of reach: {}".format(*self._broker.address, reason)
                if not self.clash.warning:
                    log.warning("%s; it will be tried again", self.problem)
                self._deliver("", LinkState.LOST)

    def _listen(self, client: MqttClient) -> None:
        own = [self._topic("down", it) for it in (self._name, wire.EVERYONE)] if self._name else []
        client.subscribe([(topic, 0) for topic in own or [self._topic("up", "+", "+")]])
        while not self._closing.is_set():
            client.listen()
        if self._name:
            self.send(self._name, wire.Offline())

    def _subscribed(self, client: Any, _: Any, mid: int, reasons: list[Any], properties: Any) -> None:
        if refusals := [reason for reason in reasons if reason.is_failure]:
            raise BrokerError(f"it refused the topics under {self._broker.topic}: {refusals[0]}")
        if self.problem and not self.clash.warning:
            log.info("the hub's broker is back")
        self._client, self.problem = client, None
        self._deliver("", LinkState.CONNECTED)

    def _heard(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        *_, version, _, node = message.topic.split("/")
        if message.retain:  # neither side retains messages, so this one may be of any age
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
