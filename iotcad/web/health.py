"""The sensors' health and their maintenance: the page and the API routes."""

from datetime import UTC, datetime, tzinfo
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import ConfigDict, Field

from iotcad.detect.health.advice import SHARED_DRIFT
from iotcad.detect.health.records import Advice, Health
from iotcad.errors import IotcadError
from iotcad.store.queries import overview
from iotcad.store.records import health, maintenance, node
from iotcad.store.timeseries import drift
from iotcad.store.timeseries.series import Series
from iotcad.store.writing import requests
from iotcad.store.writing.visits import Directory
from iotcad.web import api, charts, render
from iotcad.web.render import reading
from iotcad.web.schemas import ApiModel, OutcomeJson, Time

PAGE = 12  # sensors, each with a plot

router = APIRouter(prefix=api.router.prefix, responses=api.router.responses, dependencies=api.router.dependencies)
pages = APIRouter(include_in_schema=False)

Words = Annotated[str, Field(max_length=1000)]


class SensorHealthJson(ApiModel):
    sensor: str
    bias: float | None = Field(description="Its readings less what its peers expect. Null where nobody can tell.")
    bias_low: float | None
    bias_high: float | None
    trend: float | None = Field(description="The change of the bias in a day.")
    due: Time | None = Field(description="When the bias will pass the tolerance, or when it did.")
    advice: Advice
    reason: str
    tolerance: float | None
    unit: str | None
    peers: list[str]
    baseline: list[Time] | None = Field(description="The start and the end of the time that it is compared with.")


class WindowJson(ApiModel):
    id: int
    sensor: str
    started_at: Time
    ended_at: Time
    calibrated: bool
    step: float | None = Field(description="How far its readings moved against its peers. Null until it is measured.")
    note: str | None


class VisitJson(ApiModel):
    model_config = ConfigDict(extra="forbid")

    sensors: list[Words] | Words = Field(default=[], description="Names, or patterns with *.")
    device: Words | None = None
    location: Words | None = None
    started_at: datetime = Field(description="UTC unless it has an offset, or `local` is set.")
    ended_at: datetime
    local: bool = Field(default=False, description="For the dashboard: times are in its time zone.")
    calibrated: bool = False
    note: Words | None = None


@router.get("/health", response_model=list[SensorHealthJson])
def list_health(request: Request) -> Any:
    """Each measurement's bias against its peers, its trend, and advice. The worst come first."""
    with reading(request) as db:
        return health.public(db, drift.listed(db))


@router.get("/maintenance", response_model=list[WindowJson])
def list_maintenance(request: Request, sensor: Annotated[str | None, Query(max_length=1000)] = None) -> Any:
    """The maintenance windows, a row for each sensor in one, the earliest first."""
    with reading(request) as db:
        name = None if sensor is None else node.require_sensor(db, sensor).name
        return [window.public() for window in maintenance.windows(db, name)]


@router.post("/maintenance", response_model=OutcomeJson)
def add_maintenance(request: Request, response: Response, wanted: VisitJson) -> Any:
    """Log a window for sensors, a device or a location. The verdicts in it are closed."""
    zone: tzinfo = render.zone_of(request) if wanted.local else UTC
    start, end = (when.replace(tzinfo=when.tzinfo or zone).timestamp() for when in (wanted.started_at, wanted.ended_at))
    names = list(filter(None, [wanted.sensors] if isinstance(wanted.sensors, str) else wanted.sensors))
    with reading(request) as db:
        visit = Directory(db).visit(names, wanted.device, wanted.location, start, end, wanted.calibrated, wanted.note)
    return _submit(request, response, {"add": [visit]})


@router.post("/maintenance/{id}/remove", response_model=OutcomeJson)
def remove_maintenance(request: Request, response: Response, id: int) -> Any:
    """Take a window out of the log. The verdicts that it closed stay closed."""
    with reading(request) as db:
        maintenance.require(db, id)
    return _submit(request, response, {"remove": id})


def _submit(request: Request, response: Response, arguments: dict[str, Any]) -> requests.RequestOutcome:
    try:
        outcome = requests.submit(request.app.state.folder, "maintenance", arguments, api.ANSWER_SECONDS)
    except IotcadError as error:
        raise HTTPException(409, str(error)) from error
    response.status_code = 200 if outcome.done else 202
    return outcome


@pages.get("/health")
def health_page(request: Request, page: Annotated[int, Query(ge=1, le=10**6)] = 1) -> Response:
    with reading(request) as db:
        found = drift.listed(db)
        shown = [
            next(iter(health.current(db, curves=True, only=own.sensor)), own)
            for own in found[(page - 1) * PAGE :][:PAGE]
        ]
        rows = [
            (own, row, _plot(own, row["tolerance"])) for own, row in zip(shown, health.public(db, shown), strict=True)
        ]
        values = {
            "node": overview.liveness(db, request.app.state.folder),
            "counts": {advice: sum(own.advice is advice for own in found) for advice in Advice},
            "assessed_at": health.assessed_at(db),
            "visits": maintenance.latest(db),
        }
    values |= {"rows": rows, "page": page, "pages": -(-len(found) // PAGE), "caveat": SHARED_DRIFT}
    return render.page(request, "health.html", 200, **values)


def _plot(own: Health, tolerance: float | None) -> tuple[charts.Frame, Series] | None:
    if own.curve is None:
        return None
    times, bias, margin = (array[np.isfinite(own.curve.bias)] for array in own.curve)
    series, limits = (
        Series(times, bias, bias - margin, bias + margin),
        charts.levels([-(tolerance or 0), tolerance or 0]),
    )
    return charts.frame_around(times[0], times[-1], [series, limits]), series
