import re
from pathlib import Path
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families

from iotcad.detect.records import Coverage, Kind
from iotcad.errors import IotcadError
from iotcad.store.db import database
from iotcad.store.queries import overview
from iotcad.store.records import coverage, verdicts
from iotcad.store.writing.writer import Writer
from tests.store.samples import incident, query, serving
from tests.web.names import HOSTILE

MANUAL = (Path(__file__).parents[2] / "docs" / "api.md").read_text()


def test_the_api_gives_what_the_commands_give(client, folder):
    with database.read(folder) as db:
        assert client("/api/v1/status").json == overview.take(db, folder).public()
        assert client("/api/v1/verdicts").json == [verdict.public() for verdict in verdicts.find(db)]
    assert [it["id"] for it in client(f"/api/v1/verdicts?sensor={quote(HOSTILE)}&kind=EA").json] == [1]
    assert [it["id"] for it in client("/api/v1/verdicts?since=2026-01-01T00:30:00Z").json] == [2]
    assert [it["condition"] for it in client("/api/v1/sensors").json] == ["faulty", "ok", "ok", "ok"]
    assert [it["alone"] for it in client("/api/v1/clusters").json] == [False, True]
    assert client("/api/v1/trainings").json[0]["report"] == {"skill": 0.8}


def test_coverage_is_served_for_each_watched_sensor(client, folder):
    with Writer(folder, "replay") as store:
        store.set_coverage([Coverage("a", (HOSTILE, "b"), 0.98, 0.4), Coverage("b", (), 0.0, None)])
    served = client("/api/v1/coverage").json
    assert [it["judged"] for it in served] == ["by peers", "alone", "not yet", "not yet"]
    assert (served[0]["peers"], served[0]["smallest_offset"]) == ([HOSTILE, "b"], 0.4)
    with database.read(folder) as db:
        assert served == coverage.current(db)


@pytest.mark.parametrize("view", ["readings", "estimates"])
def test_pages_of_a_series_add_up_to_the_view(client, folder, view):
    rows, since = [], "2026-01-01"
    while since:
        page = client(f"/api/v1/{view}?sensor=a&limit=50&since={since}").json
        rows, since = rows + page[view], page["next"]
    assert [(row["time"], row["value"]) for row in rows] == query(
        folder, f"select time, value from {view} where sensor = 'a'"
    )


@pytest.mark.parametrize(
    ("path", "body", "status", "detail"),
    [
        ("/api/v1/verdicts/99999999999999999999999", None, 404, "no verdict"),
        ("/api/v1/verdicts?limit=1001", None, 422, "limit"),
        ("/api/v1/readings?sensor=a&limit=10001", None, 422, "10000"),
        ("/api/v1/readings?sensor=a&since=2027-01-01&until=0001-01-01", None, 422, "later than"),
        ("/api/v1/readings?sensor=aa", None, 404, "did you mean"),
        ("/api/v1/verdicts/9/label", {"label": "confirmed"}, 404, "no verdict 9"),
        ("/api/v1/verdicts/1/label", {"label": "maybe"}, 422, "false alarm"),
        ("/api/v1/verdicts/1/label", {"label": "confirmed", "category": "x" * 201}, 422, "200"),
        ("/api/v1/verdicts/1/accept", {}, 409, "already ended"),
    ],
)
def test_mistakes_are_explained(client, path, body, status, detail):
    answer = client(path, body)
    assert answer.status == status and detail in answer.json["detail"]


def test_changes_go_through_the_running_daemon(client, folder, heartbeat):
    def accept(arguments):
        raise IotcadError(f"not {arguments['id']}")

    with serving(folder, {"accept": accept, "retrain": lambda arguments: f"full: {arguments['full']}"}, heartbeat):
        assert client("/api/v1/verdicts/2/label", {"label": "wrong kind", "category": "fire"}).status == 200
        assert client("/api/v1/verdicts/2/accept", {}).json == {"detail": "not 2"}
        assert client("/api/v1/retrain", {"full": True}).json == {"done": True, "message": "full: True"}
    assert query(folder, "select label, category from verdicts where id = 2") == [("wrong kind", "fire")]
    assert client("/api/v1/retrain", {}).status == 202


def test_healthz_follows_the_daemon(client, folder, heartbeat):
    def health():
        answer = client("/healthz")
        return answer.status, answer.json["state"]

    assert health() == (200, "replayed")
    with Writer(folder):
        assert health() == (503, "starting")
    with serving(folder, tick=heartbeat):
        assert health() == (200, "watching")
    assert health() == (503, "stopped")


def test_prometheus_can_read_the_metrics_and_the_manual_lists_them(client, folder, heartbeat):
    with serving(folder, tick=heartbeat):
        families = list(text_string_to_metric_families(client("/metrics").text))
    found = {(it.name, *it.labels.values()): it.value for family in families for it in family.samples}
    assert found["iotcad_up",] == found["iotcad_open_incidents", "SDA"] == found["iotcad_sensor_faulty", "a"] == 1
    assert found["iotcad_source_up", "boiler"] == found["iotcad_sensor_faulty", HOSTILE] == 0
    assert found["iotcad_events_total", "late"] == 2
    assert not [name for name, *_ in found if name.startswith("iotcad") and f"`{name}" not in MANUAL]


def test_the_manual_lists_the_routes_that_openapi_does(client):
    paths = client("/openapi.json").json["paths"]
    routes = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert routes == set(re.findall(r"^\| `((?:GET|POST) /\S+)`", MANUAL, re.M))


def test_the_count_of_verdicts_never_falls_when_one_changes_its_kind(client, folder):
    def counts():
        samples = [it for family in text_string_to_metric_families(client("/metrics").text) for it in family.samples]
        found = {it.labels["kind"]: it.value for it in samples if it.name == "iotcad_verdicts_total"}
        return found["EA"], found["SDA"]

    seen = [counts()]
    for changed in (incident(2, kind=Kind.EA, fault=None), incident(2, kind=Kind.EA, fault=None), incident(3)):
        with Writer(folder, "replay") as store:
            store.add_incidents([changed])
        seen.append(counts())
    assert seen == [(1, 1), (2, 1), (2, 1), (2, 2)]
