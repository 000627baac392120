"""The messages between nodes and their hub: JSON on TOPIC/VERSION/up/NODE and TOPIC/VERSION/down/NODE.

The broker is trusted to keep nothing. The hub knows what it lacks and asks again, and a node answers from its log.
"""

import json
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter

from iotcad.config.hub import MAX_WINDOW
from iotcad.detect.records import Kind
from iotcad.fleet.hub.gate import Judge
from iotcad.store.times import EARLIEST, LATEST
from iotcad.store.verdicts import MAX_CATEGORY, Label

VERSION = "1"
EVERYONE = "*"  # in place of a node's name
MAX_BYTES = 2_000_000  # of one message
MAX_SENSORS = 500  # in a model, and in one node's upload
MAX_BATCH = 500  # moments or verdicts in one message
MAX_TEXT = 1000  # characters
MAX_LISTED = 20  # names or warnings
BEAT = 60.0  # seconds between reports of a health that has not changed
RETRY = 5.0  # seconds until a question that got no answer is asked again

Moment = Annotated[int, Field(ge=0, lt=2**48)]
Number = Annotated[int, Field(ge=0, lt=2**62)]
Time = Annotated[float, Field(ge=EARLIEST, le=LATEST)]
Text = Annotated[str, Field(max_length=MAX_TEXT)]
Texts = Annotated[list[Text], Field(max_length=MAX_LISTED)]


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Condition(Message):
    state: Text
    model: Number | None
    sensors: Number
    open: Number
    warnings: Texts


class Health(Message):
    type: Literal["health"] = "health"
    time: Time
    condition: Condition
    orders: Text | None  # the id of those in force
    closed: Moment | None  # the newest moment that it can count


class Gone(Message):
    """The broker sends it for a node that did not say goodbye."""

    type: Literal["gone"] = "gone"


class Counts(Message):
    """Of abnormal sensors, in consecutive moments; null for a moment without readings."""

    type: Literal["counts"] = "counts"
    first: Moment
    counts: list[Annotated[int, Field(ge=0, le=MAX_SENSORS)] | None] = Field(max_length=MAX_BATCH)


class Readings(Message):
    type: Literal["readings"] = "readings"
    moment: Moment
    rows: dict[Text, Annotated[list[float | None], Field(max_length=MAX_WINDOW)]] = Field(max_length=MAX_SENSORS)


class Verdict(Message):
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


class Verdicts(Message):
    type: Literal["verdicts"] = "verdicts"
    batch: Number
    verdicts: list[Verdict] = Field(max_length=MAX_BATCH)


class RollCall(Message):
    type: Literal["roll call"] = "roll call"


class Orders(Message):
    type: Literal["orders"] = "orders"
    id: Text
    period: float = Field(ge=0.01, le=86400)
    window: int = Field(ge=2, le=MAX_WINDOW)
    judges: dict[Text, Judge] = Field(max_length=MAX_SENSORS)  # none until the hub has a model


class Recount(Message):
    type: Literal["recount"] = "recount"
    first: Moment
    last: Moment


class Upload(Message):
    type: Literal["upload"] = "upload"
    moments: list[Moment] = Field(max_length=MAX_BATCH)


class Filed(Message):
    """Answers Verdicts. The hub has none above `newest`, and none below `since` that is still open."""

    type: Literal["filed"] = "filed"
    batch: Number
    since: Number
    newest: Number


Up = Health | Gone | Counts | Readings | Verdicts
Down = RollCall | Orders | Recount | Upload | Filed


def encode(message: Message) -> str:
    """Counts are nearly all that is sent in calm times, so they go as a bare [first, count, ...]."""
    if isinstance(message, Counts):
        return json.dumps([message.first, *message.counts], separators=(",", ":"))
    return message.model_dump_json()


def _spelled_out(given: Any) -> Any:
    return {"type": "counts", "first": given[0], "counts": given[1:]} if isinstance(given, list) and given else given


UP: TypeAdapter[Up] = TypeAdapter(Annotated[Up, Field(discriminator="type"), BeforeValidator(_spelled_out)])
DOWN: TypeAdapter[Down] = TypeAdapter(Annotated[Down, Field(discriminator="type")])
