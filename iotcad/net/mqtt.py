"""The MQTT client of the mqtt driver, the alert routes, the uplink and the hub."""

import logging
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from iotcad.config.broker import Broker
from iotcad.errors import IotcadError

KEEPALIVE = 30  # seconds; the broker publishes the will after one and a half times this
RECEIVE_MAXIMUM = 65_535  # unacknowledged messages, for a broker that states no limit
IN_FLIGHT = 10_000  # unacknowledged messages in a session. Mosquitto's own 20 would allow just 20 a commit.
MAX_PACKET = 1_100_000  # bytes, in a session: the longest message that a source takes, and its topic
TICK = 0.1  # seconds
CLASH_LOSSES, CLASH_SECONDS = 3, 120.0  # so many connections lost within this time show a name clash

log = logging.getLogger(__name__)
logging.getLogger("paho").setLevel(logging.CRITICAL)  # it logs every failed attempt


class BrokerError(IotcadError):
    """A failure on the broker's side. Its text never holds a secret."""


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
    """One connection, which only works while its thread calls `listen`. Other threads may publish.

    With a `session`, each message waits for `ack`, and the broker keeps the session so many seconds after a disconnect.
    """

    def __init__(self, broker: Broker, identity: str, timeout: float = 5.0, session: int | None = None) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            identity,
            clean_session=None if broker.protocol == "5" else not session,
            protocol=paho.MQTTv5 if broker.protocol == "5" else paho.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=session is not None,
        )
        self.receive_maximum, self.accepted = RECEIVE_MAXIMUM, False
        self._broker, self._session = broker, session
        self.connect_timeout, self.on_connect = timeout, _on_connect
        self.on_socket_register_write = lambda *_: None  # with this set, paho leaves all writing to `listen`

    @contextmanager
    def connection(self) -> Iterator[None]:
        """Asks to connect. The block ends with a disconnect; if it fails, the broker publishes the will."""
        options: dict[str, Any] = {}
        if self._session is not None and self._broker.protocol == "5":
            limits = Properties(PacketTypes.CONNECT)
            limits.SessionExpiryInterval = self._session
            limits.ReceiveMaximum, limits.MaximumPacketSize = IN_FLIGHT, MAX_PACKET
            options = {"clean_start": not self._session, "properties": limits}
        try:
            self._broker.sign_in(self)
            self.connect(*self._broker.address, KEEPALIVE, **options)
            yield
            self.disconnect()
            self.loop_write()
        finally:
            if connection := self.socket():
                connection.close()

    def run(self, work: Callable[[], None], clash: NameClash) -> str | None:
        """Connects, calls `work`, and disconnects. Returns the reason if any of that fails."""
        try:
            with self.connection():
                self.wait_for(self.is_connected)
                work()
        except Exception as error:  # a caller that heard of no failure would wait for ever
            clash.lost(self.accepted and isinstance(error, ConnectionError))
            reason = str(error) if isinstance(error, IotcadError) else getattr(error, "strerror", None)
            return reason or type(error).__name__  # not its text, which could quote the password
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


def _on_connect(client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
    """Not a method: a reference cycle would keep the client's sockets open until the garbage collector runs."""
    if reason.is_failure:
        raise BrokerError(f"the broker refused the connection: {reason}")
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.accepted, client.receive_maximum = True, getattr(properties, "ReceiveMaximum", RECEIVE_MAXIMUM)
