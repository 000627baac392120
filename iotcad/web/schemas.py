"""What the JSON API takes and gives. Fields may be added; none is renamed or removed."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from iotcad.detect.records import Kind
from iotcad.store.queries.overview import State
from iotcad.store.queries.sensor_states import SensorState
from iotcad.store.records.coverage import Judged
from iotcad.store.records.verdicts import MAX_CATEGORY, Label

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]


class Problem(BaseModel):
    detail: str


class Verdict(BaseModel):
    id: int
    kind: Kind
    sensors: list[str] = Field(description="The faulty sensor, or those that saw the event.")
    cluster: int | None
    fault: str | None
    started_at: Time
    detected_at: Time
    ended_at: Time | None = Field(description="Null while it is open.")
    ending: str | None
    score: float = Field(description="1 is the limit.")
    explanation: str
    model: int | None
    votes: dict[str, float] = Field(description="Each sensor that was asked, and its own score.")
    label: Label | None
    category: str | None
    labelled_at: Time | None


class Sensor(BaseModel):
    sensor: str
    state: SensorState
    condition: str = Field(description="The state, but ok if judged, faulty in a dropout, and no data if never heard.")
    time: Time | None = Field(description="Of its last reading.")
    value: float | None
    unit: str | None
    location: str | None
    source: str | None
    cluster: int | None
    alone: bool
    incident: int | None = Field(description="The open verdict that names it.")
    muted_until: Time | None


class Reading(BaseModel):
    time: Time
    value: float


class Readings(BaseModel):
    sensor: str
    readings: list[Reading]
    next: Time | None = Field(description="The `since` of the next page, if there is one.")


class Estimate(Reading):
    low: float | None
    high: float | None


class Estimates(BaseModel):
    sensor: str
    estimates: list[Estimate]
    next: Time | None = Field(description="The `since` of the next page, if there is one.")


class Cluster(BaseModel):
    cluster: int
    sensors: list[str]
    alone: bool
    intra: float | None = Field(description="Mean distance within it: 0 is identical, 1 is chance.")
    inter: float | None = Field(description="Mean distance to all other sensors.")


class Coverage(BaseModel):
    sensor: str
    judged: Judged
    peers: list[str] = Field(description="The sensors that can vouch for it, the most useful first.")
    smallest_offset: float | None = Field(description="The smallest lasting offset that would be found, in `unit`.")
    skill: float | None = Field(description="R² of its estimate on rows that were not trained on; 1 is exact.")
    unit: str | None


class Training(BaseModel):
    id: int
    started_at: Time
    kind: str
    trigger: str
    outcome: str
    seconds: float | None
    model: int | None
    detail: str
    report: dict[str, float]


class Source(BaseModel):
    name: str
    driver: str
    state: str
    detail: str
    last_reading: Time | None
    counters: dict[str, int]


class Learning(BaseModel):
    rows: int
    needed: int
    seconds_left: float | None


class Progress(BaseModel):
    kind: str
    fraction: float
    stage: str


class Planned(BaseModel):
    time: Time
    kind: str
    trigger: str


class Gap(BaseModel):
    started_at: Time
    ended_at: Time
    cause: str


class Status(BaseModel):
    state: State
    running: bool
    summary: str
    pid: int | None
    heartbeat: Time | None
    started_at: Time | None
    simulated: bool
    period: float | None
    model: int | None
    learning: Learning | None
    training: Progress | None
    next_training: Planned | None
    last_training: Training | None
    open: list[Verdict]
    sources: list[Source]
    sensors: list[Sensor]
    counters: dict[str, int]
    gaps: list[Gap]
    warnings: list[str]
    database_bytes: int


class Health(BaseModel):
    state: State


class Judgement(BaseModel):
    model_config = ConfigDict(extra="forbid")

    label: Label | None = Field(description="Null takes the label back.")
    category: str | None = Field(None, max_length=MAX_CATEGORY, description='Such as "fire". Left out, it stays.')


class Mute(BaseModel):
    model_config = ConfigDict(extra="forbid")

    sensor: str = Field(max_length=1000)
    seconds: float | None = Field(gt=0, le=366 * 86400, description="Null ends the muting.")


class Retrain(BaseModel):
    model_config = ConfigDict(extra="forbid")

    full: bool = False


class Outcome(BaseModel):
    done: bool = Field(description="False, with status 202, if the request still waits for the daemon.")
    message: str
