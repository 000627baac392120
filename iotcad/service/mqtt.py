"""The MQTT client of the alert routes, the uplink and the hub."""

import logging
import socket
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from iotcad.config.broker import Broker
from iotcad.errors import IotcadError

KEEPALIVE = 30  # seconds; the broker publishes the will after one and a half times this
RECEIVE_MAXIMUM = 65_535  # unacknowledged messages, for a broker that states no limit
TICK = 0.1  # seconds
CLASH_LOSSES, CLASH_SECONDS = 3, 120.0  # so many connections lost within this time show a name clash

log = logging.getLogger(__name__)
logging.getLogger("paho").setLevel(logging.CRITICAL)  # it logs every failed attempt


class BrokerError(IotcadError):
    """The message never holds a secret."""


class NameClash:
    """Notices two clients with one id. The broker drops each when the other connects, and MQTT 3.1.1 does not say why.

    The sign is a broker that keeps accepting the connection and then ending it.
    """

    def __init__(self, warning: str) -> None:
        self._warning = warning
        self._losses: deque[float] = deque(maxlen=CLASH_LOSSES)

    @property
    def warning(self) -> str | None:
        losses = list(self._losses)  # another thread adds to them
        recent = len(losses) == CLASH_LOSSES and time.monotonic() - losses[0] < CLASH_SECONDS
        return f"the broker keeps ending the connection: {self._warning}" if recent else None

    def lost(self, accepted: bool) -> None:
        before = self.warning
        if accepted:
            self._losses.append(time.monotonic())
        else:
            self._losses.clear()
        if self.warning and not before:
            log.error("%s", self.warning)


class MqttClient(paho.Client):
    """One connection, which only works while its thread calls `listen`. Other threads may publish."""

    def __init__(self, broker: Broker, identity: str, timeout: float, clash: NameClash) -> None:
        protocol = paho.MQTTv5 if broker.protocol == "5" else paho.MQTTv311
        super().__init__(CallbackAPIVersion.VERSION2, identity, protocol=protocol, reconnect_on_failure=False)
        self.receive_maximum = RECEIVE_MAXIMUM
        self._broker, self._clash, self._accepted = broker, clash, False
        self.connect_timeout, self.on_connect = timeout, self._connected
        self.on_socket_register_write = lambda *_: None  # with this set, paho leaves all writing to `listen`

    def run(self, work: Callable[[], None]) -> str | None:
        """Connects, calls `work`, and disconnects. Gives the reason if any of that fails."""
        try:
            self._broker.sign_in(self)
            self.connect(*self._broker.address, KEEPALIVE)
            self.wait_for(self.is_connected)
            work()
            self.disconnect()
            self.loop_write()
        except Exception as error:  # whatever it is, the caller must learn of it, or it would wait for ever
            self._clash.lost(self._accepted and isinstance(error, ConnectionError))
            reason = str(error) if isinstance(error, IotcadError) else getattr(error, "strerror", None)
            return reason or type(error).__name__  # not its text, which could quote the password
        finally:
            if connection := self.socket():
                connection.close()
        return None

    def wait_for(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + self.connect_timeout
        while not condition():
            if time.monotonic() > deadline:
                raise BrokerError(f"the broker did not answer within {self.connect_timeout:g} s")
            self.listen()

    def listen(self) -> None:
        if self.loop(timeout=TICK):
            raise ConnectionError(0, "the connection was lost")

    def _connected(self, client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            raise BrokerError(f"the broker refused the connection: {reason}")
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._accepted, self.receive_maximum = True, getattr(properties, "ReceiveMaximum", RECEIVE_MAXIMUM)
