"""The JSON API."""

import math
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.security import HTTPBearer

from iotcad.detect.records import Kind
from iotcad.errors import IotcadError, UsageError
from iotcad.store.db import database
from iotcad.store.queries import overview
from iotcad.store.records import clusters, coverage, node, trainings, verdicts
from iotcad.store.times import EARLIEST, LATEST, iso
from iotcad.store.timeseries import readings, series
from iotcad.store.writing import requests
from iotcad.web import schemas
from iotcad.web.render import reading

MAX_RECORDS = 1000
MAX_READINGS = 10_000
ANSWER_SECONDS = 5.0  # to wait for the daemon's answer

router = APIRouter(
    prefix="/api/v1",
    responses={"4XX": {"model": schemas.ProblemJson}},
    dependencies=[Depends(HTTPBearer(auto_error=False, description="Needed where web.token is set."))],
)

Since = Annotated[datetime | None, Query(description="ISO 8601; UTC unless it has an offset. Inclusive.")]
Name = Annotated[str, Query(max_length=1000, description="A sensor's name.")]
Records = Annotated[int, Query(ge=1, le=MAX_RECORDS)]
Rows = Annotated[int, Query(ge=1, le=MAX_READINGS)]


def _range(since: datetime | None, until: datetime | None) -> tuple[float, float]:
    start, end = (
        default if when is None else min(max(when.replace(tzinfo=when.tzinfo or UTC).timestamp(), EARLIEST), LATEST)
        for when, default in ((since, EARLIEST), (until, LATEST))
    )
    if start > end:
        raise UsageError("since is later than until")
    return start, end


def _paged(rows: list[dict[str, Any]], limit: int, key: str, sensor: str) -> dict[str, Any]:
    return {"sensor": sensor, key: rows[:limit], "next": rows[limit]["time"] if len(rows) > limit else None}


@router.get("/status", response_model=schemas.StatusJson)
def get_status(request: Request) -> Any:
    """The node's state, its open incidents, and the health of each source and sensor."""
    with reading(request) as db:
        return overview.take(db, request.app.state.folder).public()


@router.get("/verdicts", response_model=list[schemas.VerdictJson])
def list_verdicts(
    request: Request,
    only_open: Annotated[bool, Query(alias="open")] = False,
    kind: Kind | None = None,
    sensor: Annotated[str | None, Query(max_length=1000)] = None,
    since: Since = None,
    until: Since = None,
    before: Annotated[int | None, Query(ge=0, le=verdicts.MAX_ID, description="An id, for the next page.")] = None,
    limit: Records = 100,
) -> Any:
    """Verdicts, newest first."""
    start, end = _range(since, until)
    with reading(request) as db:
        found = verdicts.find(
            db, since=start, until=end, kind=kind, sensor=sensor, only_open=only_open, before=before, limit=limit
        )
    return [verdict.public() for verdict in found]


@router.get("/verdicts/{id}", response_model=schemas.VerdictJson)
def get_verdict(request: Request, id: int) -> Any:
    """One verdict."""
    with reading(request) as db:
        return verdicts.require(db, id).public()


@router.post("/verdicts/{id}/label", response_model=schemas.OutcomeJson)
def label_verdict(request: Request, response: Response, id: int, wanted: schemas.JudgementJson) -> Any:
    """Record the operator's label. A false alarm returns to the training data; the others stay out of it."""
    get_verdict(request, id)
    return _submit(request, response, "label", {"id": id, **wanted.model_dump()})


@router.post("/verdicts/label", response_model=schemas.OutcomeJson)
def label_verdicts(request: Request, response: Response, wanted: schemas.JudgementsJson) -> Any:
    """Give several verdicts one label. If one of them does not exist, none is labelled."""
    with reading(request) as db:
        for number in wanted.ids:
            verdicts.require(db, number)
    return _submit(request, response, "label", wanted.model_dump())


