"""The public driver interface: everything that a driver, built in or not, imports from iotcad.

A driver's annotated attributes are its config keys. It moves bytes or values into a `Sink`; parsing, naming, limits
and retries happen behind the sink, the same for all.
"""

from abc import abstractmethod
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

from pydantic import Field

from iotcad.config.broker import Broker
from iotcad.config.types import Duration, FilePath, Listen, Many, Secret, Section
from iotcad.ingest.payloads.repeats import stated_time
from iotcad.ingest.payloads.values import TOO_MUCH
from iotcad.net.http import HttpServer, listen

if TYPE_CHECKING:
    from iotcad.net.mqtt import MqttClient
else:

    def __getattr__(name: str) -> type:
        """Only a node that uses MQTT loads paho."""
        if name != "MqttClient":
            raise AttributeError(name)
        from iotcad.net.mqtt import MqttClient

        return MqttClient


__all__ = [
    "STOPPED",
    "TOO_MUCH",
    "Broker",
    "Driver",
    "Duration",
    "FilePath",
    "Listen",
    "Many",
    "MqttClient",
    "Polled",
    "Secret",
    "Section",
    "Sink",
    "serve_http",
    "stated_time",
]

STOPPED = "the source has stopped"
MAX_CONNECTIONS = 32  # to one HTTP listener
REQUEST_SECONDS = 20.0  # for a request to arrive whole, or a connection to stay idle


class Sink(Protocol):
    """Where a driver puts what it gets. Any thread may call it. A call waits while the source's queue is full."""

    @property
    def name(self) -> str:
        """The source's name in the config."""

    @property
    def period(self) -> float:
        """Seconds between the rows of the time grid."""

    @property
    def cursor(self) -> Any:
        """The last cursor handed in, also before a restart; None on the first start."""

    @property
    def probing(self) -> bool:
        """Nothing will be stored, and a daemon may be using the same source."""

    @property
    def retrying(self) -> bool:
        """This run follows one that failed."""

    @property
    def detecting(self) -> bool:
        """The node has a model, and scores readings with it."""

    def values(
        self,
        fields: Mapping[str, object],
        *,
        time: float | None = None,
        cursor: Any = None,
        on_commit: Callable[[bool], None] | None = None,
        stamp: object = None,
    ) -> None:
        """Numbers by field, taken at `time` (seconds since 1970) or now. `cursor` is JSON, committed with them.

        `stamp` is the time by the device's own clock. A value that comes again with the same one is dropped.
        """

    def message(
        self,
        payload: bytes,
        *,
        prefix: str = "",
        own_time: bool = False,
        cursor: Any = None,
        on_commit: Callable[[bool], None] | None = None,
    ) -> str | None:
        """A whole message in the source's format; returns why a part of it was rejected, if one was.

        `prefix` goes before each field's name. With `own_time`, a time in the message counts instead of its arrival.
        `on_commit` must be quick, and learns whether the readings are on disk; if not, they wait in memory.
        With STOPPED or TOO_MUCH as the reason, nothing was taken, and the sender may try again.
        """

    def stream(self, chunk: bytes) -> None:
        """Any piece of a stream of lines in the source's format."""

    def reject(self, reason: str, sample: bytes | str = b"") -> None:
        """Count something that could not be used. Keep the reasons few, and put what varies into the sample."""

    def describe(
        self,
        field: str,
        *,
        unit: str | None = None,
        location: str | None = None,
        device: str | None = None,
        role: str | None = None,
    ) -> None:
        """What the driver knows of a field, before its first value. The config overrides it.

        `role` is one of the config's, such as "command". Give it only where the device leaves no doubt.
        If the unit changes, later values are converted to the first one, or else become another sensor.
        """

    def watch(self, field: str, wanted: bool = True) -> bool:
        """Discover a field before its first value, or give it up. Says whether it is a sensor: the config decides."""

    def warn(self, text: str | None) -> None:
        """What the operator should know, to follow "The source NAME". It stands until the next call or run."""

    def is_missing(self, field: str, value: float) -> bool:
        """The config lists this value as "no reading". For a driver that scales values before it hands them in."""

    def is_own_topic(self, topic: str) -> bool:
        """iotcad itself publishes on this MQTT topic."""

    def connected(self) -> None:
        """The source works, though it may have nothing to say yet. Any reading implies this."""

    def catching_up(self) -> AbstractContextManager[None]:
        """Inside, readings of any age are history: stored and trained on, but not scored. Training waits for them."""

    def wait(self, seconds: float = 0) -> bool:
        """Sleep; False as soon as the driver has to stop."""

    def wait_for_log(self) -> bool:
        """Sleep while the log takes no writes and memory fills up, and return whether that happened.

        A driver whose data can be read later calls this before each message, and then loses none of it.
        """

    def every(self, seconds: float | None = None) -> Iterator[None]:
        """Yield now and then at each interval (by default the period), until the driver has to stop."""


class Driver(Section):
    """A driver that keeps a connection, or is pushed to."""

    @abstractmethod
    def run(self, sink: Sink) -> None:
        """Deliver while `sink.wait()` is true, and ask it about once a second. After an exception it is run again."""


class Polled(Driver):
    """A driver that is asked for its readings."""

    interval: Duration | None = Field(None, gt=0)

    @abstractmethod
    def poll(self, sink: Sink) -> None:
        """Read once. After an exception it is asked again, with back-off."""

    def run(self, sink: Sink) -> None:
        for _ in sink.every(self.interval):
            self.poll(sink)


def serve_http(address: Listen, app: Callable[..., Awaitable[None]], sink: Sink) -> None:
    """Serves an ASGI application until the driver has to stop."""

    def settings() -> dict[str, Any]:
        from iotcad.net.connections import LenientProtocol

        invalid = partial(sink.reject, "a request that is not valid HTTP")
        protocol = partial(LenientProtocol, MAX_CONNECTIONS, REQUEST_SECONDS, invalid)
        times = {"timeout_keep_alive": REQUEST_SECONDS, "timeout_graceful_shutdown": None}
        return {"app": app, "http": protocol, **times}

    with closing(HttpServer(listen(address, dual_stack=True), settings)) as server:
        sink.connected()
        while server.is_alive() and sink.wait(1):
            pass
