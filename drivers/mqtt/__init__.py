"""Messages from an MQTT broker. A field is named TOPIC, TOPIC.PATH inside a JSON payload, or as it is announced."""

import queue
import re
import secrets
from typing import TYPE_CHECKING, Any, Literal, Self

from paho.mqtt import client as paho
from pydantic import Field, field_validator, model_validator

from iotcad.ingest.driver import Broker, Driver, Duration, Many, MqttClient, Sink

if TYPE_CHECKING:
    from iotcad_drivers.mqtt.discovery import Discovery


class Mqtt(Broker, Driver):
    topics: Many[str] = ()
    home_assistant: bool = False
    discovery_prefix: str = Field("homeassistant", pattern=r"^[^+#]*[^+#/]$")
    include: Many[Literal["diagnostics", "counters", "states"]] = ()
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
    def _topics_or_discovery(self) -> Self:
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

        def on_subscribe(client: paho.Client, _: Any, mid: int, reasons: list[Any], properties: Any) -> None:
            for topic, reason in zip(asked.pop(mid, ()), reasons, strict=False):
                if reason.is_failure:
                    sink.reject("the broker refused a topic", f"{topic}: {reason}")
            sink.connected()

        def on_message(client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
            receipt = message.mid, message.qos

            def acknowledge(stored: bool = True) -> None:
                """Also when the disk is full: a broker that waited for us would stop detection too."""
                committed.put(receipt)

            if sink.is_own_topic(message.topic) and message.topic not in self.topics:
                acknowledge()
            elif discovery:
                discovery.receive(message.topic, bytes(message.payload), message.retain, acknowledge)
            elif message.retain:  # a retained message may be of any age
                sink.reject("a retained message", message.topic)
                acknowledge()
            else:
                sink.message(bytes(message.payload), prefix=message.topic, on_commit=acknowledge)

        client = MqttClient(self, client_id, session=keep)
        client.on_subscribe, client.on_message = on_subscribe, on_message
        try:
            with client.connection():
                while sink.wait() and not client.accepted:
                    client.listen()
                if client.accepted:
                    subscribe(client, anew=True)
                while sink.wait():
                    _send_acknowledgements(client, committed)
                    client.listen()
                    if discovery and discovery.update():
                        subscribe(client, anew=False)
                _send_acknowledgements(client, committed)
        except OSError as error:
            raise ConnectionError("{}:{}: {}".format(*self.address, error.strerror or error)) from None

    def _discovery(self, sink: Sink, saved: dict[str, Any]) -> "Discovery":
        from iotcad_drivers.mqtt.announcements import MEASUREMENTS
        from iotcad_drivers.mqtt.discovery import Discovery  # loads Jinja

        return Discovery(sink, self.discovery_prefix, (MEASUREMENTS, *self.include), saved)


def _send_acknowledgements(client: MqttClient, committed: queue.SimpleQueue[tuple[int, int]]) -> None:
    while not committed.empty():
        client.ack(*committed.get())