@router.post("/verdicts/{id}/accept", response_model=schemas.OutcomeJson)
def accept_verdict(request: Request, response: Response, id: int) -> Any:
    """End an open incident, and take what its sensors read now as normal. A dropout or a stuck sensor is refused."""
    get_verdict(request, id)
    return _submit(request, response, "accept", {"id": id})


@router.post("/retrain", response_model=schemas.OutcomeJson)
def retrain(request: Request, response: Response, wanted: schemas.RetrainJson) -> Any:
    """Ask for a partial or a full retrain."""
    return _submit(request, response, "retrain", wanted.model_dump())


@router.post("/mute", response_model=schemas.OutcomeJson)
def mute_sensor(request: Request, response: Response, wanted: schemas.MuteJson) -> Any:
    """Hold back a sensor's alerts for a time. Its verdicts are logged all the same."""
    with reading(request) as db:
        node.require_sensor(db, wanted.sensor)
    until = wanted.seconds and round(time.time() + wanted.seconds)
    return _submit(request, response, "mute", {"sensors": [wanted.sensor], "until": until})


def _submit(request: Request, response: Response, action: str, arguments: dict[str, Any]) -> requests.RequestOutcome:
    try:
        outcome = requests.submit(request.app.state.folder, action, arguments, ANSWER_SECONDS)
    except IotcadError as error:
        raise HTTPException(409, str(error)) from error
    response.status_code = 200 if outcome.done else 202
    return outcome


@router.get("/sensors", response_model=list[schemas.SensorJson])
def list_sensors(request: Request) -> Any:
    """Each watched sensor's state and last reading."""
    with reading(request) as db:
        return [health.public() for health in overview.take(db, request.app.state.folder).sensors]


def _each_reading(db: database.Db, sensor: str, start: float, end: float, piece: int) -> Iterator[dict[str, Any]]:
    for times, values in readings.scan(db, sensor, start, end, piece):
        yield from (
            {"time": iso(at), "value": value} for at, value in zip(times.tolist(), values.tolist(), strict=True)
        )


@router.get("/readings", response_model=schemas.ReadingsJson)
def list_readings(request: Request, sensor: Name, since: Since = None, until: Since = None, limit: Rows = 1000) -> Any:
    """A sensor's readings, oldest first."""
    with reading(request) as db:
        node.require_sensor(db, sensor)
        rows = list(islice(_each_reading(db, sensor, *_range(since, until), limit + 1), limit + 1))
    return _paged(rows, limit, "readings", sensor)


@router.get("/estimates", response_model=schemas.EstimatesJson)
def list_estimates(request: Request, sensor: Name, since: Since = None, until: Since = None, limit: Rows = 1000) -> Any:
    """What a sensor should have read during its incidents, and the band that would have been ordinary."""
    with reading(request) as db:
        node.require_sensor(db, sensor)
        found = series.estimates(db, sensor, *_range(since, until), limit + 1)
    rows = [
        {
            "time": iso(at),
            "value": value,
            "low": None if math.isnan(low) else low,
            "high": None if math.isnan(high) else high,
        }
        for at, value, low, high in zip(found.times, found.values, found.low, found.high, strict=True)
    ]
    return _paged(rows, limit, "estimates", sensor)


@router.get("/clusters", response_model=list[schemas.ClusterJson])
def list_clusters(request: Request) -> Any:
    """Which sensors change together in the model that is serving."""
    with reading(request) as db:
        return [clusters.public(cluster) for cluster in clusters.current(db)]


@router.get("/coverage", response_model=list[schemas.CoverageJson])
def list_coverage(request: Request) -> Any:
    """For each watched sensor, its peers and the smallest lasting offset that would be found."""
    with reading(request) as db:
        return coverage.current(db)


@router.get("/trainings", response_model=list[schemas.TrainingJson])
def list_trainings(request: Request, limit: Records = 100) -> Any:
    """Trainings, newest first."""
    with reading(request) as db:
        return [training.public() for training in trainings.recent(db, limit)]
