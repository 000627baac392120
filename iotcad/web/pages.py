"""The dashboard's pages."""

import mimetypes
import time
from collections import Counter
from itertools import groupby, islice
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response

from iotcad.detect.records import Fault, Kind
from iotcad.errors import UsageError
from iotcad.store.db.database import Db
from iotcad.store.queries import overview
from iotcad.store.queries.overview import SensorHealth
from iotcad.store.queries.sensor_states import SensorState
from iotcad.store.records import acceptance, clusters, coverage, maintenance, node, trainings, verdicts
from iotcad.store.records import health as assessments
from iotcad.store.times import EARLIEST
from iotcad.store.timeseries import readings
from iotcad.web import evidence, filters, pictures, render, sorting, titles
from iotcad.web.charts import Frame
from iotcad.web.filters import Moment, Words, has_words
from iotcad.web.render import reading

PAGE = 50  # rows of a list
CARDS = 2  # open incidents that get a chart on the first screen
FINDINGS = 6  # verdicts that get a chart on the first screen of a replay
RANKED = 2000  # of the newest verdicts, among which those are chosen
RECENT = 6
CELLS = 1000  # sensors drawn on the first screen; of more, only those in trouble are
MARKS = 300  # incidents drawn on a timeline
RANGES = {"10 min": 600, "1 h": 3600, "6 h": 21600, "24 h": 86400, "7 d": 604800, "30 d": 2592000, "1 y": 31536000}
IMMUTABLE = {"cache-control": "private, max-age=31536000, immutable"}  # the address changes when the content does

router = APIRouter(include_in_schema=False)

Page = Annotated[int, Query(ge=1, le=10**6)]


def _liveness(db: Db, request: Request) -> overview.Liveness:
    return overview.liveness(db, request.app.state.folder)


def _room(it: SensorHealth) -> tuple[bool, str]:
    return not it.sensor.location, it.sensor.location or ""


def _drawn(sensors: list[SensorHealth]) -> list[SensorHealth]:
    if len(sensors) <= CELLS:
        return sensors
    unusual = (health for health in sensors if not (health.state.is_normal or health.state.is_excused))
    troubled = (health for health in unusual if health.state is not SensorState.LEARNING)
    return sorted(troubled, key=lambda it: list(SensorState).index(it.state))[:CELLS]


def _groups(sensors: list[SensorHealth]) -> list[tuple[str, list[SensorHealth]]]:
    """Sensors by room if most have one; else by cluster, and before there are any, by source."""
    if 2 * sum(bool(it.sensor.location) for it in sensors) > len(sensors):
        rooms = groupby(sorted(sensors, key=_room), lambda it: it.sensor.location or "No room")
        return [(room, list(members)) for room, members in rooms]
    groups: dict[tuple[int, int, str], list[SensorHealth]] = {}
    for it in sensors:
        clustered = (1, 0, "In no cluster") if it.alone else (0, it.cluster or 0, f"Cluster {it.cluster}")
        groups.setdefault((2, 0, it.source or "Not clustered") if it.cluster is None else clustered, []).append(it)
    return [(key[2], members) for key, members in sorted(groups.items())]


def _by_urgency(found: list[verdicts.Verdict]) -> list[verdicts.Verdict]:
    """The first of each kind leads, events first, so that a run of one kind cannot hide another."""
    ranked = sorted(found, key=lambda verdict: list(Kind).index(verdict.corrected.kind))
    leaders = {verdict.corrected.kind: verdict.incident.id for verdict in reversed(ranked)}
    return sorted(ranked, key=lambda verdict: verdict.incident.id not in leaders.values())


def _findings(db: Db) -> list[verdicts.Verdict]:
    """What a replay found: the strongest verdicts of each kind, with no sensor twice while there are others."""
    found = [verdict for verdict in verdicts.find(db, limit=RANKED) if not verdict.is_false_alarm]
    found.sort(key=lambda verdict: (verdict.incident.fault is Fault.DROPOUT, -verdict.incident.score))
    strongest = {verdict.incident.sensors[:1]: verdict.incident.id for verdict in reversed(found)}
    found.sort(key=lambda verdict: verdict.incident.id != strongest[verdict.incident.sensors[:1]])
    places, ranks = Counter[Kind](), {}
    for verdict in found:
        places[verdict.corrected.kind] += 1
        ranks[verdict.incident.id] = places[verdict.corrected.kind], list(Kind).index(verdict.corrected.kind)
    return sorted(found, key=lambda verdict: ranks[verdict.incident.id])


