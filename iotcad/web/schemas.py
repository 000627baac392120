"""What the JSON API takes and gives. Fields may be added; none is renamed or removed."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from iotcad.detect.records import Kind, Role
from iotcad.store.queries.overview import State
from iotcad.store.queries.sensor_states import SensorState
from iotcad.store.records.coverage import Judged
from iotcad.store.records.verdicts import MAX_CATEGORY, Label

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]


class ApiModel(BaseModel):
    """The OpenAPI document names each subclass without the suffix `Json`, which tells it from the record it shows."""

    def __init_subclass__(cls) -> None:
        cls.__name__ = cls.__qualname__ = cls.__name__.removesuffix("Json")


class ProblemJson(ApiModel):
    detail: str


class VerdictJson(ApiModel):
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
    votes: dict[str, float] = Field(description="Each sensor that voted, and its own score.")
    label: Label | None
    category: str | None
    labelled_at: Time | None
    confidence: float | None = Field(description="Of an SDA: the share of such verdicts that are right, from 0 to 1.")


class SensorJson(ApiModel):
    sensor: str
    state: SensorState
    detail: str | None = Field(description="More about the state, such as `25 of 360 rows` while it is learning.")
    condition: str = Field(
        description="A coarser state: ok if normal or not checked, faulty also in a dropout, no data before a reading."
    )
    time: Time | None = Field(description="Of its last reading.")
    value: float | None
    unit: str | None
    location: str | None
    source: str | None
    cluster: int | None
    alone: bool
    incident: int | None = Field(description="The open verdict that names it.")
    muted_until: Time | None
    role: Role
    role_given: bool = Field(description="The config gives the role; otherwise it is inferred.")
    valid_when: str | None = Field(description="The sensor that reads above 0 while this one's equipment runs.")


class ReadingJson(ApiModel):
    time: Time
    value: float


class ReadingsJson(ApiModel):
    sensor: str
    readings: list[ReadingJson]
    next: Time | None = Field(description="The `since` of the next page, if there is one.")


class EstimateJson(ReadingJson):
    low: float | None
    high: float | None


class EstimatesJson(ApiModel):
    sensor: str
    estimates: list[EstimateJson]
    next: Time | None = Field(description="The `since` of the next page, if there is one.")


class ClusterJson(ApiModel):
    cluster: int
    sensors: list[str]
    alone: bool
    intra: float | None = Field(description="Mean distance within it: 0 is identical, 1 is chance.")
    inter: float | None = Field(description="Mean distance to all other sensors.")


class CoverageJson(ApiModel):
    sensor: str
    judged: Judged
    peers: list[str] = Field(description="The sensors from which it is estimated, the most useful first.")
    smallest_offset: float | None = Field(description="The smallest lasting offset that would be found, in `unit`.")
    skill: float | None = Field(description="R² of its estimate on rows that were not trained on; 1 is exact.")
    unit: str | None


class TrainingJson(ApiModel):
    id: int
    started_at: Time
    kind: str
    trigger: str
    outcome: str
    seconds: float | None
    model: int | None
    detail: str
    report: dict[str, float]


class SourceJson(ApiModel):
    name: str
    driver: str
    state: str
    detail: str
    last_reading: Time | None
    counters: dict[str, int]


class LearningJson(ApiModel):
    rows: int
    needed: int
    seconds_left: float | None


class ProgressJson(ApiModel):
    kind: str
    fraction: float
    stage: str


class PlannedJson(ApiModel):
    time: Time
    kind: str
    trigger: str


class GapJson(ApiModel):
    started_at: Time
    ended_at: Time
    cause: str


class StatusJson(ApiModel):
    state: State
    running: bool
    summary: str
    pid: int | None
    heartbeat: Time | None
    started_at: Time | None
    simulated: bool
    period: float | None
    model: int | None
    learning: LearningJson | None
    training: ProgressJson | None
    next_training: PlannedJson | None
    last_training: TrainingJson | None
    open: list[VerdictJson]
    sources: list[SourceJson]
    sensors: list[SensorJson]
    counters: dict[str, int]
    gaps: list[GapJson]
    warnings: list[str]
    database_bytes: int


class HealthJson(ApiModel):
    state: State


class JudgementJson(ApiModel):
    model_config = ConfigDict(extra="forbid")

    label: Label | None = Field(description="Null takes the label back.")
    category: str | None = Field(None, max_length=MAX_CATEGORY, description='Such as "fire". Left out, it stays.')


class JudgementsJson(JudgementJson):
    ids: list[int] = Field(min_length=1, max_length=1000, description="The verdicts.")


class MuteJson(ApiModel):
    model_config = ConfigDict(extra="forbid")

    sensor: str = Field(max_length=1000)
    seconds: float | None = Field(gt=0, le=366 * 86400, description="Null ends the muting.")


class RetrainJson(ApiModel):
    model_config = ConfigDict(extra="forbid")

    full: bool = False


class OutcomeJson(ApiModel):
    done: bool = Field(description="False, with status 202, if the request still waits for the daemon.")
    message: str
