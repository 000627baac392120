"""Alerts as JSON on a broker, over a connection that stays, since it is also the node's sign of life."""

import json
import queue
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from iotcad.config.alerts import AlertsConfig, MqttRoute, RouteConfig
from iotcad.errors import IotcadError
from iotcad.service.alerts.picture import Picture
from iotcad.service.alerts.sender import Undelivered
from iotcad.service.alerts.topics import Topics, slug
from iotcad.store.outbox import Alert

KEEPALIVE_SECONDS = 30  # the broker calls the node offline after one and a half times this
RECEIVE_MAXIMUM = 65_535  # unacknowledged messages, for a broker that states no limit
TICK = 0.1  # seconds

Job = tuple[Sequence[Alert], Future[None]]


class ByMqtt:
    """The loop's side. A connection that has failed is replaced at the next attempt."""

    longest_pause = 30.0

    def __init__(self, alerts: AlertsConfig, route: RouteConfig, trial: bool) -> None:
        assert route.mqtt
        discovery = route.mqtt.discovery_prefix if route.mqtt.home_assistant else None
        self._topics = Topics(alerts.topic(route.mqtt), alerts.name, discovery, alerts.dashboard, route.kinds)
        self._mqtt, self._timeout, self._trial = route.mqtt, route.timeout, trial
        self._connection: _Connection | None = None
        self._picture: Picture | None = None
        self._attempt: Future[None] = Future()

    @property
    def ready(self) -> bool:
        return self._connection is not None and self._connection.problem is None

    def show(self, picture: Picture) -> None:
        self._picture = picture

    def send(self, alerts: Sequence[Alert], reached: frozenset[str] = frozenset()) -> None:
        if not (self._connection and self.ready):
            self._connection = _Connection(self._mqtt, self._topics, self._timeout, self._trial, lambda: self._picture)
            self._connection.start()
        self._attempt = Future()
        self._connection.jobs.put((alerts, self._attempt))

    def done(self) -> bool:
        if self._connection and self._connection.problem and not self._attempt.done():
            raise Undelivered(self._connection.problem)
        return self._attempt.done()

    def close(self) -> None:
        if self._connection:
            self._connection.closing = True


class _Connection(threading.Thread):
    """Only this thread touches the client."""

    def __init__(
        self, mqtt: MqttRoute, topics: Topics, timeout: float, trial: bool, picture: Callable[[], Picture | None]
    ) -> None:
        super().__init__(name="alert-mqtt", daemon=True)
        self.jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
        self.problem: str | None = None
        self.closing = False
        self._mqtt, self._topics, self._timeout, self._trial, self._picture = mqtt, topics, timeout, trial, picture
        self._shown: Picture | None = None
        self._calm: dict[str, str] = {}
        self._retained: dict[str, str] = {}
        self._unconfirmed: set[int] = set()
        self._receive_maximum = RECEIVE_MAXIMUM
        # Under one id, a new connection ends the last, whose "offline" then cannot come after this one's "online".
        identity = f"iotcad{secrets.token_hex(8)}" if trial else slug(topics.base)
        protocol = paho.MQTTv5 if mqtt.protocol == "5" else paho.MQTTv311
        self._client = paho.Client(CallbackAPIVersion.VERSION2, identity, protocol=protocol, reconnect_on_failure=False)

    def run(self) -> None:
        try:
            self._connect()
            while not self.closing:
                self._show()
                with suppress(queue.Empty):
                    self._deliver(*self.jobs.get_nowait())
                self._listen()
            if not self._trial:
                self._client.publish(self._topics.status, "offline", retain=True)
            self._client.disconnect()
        except Exception as error:  # whatever it is, the route must hear of it, or it would wait for ever
            reason = str(error) if isinstance(error, IotcadError) else getattr(error, "strerror", None)
            reason = reason or type(error).__name__  # not its text, which could quote the password
            self.problem = "{}:{}: {}".format(*self._mqtt.address, reason)
        finally:
            if connection := self._client.socket():
                connection.close()

    def _connect(self) -> None:
        client, mqtt = self._client, self._mqtt
        mqtt.sign_in(client)
        if not self._trial:
            client.will_set(self._topics.status, "offline", qos=1, retain=True)
        client.on_connect, client.on_publish, client.on_message = self._on_connect, self._on_publish, self._on_state
        client.connect_timeout = self._timeout
        client.connect(*mqtt.address, KEEPALIVE_SECONDS)
        self._await(client.is_connected)
        if not self._trial:
            self._show()  # first, so that a state from before an outage is never shown as current
            client.publish(self._topics.status, "online", retain=True)
            client.subscribe(self._topics.state("+"))

    def _show(self) -> None:
        """Publishes what differs. Unconfirmed, because each new connection publishes it all again."""
        if (picture := self._picture()) is None or picture is self._shown:
            return
        if self._shown is None or (picture.sensors, picture.survey) != (self._shown.sensors, self._shown.survey):
            self._calm = self._topics.calm(picture.sensors, picture.survey)
        self._shown, before, self._retained = picture, self._retained, self._topics.retained(self._calm, picture)
        for topic, payload in (dict.fromkeys(before, "") | self._retained).items():
            if payload != before.get(topic):
                self._client.publish(topic, payload, retain=True)

    def _deliver(self, alerts: Sequence[Alert], attempt: Future[None]) -> None:
        for alert in alerts:
            self._await(lambda: len(self._unconfirmed) < self._receive_maximum)  # paho does not keep to it
            payload = json.dumps({"change": alert.change, "node": self._topics.node} | alert.verdict)
            self._unconfirmed.add(self._client.publish(self._topics.alerts, payload, qos=1).mid)
        self._await(lambda: not self._unconfirmed)
        attempt.set_result(None)

    def _await(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + self._timeout
        while not condition():
            if time.monotonic() > deadline:
                raise Undelivered(f"the broker did not answer within {self._timeout:g} s")
            self._listen()

    def _listen(self) -> None:
        if self._client.loop(timeout=TICK):
            raise Undelivered("the connection was lost")

    def _on_connect(self, client: paho.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            raise Undelivered(f"the broker refused the connection: {reason}")
        self._receive_maximum = getattr(properties, "ReceiveMaximum", RECEIVE_MAXIMUM)

    def _on_publish(self, client: paho.Client, _: Any, mid: int, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            raise Undelivered(f"the broker refused {self._topics.alerts}: {reason}")
        self._unconfirmed.discard(mid)

    def _on_state(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        """Clears what the broker still has of sensors that left while the node was away."""
        if message.retain and message.payload and self._shown and message.topic not in self._retained:
            for topic in self._topics.of(message.topic.rpartition("/")[2]):
                client.publish(topic, "", retain=True)
