"""Alerts as JSON on a broker, over a lasting connection, whose will tells that the node is offline."""

import json
import queue
import secrets
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho

from iotcad.config.alerts import AlertsConfig, RouteConfig
from iotcad.net.mqtt import MqttClient, NameClash
from iotcad.service.alerts.sender import Undelivered
from iotcad.service.alerts.snapshot import Snapshot
from iotcad.service.alerts.topics import Topics, slug
from iotcad.store.records.outbox import Alert

Job = tuple[Sequence[Alert], Future[None]]


class ByMqtt:
    """The part that the daemon's loop calls. A connection that has failed is replaced at the next attempt."""

    longest_pause = 30.0

    def __init__(self, alerts: AlertsConfig, route: RouteConfig, trial: bool) -> None:
        assert route.mqtt
        discovery = route.mqtt.discovery_prefix if route.mqtt.home_assistant else None
        self._topics = Topics(alerts.topic(route.mqtt), alerts.name, discovery, alerts.dashboard, route.kinds)
        self._mqtt, self._timeout, self._trial = route.mqtt, route.timeout, trial
        self._connection: _Connection | None = None
        self._snapshot: Snapshot | None = None
        self._attempt: Future[None] = Future()
        self._clash = NameClash(f"another node may publish as {self._topics.base} too; give each its own alerts.name")

    @property
    def warning(self) -> str | None:
        return self._clash.warning

    @property
    def ready(self) -> bool:
        return self._connection is not None and self._connection.problem is None

    def show(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def send(self, alerts: Sequence[Alert], reached: frozenset[str] = frozenset()) -> None:
        if not (self._connection and self.ready):
            # With the same id, the broker ends the old connection first, so its "offline" precedes the new "online".
            identity = f"iotcad{secrets.token_hex(8)}" if self._trial else slug(self._topics.base)
            client = MqttClient(self._mqtt, identity, self._timeout)
            self._connection = _Connection(client, self._clash, self._topics, self._trial, lambda: self._snapshot)
            self._connection.start()
        self._attempt = Future()
        self._connection.jobs.put((alerts, self._attempt))

    def done(self) -> bool:
        if self._connection and self._connection.problem and not self._attempt.done():
            raise Undelivered("{}:{}: {}".format(*self._mqtt.address, self._connection.problem))
        return self._attempt.done()

    def close(self) -> None:
        if self._connection:
            self._connection.closing = True


class _Connection(threading.Thread):
    """Only this thread touches the client."""

    def __init__(
        self, client: MqttClient, clash: NameClash, topics: Topics, trial: bool, snapshot: Callable[[], Snapshot | None]
    ) -> None:
        super().__init__(name="alert-mqtt", daemon=True)
        self.jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
        self.problem: str | None = None
        self.closing = False
        self._client, self._topics, self._trial, self._snapshot = client, topics, trial, snapshot
        self._clash = clash
        self._shown: Snapshot | None = None
        self._without_incidents: dict[str, str] = {}
        self._retained: dict[str, str] = {}
        self._unconfirmed: set[int] = set()
        client.on_publish, client.on_message = self._on_publish, self._on_state
        if not trial:
            client.will_set(topics.status, "offline", qos=1, retain=True)

    def run(self) -> None:
        self.problem = self._client.run(self._work, self._clash)

    def _work(self) -> None:
        client = self._client
        if not self._trial:
            self._show()  # first, so that a state from before an outage is never shown as current
            client.publish(self._topics.status, "online", retain=True)
            client.subscribe(self._topics.state("+"))
        while not self.closing:
            self._show()
            with suppress(queue.Empty):
                self._deliver(*self.jobs.get_nowait())
            client.listen()
        if not self._trial:
            client.publish(self._topics.status, "offline", retain=True)

    def _show(self) -> None:
        """Publishes what differs. Unconfirmed, because each new connection publishes it all again."""
        if (snapshot := self._snapshot()) is None or snapshot is self._shown:
            return
        if self._shown is None or (snapshot.sensors, snapshot.summary) != (self._shown.sensors, self._shown.summary):
            self._without_incidents = self._topics.without_incidents(snapshot.sensors, snapshot.summary)
        self._shown, before = snapshot, self._retained
        self._retained = self._topics.retained(self._without_incidents, snapshot)
        for topic, payload in (dict.fromkeys(before, "") | self._retained).items():
            if payload != before.get(topic):
                self._client.publish(topic, payload, retain=True)

    def _deliver(self, alerts: Sequence[Alert], attempt: Future[None]) -> None:
        client = self._client
        for alert in alerts:
            client.wait_for(lambda: len(self._unconfirmed) < client.receive_maximum)  # paho does not keep to it
            payload = json.dumps({"change": alert.change, "node": self._topics.node} | alert.verdict)
            self._unconfirmed.add(client.publish(self._topics.alerts, payload, qos=1).mid)
        client.wait_for(lambda: not self._unconfirmed)
        attempt.set_result(None)

    def _on_publish(self, client: paho.Client, _: Any, mid: int, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            raise Undelivered(f"the broker refused {self._topics.alerts}: {reason}")
        self._unconfirmed.discard(mid)

    def _on_state(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        """Clears what the broker still has of sensors that left while the node was away."""
        if message.retain and message.payload and self._shown and message.topic not in self._retained:
            for topic in self._topics.of(message.topic.rpartition("/")[2]):
                client.publish(topic, "", retain=True)
