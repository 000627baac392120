"""The `alerts` section: who is told of which incidents, and how."""

import socket
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from iotcad.config.broker import Broker, Topic
from iotcad.config.training import LengthOrOff
from iotcad.config.types import Duration, Many, Secret, Section, Text, matching
from iotcad.detect.records import Kind

MAX_ROUTES = 16  # each can have a process of its own while it sends

_KINDS = {"event": Kind.EA, "fault": Kind.SDA} | {kind.lower(): kind for kind in Kind}


def _kind(given: Any) -> Kind:
    if (kind := _KINDS.get(str(given).strip().lower().removesuffix("s"))) is None:
        raise ValueError(f"expected EA, SDA or UNDETERMINED, or a list such as [EA, SDA], not {given!r}")
    return kind


Name = Annotated[str, matching(r"\w[\w .-]{0,63}", "a name has up to 64 letters, digits, spaces, dots, - and _")]
Link = Annotated[str, matching(r"https?://[^\s@?#]{1,200}", "expected an address such as http://192.168.1.20:8750")]


class MqttRoute(Broker):
    topic: Topic | None = None
    """All of the node's topics start with it. Left out: iotcad/NAME."""
    home_assistant: bool = True
    """Whether to announce the node and its sensors to Home Assistant."""
    discovery_prefix: Topic = "homeassistant"


class RouteConfig(Section):
    url: Secret | None = None
    """Where to find one Apprise URL."""
    mqtt: MqttRoute | None = None
    """A broker, in place of `url`."""
    kinds: Many[Annotated[Kind, BeforeValidator(_kind)]] = tuple(Kind)
    """The verdicts that it is told of."""
    sensors: Many[Text] = ()
    """Names, or patterns with *. It is told only of verdicts that name such a sensor. Left out: any sensor."""
    locations: Many[Text] = ()
    """Likewise, for that sensor's `location`."""
    min_confidence: float = Field(default=0.0, ge=0, le=1)
    """It is not told of a verdict whose confidence is lower. A verdict that has none passes."""
    weekly_health: bool = False
    """Whether it gets, once a week, the list of its sensors that need attention."""
    burst: int = Field(default=5, ge=1, le=1000)
    """More messages than this within `digest_every` are a storm."""
    digest_every: LengthOrOff = 300.0
    """In a storm, the time from one digest to the next. With `off`, each alert is a message."""
    timeout: Duration = Field(default=30.0, ge=1, le=600)
    """An attempt that takes longer has failed."""

    @model_validator(mode="after")
    def _url_or_mqtt(self) -> Self:
        if (self.url is None) == (self.mqtt is None):
            raise ValueError("a route has either a url, such as {env: NTFY_URL}, or mqtt, such as {host: localhost}")
        if not self.kinds:
            raise ValueError("kinds is empty; leave it out for all of them")
        for key in {"sensors", "locations"} & self.model_fields_set:
            if not getattr(self, key):
                raise ValueError(f"{key} is empty; leave it out for all of them")
        if self.mqtt and {"burst", "digest_every"} & self.model_fields_set:
            raise ValueError("MQTT gets every alert by itself, so burst and digest_every do not apply")
        return self


class AlertsConfig(Section):
    name: Name = Field(default_factory=lambda: socket.gethostname().partition(".")[0] or "node")
    """What messages call this node."""
    dashboard: Link | None = None
    """The dashboard's address as receivers reach it; messages then link to their verdict."""
    routes: dict[Name, RouteConfig] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _no_url(cls, given: Any) -> Any:
        """Apprise's own config is a list of URLs. The usual error would quote one, with its password."""
        items = given.items() if isinstance(given, dict) else [("", given)]
        if any(str(key).lower() != "dashboard" and "://" in str(value) for key, value in items):
            raise ValueError(
                "a secret stays out of the config: a route is NAME: {url: {env: VARIABLE}},"
                " NAME: {url: {file: PATH}} or NAME: {mqtt: {host: localhost}}"
            )
        return given

    @model_validator(mode="after")
    def _routes_are_few_and_distinct(self) -> Self:
        if len(self.routes) > MAX_ROUTES:
            raise ValueError(f"there may be {MAX_ROUTES} routes at most")
        owners: dict[object, str] = {}
        for name, route in self.routes.items():
            if route.mqtt and (first := owners.setdefault((route.mqtt.address, self.topic(route.mqtt)), name)) != name:
                raise ValueError(f"the routes {first} and {name} share a broker, so each needs a topic of its own")
        return self

    def topic(self, mqtt: MqttRoute) -> str:
        return mqtt.topic or f"iotcad/{self.name}"