@router.get("/")
def now(request: Request) -> Response:
    with reading(request) as db:
        seen = overview.take(db, request.app.state.folder)
        urgent = _by_urgency([verdict for verdict in seen.open if not verdict.is_false_alarm])
        replayed = seen.state is overview.State.REPLAYED
        headline = _findings(db) if replayed else urgent
        drawn = headline[: FINDINGS if replayed else CARDS]
        cards = [(verdict, evidence.preview(db, verdict.incident, seen.now, seen.period)) for verdict in drawn]
        first = min(readings.first_time(db) or seen.now, seen.now - 60)
        since = first if not seen.pid else max(first, seen.now - 86400)
        lately = verdicts.find(db, since=since, limit=MARKS)
        ended = [it for it in verdicts.find(db, limit=RECENT + len(seen.open)) if it.incident.ended_at is not None]
        return render.page(
            request,
            "now.html",
            node=seen,
            cards=cards,
            urgent=urgent,
            more=[verdict for verdict in urgent if verdict not in drawn][:RECENT],
            kinds=verdicts.corrected_counts(db, only_open=not replayed, false_alarms=False),
            faulty=len({name for it in urgent if it.corrected.kind is Kind.SDA for name in it.incident.sensors}),
            locations=titles.locations(db),
            states=Counter(health.state for health in seen.sensors),
            groups=_groups(_drawn(seen.sensors)),
            timeline=Frame(
                since if len(lately) < MARKS else min(lately[-1].incident.started_at, seen.now - 60), seen.now
            ),
            counted_over=seen.now - since,
            lately=[verdict.corrected for verdict in lately if not verdict.is_false_alarm],
            started=verdicts.corrected_counts(db, since=since, false_alarms=False).total(),
            ended=ended[:RECENT],
        )


@router.get("/incidents")
def incidents(
    request: Request,
    wanted: Annotated[filters.Incidents, Depends()],
    before: Annotated[int | None, Query(ge=0, le=verdicts.MAX_ID)] = None,
) -> Response:
    with reading(request) as db:
        refused = wanted.days.reversed
        found = [] if refused else list(islice(wanted.find(db, before), PAGE + 1))
        values: dict[str, Any] = {"shown": found[:PAGE], "older": len(found) > PAGE, "status": 422 if refused else 200}
        values |= {"counts": Counter() if refused else wanted.counts(db), "locations": titles.locations(db)}
        return render.page(
            request, "incidents.html", node=_liveness(db, request), wanted=wanted, before=before, **values
        )


@router.get("/incidents/{number}")
def incident(request: Request, number: int, whole: bool = False) -> Response:
    with reading(request) as db:
        verdict, liveness = verdicts.require(db, number), _liveness(db, request)
        chart, related, unseen = evidence.for_incident(db, verdict.incident, liveness.now, liveness.period, whole)
        values: dict[str, Any] = {"verdict": verdict, "chart": chart, "related": related, "unseen": unseen}
        values |= {"whole": whole, "long": evidence.is_long(verdict.incident, liveness.now, liveness.period)}
        values |= {"locations": titles.locations(db)}
        values |= {"obstacle": acceptance.obstacle(verdict.incident), "muted": node.muted(db, time.time())}
        return render.page(request, "incident.html", node=liveness, categories=verdicts.categories(db), **values)


