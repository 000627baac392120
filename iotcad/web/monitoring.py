"""/healthz for a supervisor, and /metrics for Prometheus."""

import re
from collections.abc import Iterable, Iterator
from types import SimpleNamespace
from typing import Any

from fastapi import APIRouter, Request, Response
from prometheus_client import Metric, generate_latest
from prometheus_client.process_collector import ProcessCollector

from iotcad.detect.records import Kind
from iotcad.store.db.database import Db
from iotcad.store.queries import overview
from iotcad.store.queries.overview import Overview, State
from iotcad.store.records import health as assessments
from iotcad.store.records import totals, trainings
from iotcad.web import schemas
from iotcad.web.render import reading

HEALTHY = (State.WATCHING, State.LEARNING, State.REPLAYING, State.REPLAYED)
MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

router = APIRouter()

Samples = Iterable[tuple[dict[str, str], float | None]]


@router.get("/healthz", response_model=schemas.HealthJson, responses={503: {"model": schemas.HealthJson}})
@router.head("/healthz", include_in_schema=False)
def health(request: Request, response: Response) -> Any:
    """200 while the daemon's loop advances and its log takes writes, else 503. Incidents do not count."""
    with reading(request) as db:
        state = overview.liveness(db, request.app.state.folder).state
    response.status_code = 200 if state in HEALTHY else 503
    return {"state": state}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(request: Request) -> Response:
    """The node in Prometheus' text format."""
    with reading(request) as db:
        node = overview.take(db, request.app.state.folder)
        families = [*_of_log(db, node), *_of_sensors(node), *_of_health(db), *_of_daemon(node)]
    return Response(generate_latest(SimpleNamespace(collect=lambda: families)), media_type=MEDIA_TYPE)


def _family(name: str, meaning: str, samples: Samples | float | None) -> Metric:
    name = "iotcad_" + re.sub(r"[^a-zA-Z0-9_]", "_", name)
    family = Metric(name.removesuffix("_total"), meaning, "counter" if name.endswith("_total") else "gauge")
    for labels, value in samples if isinstance(samples, Iterable) else [({}, samples)]:
        if value is not None:
            family.add_sample(name, labels, value)
    return family


def _of_log(db: Db, node: Overview) -> Iterator[Metric]:
    kinds = [verdict.incident.kind for verdict in node.open]
    status, last = node.status, trainings.last(db, outcome="ok")
    yield _family("up", "1 while the daemon's loop advances.", node.running)
    yield _family("learning", "1 until the first model serves.", node.state is State.LEARNING)
    yield _family("heartbeat_timestamp_seconds", "When the daemon last reported.", status.time if status else None)
    yield _family("open_incidents", "Incidents that have not ended.", [({"kind": k}, kinds.count(k)) for k in Kind])
    ever = [({"kind": kind}, count) for kind, count in totals.by_kind(db).items()]
    yield _family("verdicts_total", "Verdicts that are or have been of this kind.", ever)
    yield _family("model_generation", "The model that is serving.", status.generation if status else None)
    yield _family("training_timestamp_seconds", "When the last good training began.", last.started_at if last else None)
    yield _family("training_duration_seconds", "How long it took.", last.seconds if last else None)
    yield _family("warnings", "Warnings that `iotcad status` shows.", len(node.warnings))
    yield _family("database_bytes", "The size of the log.", node.database_bytes)


def _of_sensors(node: Overview) -> Iterator[Metric]:
    each = [({"sensor": health.sensor.name}, health) for health in node.sensors]
    yield _family("sensor_value", "Its last reading.", [(labels, it.value) for labels, it in each])
    yield _family("sensor_timestamp_seconds", "When that was.", [(labels, it.time) for labels, it in each])
    yield _family(
        "sensor_faulty", "1 while an SDA names it.", [(labels, it.condition == "faulty") for labels, it in each]
    )
    states = [(labels | {"state": str(it.state)}, 1) for labels, it in each]
    yield _family("sensor_state", "1 for the state that it is in.", states)


def _of_health(db: Db) -> Iterator[Metric]:
    each = [({"sensor": found.sensor}, found) for found in assessments.current(db)]
    for name, figure, meaning in (
        ("sensor_bias", "bias", "Its readings less what its peers expect."),
        ("sensor_bias_low", "bias_low", "The lower end of the interval of its bias."),
        ("sensor_bias_high", "bias_high", "The upper end."),
        ("sensor_bias_trend", "trend", "The change of its bias in a day."),
        ("sensor_due_timestamp_seconds", "due", "When its bias passes its tolerance."),
    ):
        yield _family(name, meaning, [(labels, getattr(found, figure)) for labels, found in each])
    advice = [(labels | {"advice": str(found.advice)}, 1) for labels, found in each]
    yield _family("sensor_advice", "1 for the advice that `iotcad health` gives.", advice)


def _of_daemon(node: Overview) -> Iterator[Metric]:
    sources = node.sources()
    yield _family("source_up", "1 while it is connected.", [({"source": it.name}, it.state == "up") for it in sources])
    if not (node.running and node.status):
        return
    counted = [({"source": it.name, "what": what}, n) for it in sources for what, n in it.counters.items()]
    yield _family("source_events_total", "Its readings, rejects and restarts.", counted)
    yield _family(
        "events_total", "What the daemon has counted.", [({"what": k}, n) for k, n in node.status.counters.items()]
    )
    for name, value in node.status.gauges.items():
        yield _family(name, "Measured by the daemon over its recent rows.", value)
    yield from ProcessCollector(pid=lambda: node.pid or 0, registry=None).collect()
