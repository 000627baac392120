"""The messages between nodes and their hub: JSON on TOPIC/VERSION/up/NODE and TOPIC/VERSION/down/NODE.

The broker need not keep anything: the hub asks again for what it lacks, and a node answers from its log.
The `type` strings and the aliases are fixed by version 1 of the format.
"""

import json
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter

from iotcad.config.hub import MAX_WINDOW
from iotcad.detect.records import Kind
from iotcad.fleet.hub.gate import SensorGate
from iotcad.store.records.verdicts import MAX_CATEGORY, Label
from iotcad.store.times import EARLIEST, LATEST

VERSION = "1"
EVERYONE = "*"  # in place of a node's name
MAX_BYTES = 2_000_000  # of one message
MAX_SENSORS = 500  # in a model, and in one node's upload
MAX_BATCH = 500  # moments or verdicts in one message
MAX_TEXT = 1000  # characters
MAX_LISTED = 20  # names or warnings
HEALTH_EVERY = 60.0  # seconds between reports of a health that has not changed
RETRY = 5.0  # seconds until a question that got no answer is asked again

Moment = Annotated[int, Field(ge=0, lt=2**48)]
Number = Annotated[int, Field(ge=0, lt=2**62)]
Time = Annotated[float, Field(ge=EARLIEST, le=LATEST)]
Text = Annotated[str, Field(max_length=MAX_TEXT)]
Texts = Annotated[list[Text], Field(max_length=MAX_LISTED)]


class HubMessage(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, populate_by_name=True)


class Condition(HubMessage):
    state: Text
    model: Number | None
    sensors: Number
    open: Number
    warnings: Texts


class HealthReport(HubMessage):
    type: Literal["health"] = "health"
    time: Time
    condition: Condition
    settings: Text | None = Field(validation_alias="orders", serialization_alias="orders")  # the id of those in force
    closed: Moment | None  # the newest moment that it can count


class Offline(HubMessage):
    """The broker sends it as the will of a node whose connection broke."""

    type: Literal["gone"] = "gone"


class Counts(HubMessage):
    """Of abnormal sensors, in consecutive moments; null for a moment without readings."""

    type: Literal["counts"] = "counts"
    first: Moment
    counts: list[Annotated[int, Field(ge=0, le=MAX_SENSORS)] | None] = Field(max_length=MAX_BATCH)


class MomentReadings(HubMessage):
    type: Literal["readings"] = "readings"
    moment: Moment
    rows: dict[Text, Annotated[list[float | None], Field(max_length=MAX_WINDOW)]] = Field(max_length=MAX_SENSORS)


class NodeVerdict(HubMessage):
    id: Number
    kind: Kind
    fault: Text | None
    sensors: Texts
    started_at: Time
    detected_at: Time
    ended_at: Time | None
    explanation: Text
    label: Label | None
    category: Annotated[str, Field(max_length=MAX_CATEGORY)] | None


class VerdictBatch(HubMessage):
    type: Literal["verdicts"] = "verdicts"
    batch: Number
    verdicts: list[NodeVerdict] = Field(max_length=MAX_BATCH)


class HealthRequest(HubMessage):
    type: Literal["roll call"] = "roll call"


class GateSettings(HubMessage):
    type: Literal["orders"] = "orders"
    id: Text
    period: float = Field(ge=0.01, le=86400)
    window: int = Field(ge=2, le=MAX_WINDOW)
    # Empty until the hub has a model.
    gates: dict[Text, SensorGate] = Field(
        max_length=MAX_SENSORS, validation_alias="judges", serialization_alias="judges"
    )


class Recount(HubMessage):
    type: Literal["recount"] = "recount"
    first: Moment
    last: Moment


class Upload(HubMessage):
    type: Literal["upload"] = "upload"
    moments: list[Moment] = Field(max_length=MAX_BATCH)


class VerdictsAck(HubMessage):
    """Answers VerdictBatch. The hub has none above `newest`, and none below `since` that is still open."""

    type: Literal["filed"] = "filed"
    batch: Number
    since: Number
    newest: Number


Up = HealthReport | Offline | Counts | MomentReadings | VerdictBatch
Down = HealthRequest | GateSettings | Recount | Upload | VerdictsAck


def encode(message: HubMessage) -> str:
    """Counts are nearly all that is sent in calm times, so they go as a bare [first, count, ...]."""
    if isinstance(message, Counts):
        return json.dumps([message.first, *message.counts], separators=(",", ":"))
    return message.model_dump_json(by_alias=True)


def _expand_counts(given: Any) -> Any:
    return {"type": "counts", "first": given[0], "counts": given[1:]} if isinstance(given, list) and given else given


UP: TypeAdapter[Up] = TypeAdapter(Annotated[Up, Field(discriminator="type"), BeforeValidator(_expand_counts)])
DOWN: TypeAdapter[Down] = TypeAdapter(Annotated[Down, Field(discriminator="type")])