@router.get("/sensors")
def sensors(
    request: Request, q: Words = "", by: Literal["room"] | None = None, sort: Words = "", page: Page = 1
) -> Response:
    with reading(request) as db:
        seen = overview.take(db, request.app.state.folder)
        found = [
            it
            for it in seen.sensors
            if has_words(q, (it.sensor.name, it.sensor.location, it.source, it.state, it.condition, it.role))
        ]
        found.sort(key=_room if by else lambda it: list(SensorState).index(it.state))
        found = sorting.by_column(found, sort, sorting.SENSOR_COLUMNS)
        rows = [
            (it, evidence.sparkline(db, it.sensor, seen.now, seen.period)) for it in found[(page - 1) * PAGE :][:PAGE]
        ]
    values: dict[str, Any] = {"rows": rows, "page": page, "pages": -(-len(found) // PAGE), "found": len(found)}
    return render.page(request, "sensors.html", node=seen, q=q, by=None if sort else by, sort=sort, **values)


@router.get("/coverage")
def covered(request: Request, q: Words = "", sort: Words = "", page: Page = 1) -> Response:
    with reading(request) as db:
        liveness, everyone = _liveness(db, request), coverage.current(db)
        found = sorting.by_column(filters.covered(db, q), sort, sorting.COVERAGE_COLUMNS)
    values: dict[str, Any] = {"rows": found[(page - 1) * PAGE :][:PAGE], "page": page, "pages": -(-len(found) // PAGE)}
    counts = Counter(row["judged"] for row in everyone)
    return render.page(
        request, "coverage.html", node=liveness, q=q, sort=sort, found=len(found), counts=counts, **values
    )


@router.get("/sensor")
def sensor(
    request: Request,
    name: Words,
    days: Annotated[filters.Days, Depends()],
    last: Annotated[float | None, Query(gt=0, le=100 * RANGES["1 y"])] = None,
    start: Moment = None,
    end: Moment = None,
    with_peers: Annotated[bool, Query(alias="peers")] = False,
) -> Response:
    """The name is a parameter because it may hold slashes and dots."""
    with reading(request) as db:
        known, liveness = node.require_sensor(db, name), _liveness(db, request)
        its_peers = filter(None, (node.sensor(db, peer) for peer in coverage.peers(db, name).get(name, ())))
        health, *peers = overview.sensor_health(db, liveness, verdicts.find(db, only_open=True), [known, *its_peers])
        if (days.since or days.until) and not days.reversed:
            start, end = days.seconds()
        length = last or next(
            (seconds for seconds in RANGES.values() if seconds >= 360 * liveness.period), RANGES["1 y"]
        )
        until = liveness.now if end is None else end
        since = max(until - length, EARLIEST) if start is None else start
        if since >= until and not days.since:
            raise UsageError("the range must end after it starts")
        until = until if since < until else since + length  # the first day lies after the last reading
        within = verdicts.find(db, sensor=name, since=since, until=until, limit=MARKS)
        marked = [verdict.corrected for verdict in within if not verdict.is_false_alarm]
        chart = evidence.for_sensor(db, request.app.state.folder, liveness, known, since, until, marked)
        return render.page(
            request,
            "sensor.html",
            status=422 if days.reversed else 200,
            node=liveness,
            health=health,
            peers=peers,
            covered=next(iter(coverage.advised(db, name)), None),
            days=days,
            chart=evidence.beside(db, chart, [peer.sensor for peer in peers]) if with_peers else chart,
            with_peers=with_peers,
            locations=titles.locations(db),
            ranges=RANGES,
            length=until - since,
            following=end is None,
            nearest=clusters.nearest(db, name, 8),
            assessed=next(iter(assessments.current(db, only=name)), None),
            visits=maintenance.latest(db, name),
            past=verdicts.find(db, sensor=name, limit=RECENT + 1),
        )


@router.get("/clusters")
def cluster_map(request: Request, page: Page = 1, cluster: int | None = None) -> Response:
    """A page for each section. `cluster` asks for the one that has that cluster."""
    with reading(request) as db:
        seen, sections = overview.take(db, request.app.state.folder), clusters.sections(db)
        page = next((at for at, it in enumerate(sections, 1) if cluster in it.clusters), min(page, len(sections)))
        shown = sections[page - 1].clusters if sections else frozenset()
        found = pictures.in_order([it for it in clusters.current(db) if it.id in shown])
        last, peers = trainings.last(db, outcome="ok"), coverage.peers(db)
        version = f"{clusters.generation(db)}-{last and last.started_at}"
    states = {health.sensor.name: health.state for health in seen.sensors}
    values: dict[str, Any] = {"clusters": found, "states": states, "page": page, "pages": len(sections)}
    return render.page(request, "clusters.html", node=seen, version=version, peers=peers, **values)


@router.get("/clusters/{picture}.png")
def cluster_picture(request: Request, picture: Literal["distances", "fingerprints"], page: Page = 1) -> Response:
    with reading(request) as db:
        layout = clusters.layout(db, page - 1)
    if layout is None:
        raise HTTPException(404, "there are no clusters until the first training")
    draw = pictures.distances if picture == "distances" else pictures.fingerprints
    return Response(draw(layout), media_type="image/png", headers=IMMUTABLE)


@router.get("/system")
def system(request: Request, sort: Words = "", sources: Words = "") -> Response:
    """`sort` orders the trainings, and `sources` the sources."""
    with reading(request) as db:
        seen, recent = overview.take(db, request.app.state.folder), trainings.recent(db, PAGE)
    return render.page(
        request,
        "system.html",
        node=seen,
        query={"sort": sort, "sources": sources},
        trainings=sorting.by_column(recent, sort, sorting.TRAINING_COLUMNS),
        sources=sorting.by_column(seen.sources(), sources, sorting.SOURCE_COLUMNS),
    )


@router.get("/docs")
def api_reference(request: Request) -> Response:
    with reading(request) as db:
        return render.page(request, "api.html", node=_liveness(db, request), paths=request.app.openapi()["paths"])


@router.get("/static/{name}")
def static(name: str) -> Response:
    if name not in render.static_files():
        raise HTTPException(404)
    return Response(render.static_files()[name], media_type=mimetypes.guess_type(name)[0], headers=IMMUTABLE)
