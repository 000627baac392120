"""Messages from an MQTT broker. A field is named TOPIC, TOPIC.PATH inside a JSON payload, or as it is announced."""

import logging
import queue
import re
import secrets
from typing import TYPE_CHECKING, Any, Literal, Self

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from pydantic import Field, field_validator, model_validator

from iotcad.ingest.driver import Broker, Driver, Duration, Many, Sink

if TYPE_CHECKING:
    from iotcad_drivers.mqtt.discovery import Discovery

logging.getLogger("paho").setLevel(logging.CRITICAL)  # it logs every failed attempt; the supervisor logs one

IN_FLIGHT = 10_000  # messages not yet acknowledged. Mosquitto's own 20 would allow just 20 a commit.
MAX_PACKET = 1_100_000  # bytes: the longest message and its topic; the broker keeps larger ones to itself
KEEPALIVE_SECONDS = 30


class Mqtt(Broker, Driver):
    topics: Many[str] = ()
    home_assistant: bool = False
    discovery_prefix: str = Field("homeassistant", pattern=r"^[^+#]*[^+#/]$")
    include: Many[Literal["diagnostics", "counters"]] = ()
    qos: Literal[0, 1] = 1
    client_id: str | None = None
    keep_session: Duration = Field(300.0, le=2**31)

    @field_validator("topics")
    @classmethod
    def _filters(cls, topics: tuple[str, ...]) -> tuple[str, ...]:
        for topic in topics:
            if not topic or not re.fullmatch(r"((\+|[^+#/]*)/)*(\+|#|[^+#/]*)", topic):
                raise ValueError(f"in {topic!r}, + must be a whole level, and # the whole last one")
        return topics

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if bool(self.topics) == self.home_assistant:
            raise ValueError("expected either `topics`, or `home_assistant: true` for the sensors that are announced")
        if self.topics and {"discovery_prefix", "include"} & self.model_fields_set:
            raise ValueError("`discovery_prefix` and `include` need `home_assistant: true`")
        return self

    def run(self, sink: Sink) -> None:
        # The broker keeps what was not acknowledged under our id, so the id must outlive a restart.
        before = {} if sink.probing else sink.cursor or {}
        client_id = (None if sink.probing else self.client_id) or before.get("id") or f"iotcad{secrets.token_hex(8)}"
        keep = 0 if sink.probing else int(self.keep_session)
        committed: queue.SimpleQueue[tuple[int, int]] = queue.SimpleQueue()  # only this thread may use the socket
        discovery = self._discovery(sink, before.get("announced", {})) if self.home_assistant else None
        subscribed: list[str] = before.get("topics", [])
        asked: dict[int | None, list[str]] = {}  # by the id of the request

        def subscribe(client: paho.Client, anew: bool) -> None:  # a cycle through `client` would keep its sockets open
            nonlocal subscribed
            wanted, known = discovery.topics if discovery else list(self.topics), set(subscribed)
            if dropped := sorted(known - set(wanted)):
                client.unsubscribe(dropped)
            if added := [topic for topic in wanted if anew or topic not in known]:
                asked[client.subscribe([(topic, int(self.qos)) for topic in added])[1]] = added
            subscribed = wanted
            announced = {"announced": discovery.to_json()} if discovery else {}
            sink.values({}, cursor={"id": client_id, "topics": wanted} | announced)

        def on_connect(client: paho.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
            if reason.is_failure:
                raise ConnectionError(f"{self.host} refused the connection: {reason}")
            subscribe(client, anew=True)

        def on_subscribe(client: paho.Client, _: Any, mid: int, reasons: list[Any], properties: Any) -> None:
            for topic, reason in zip(asked.pop(mid, ()), reasons, strict=False):
                if reason.is_failure:
                    sink.reject("the broker refused a topic", f"{topic}: {reason}")
            sink.connected()

        def on_message(client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
            receipt = message.mid, message.qos
            if sink.is_own_topic(message.topic) and message.topic not in self.topics:
                committed.put(receipt)
            elif discovery:
                discovery.hear(message.topic, bytes(message.payload), message.retain, lambda _: committed.put(receipt))
            elif message.retain:  # the broker's memory, of any age: it says nothing of the sensor now
                sink.reject("a retained message", message.topic)
                committed.put(receipt)
            else:
                # Also when the disk is full: a broker that waited for us would stop detection too.
                sink.message(
                    bytes(message.payload), prefix=message.topic, on_commit=lambda stored: committed.put(receipt)
                )

        client = self._client(client_id, keep)
        client.on_connect, client.on_subscribe, client.on_message = on_connect, on_subscribe, on_message
        try:
            self._connect(client, keep)
            while sink.wait():
                while not committed.empty():
                    client.ack(*committed.get())
                if client.loop(timeout=0.1):
                    raise ConnectionError(f"lost the connection to {self.host}")
                if discovery and discovery.update():
                    subscribe(client, anew=False)
            while not committed.empty():
                client.ack(*committed.get())
        finally:
            client.disconnect()
            if connection := client.socket():
                connection.close()

    def _discovery(self, sink: Sink, saved: dict[str, Any]) -> "Discovery":
        from iotcad_drivers.mqtt.announcements import MEASUREMENTS
        from iotcad_drivers.mqtt.discovery import Discovery  # loads Jinja

        return Discovery(sink, self.discovery_prefix, (MEASUREMENTS, *self.include), saved)

    def _client(self, client_id: str, keep: int) -> paho.Client:
        old = self.protocol != "5"
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=not keep if old else None,
            protocol=paho.MQTTv311 if old else paho.MQTTv5,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self.sign_in(client)
        return client

    def _connect(self, client: paho.Client, keep: int) -> None:
        port = self.address[1]
        session: dict[str, Any] = {}
        if self.protocol == "5":
            limits = Properties(PacketTypes.CONNECT)
            limits.SessionExpiryInterval, limits.ReceiveMaximum, limits.MaximumPacketSize = keep, IN_FLIGHT, MAX_PACKET
            session = {"clean_start": not keep, "properties": limits}
        try:
            client.connect(self.host, port, KEEPALIVE_SECONDS, **session)
        except OSError as error:
            raise ConnectionError(f"{self.host}:{port}: {error.strerror or error}") from None
