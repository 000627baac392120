import csv
import re
import time
from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from iotcad.detect.records import Estimate, Fault, Kind, Sensor, Step
from iotcad.store.records import node
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from iotcad.web import downloads, filters, pages, report
from tests.store.samples import T0, incident, layout, serving
from tests.web.names import PAGES


def test_a_name_is_text_on_every_page(client, folder, heartbeat):
    with serving(folder, tick=heartbeat):
        for path in PAGES:
            answer = client(path)
            assert answer.status == 200 and "default-src 'self'" in answer.headers["content-security-policy"]
            assert "<script>" not in answer.text and "<img src=x" not in answer.text, path
    missing = client("/sensor?name=%3Cscript%3E", accept="text/html")
    assert missing.status == 404 and "&lt;script&gt;" in missing.text


def test_every_page_of_a_new_node(client, folder):
    (folder / "iotcad.db").unlink()
    assert client("/", accept="text/html").status == 503
    with Writer(folder) as store:
        for path in ("/", "/incidents", "/sensors", "/coverage", "/clusters", "/system", "/metrics", "/api/v1/status"):
            assert client(path).status == 200
        store.set_status(node.NodeStatus(time.time(), T0, 10.0, learning=node.LearningProgress(180, 720, 5400)))
        store.commit()
        first = client("/").text
        assert "about 1 h 30 min to go" in first and 'width="25.0%"' in first


def test_each_section_has_a_page_of_clusters_which_a_link_to_a_cluster_finds(client, folder):
    first, second = layout("ab"), layout(["x1", "x2", "x3"])
    with Writer(folder, "import") as store:
        store.set_layout([first, replace(second, clusters=(replace(second.clusters[0], id=7),))], 2)
    one, two = client("/clusters").text, client("/clusters?cluster=7").text
    assert "Page 1 of 2" in one and "name=a" in one and "name=x1" not in one
    assert "Page 2 of 2" in two and "name=x1" in two and "distances.png?page=2" in two
    assert [client(f"/clusters/distances.png?page={page}").status for page in (2, 3)] == [200, 404]


def test_the_first_screen_of_a_large_node_draws_only_the_sensors_in_trouble(client, monkeypatch):
    assert 'aria-label="lone: ' in client("/").text
    monkeypatch.setattr(pages, "CELLS", 2)
    assert re.findall(r'class="cell [^>]*aria-label="([^"]*)"', client("/").text) == ["a: faulty"]


def test_a_long_incident_opens_at_its_onset_and_a_peer_without_readings_is_not_called_normal(client, folder):
    with Writer(folder, "import") as store:
        store.add_incidents([incident(3, started_at=T0 + 600, detected_at=T0 + 630, votes={"a": 2, "gone": 0})])
    onset, whole = client("/incidents/3").text, client("/incidents/3?whole=1").text
    assert ">00:20<" in onset and ">00:45<" not in onset and ">00:45<" in whole
    assert "no readings" in onset and "<b>normal" not in onset


def test_a_stopped_node_does_not_look_well(client, folder):
    Writer(folder).close()
    assert "Not watching" in client("/").text and "checked and normal" not in client("/").text


@pytest.mark.parametrize(
    ("names", "unheard", "headline", "tone"),
    [
        (["b", "lone"], [], "All is well", "ok"),
        (["b", "new"], [], "1 sensor not checked yet", "calm"),
        (["b"], ["new"], "1 silent sensor", "SDA"),
    ],
)
def test_green_means_that_every_sensor_was_checked(client, folder, names, unheard, headline, tone):
    with Writer(folder) as store:
        store.add_incidents([incident(2, ended_at=T0 + 3500)])
        store.set_sensors([Sensor(name) for name in names + unheard])
        store.add_readings(Batch.of([(time.time(), name, 1.0) for name in names]))
        store.set_status(node.NodeStatus(time.time(), T0, 10.0, 1))
        store.commit()
        page = client("/").text
    assert headline in page and f'"card hero {tone}"' in page


def table(answer):
    assert answer.status == 200, answer.text
    return list(csv.DictReader(answer.body.decode("utf-8-sig").splitlines()))


@pytest.mark.parametrize(
    ("query", "zone", "ids"),
    [
        ("q=&since=&until=", "UTC", ["3", "2", "1"]),
        ("q=CELLAR", "UTC", ["3"]),
        ("q=real+rose", "UTC", ["1"]),
        ("q=%25", "UTC", []),
        ("since=2026-01-02", "UTC", ["3", "2"]),
        ("until=2026-01-01&kind=SDA", "UTC", ["2"]),
        ("until=2026-01-01", "America%2FNew_York", ["3", "2", "1"]),
        ("since=0001-01-01&until=9999-12-31", "Asia%2FTokyo", ["3", "2", "1"]),
    ],
)
def test_the_list_and_its_download_take_the_same_words_and_days(client, folder, monkeypatch, query, zone, ids):
    monkeypatch.setattr(filters, "READ_AT_ONCE", 2)
    with Writer(folder, "import") as store:
        store.add_incidents([incident(3, sensors=("lone",), started_at=T0 + 87000, detected_at=T0 + 87000)])
    cookie = f"iotcad-zone={zone}"
    assert re.findall(r'href="/incidents/(\d+)"', client(f"/incidents?{query}", cookie=cookie).text) == ids
    assert [row["id"] for row in table(client(f"/incidents.csv?{query}", cookie=cookie))] == ids[::-1]


def test_readings_download_with_their_flags_up_to_a_limit(client, monkeypatch):
    rows = table(client(f"/sensor.csv?name=a&start={T0 + 2990}&end={T0 + 3010}"))
    assert [row["flag"] == "4" for row in rows] == [False, True, True] and rows[0]["unit"] == "°C"
    monkeypatch.setattr(downloads, "MAX_READINGS", 359)
    refused = client("/sensor.csv?name=a")
    assert refused.status == 422 and "iotcad export" in refused.text


def test_coverage_leads_with_what_needs_doing(client, folder):
    while_a_is_faulty = table(client("/coverage.csv"))[0]
    assert [while_a_is_faulty[key] for key in ("sensor", "judged", "smallest_offset")] == ["b", "alone", ""]
    with Writer(folder, "replay") as store:
        store.add_incidents([incident(2, ended_at=T0 + 3500)])
    rows = table(client("/coverage.csv"))
    assert [(row["sensor"], bool(row["advice"])) for row in rows[:3]] == [("lone", True), ("b", True), ("a", False)]
    assert "confirm lone" in rows[0]["advice"] and "Only a" in rows[1]["advice"]


def test_extreme_values_and_sensors_without_readings_still_draw(client, folder):
    with Writer(folder, "import") as store:
        store.add_readings(
            Batch.wide(T0 + np.arange(2000) / 2, ["wild"], np.resize([1e308, 1e308, -1e308, 5e-324], (2000, 1)))
        )
        odd = [
            incident(3, sensors=("wild",), score=np.inf, votes={"wild": np.inf}),
            incident(4, kind=Kind.UNDETERMINED, sensors=("mute",), model=None),
        ]
        store.add_step(Step(odd, [Estimate(T0 + 100, "wild", 0, -np.inf, np.inf)]))
    for path in ("/", "/incidents/3", "/incidents/4", "/sensor?name=wild", "/sensor?name=mute", "/sensors"):
        assert client(path).status == 200, path


@pytest.mark.parametrize(
    ("query", "status"),
    [
        ("start=-2208988800&end=7258118400", 200),
        ("last=0.001", 200),
        ("start=5&end=4", 422),
        ("since=2026-01-01&until=", 200),
        ("since=2026-01-02&until=2026-01-01", 422),
        ("since=soon", 422),
        ("last=nan", 422),
        ("end=1e300", 422),
    ],
)
def test_the_range_of_a_chart(client, query, status):
    assert client(f"/sensor?name=a&{query}").status == status


def test_times_follow_the_browsers_zone(client):
    assert "1 Jan 2026, 05:31:40" in client("/incidents/1", cookie="iotcad-zone=Asia%2FKolkata").text
    for zone in ("Nowhere", "..%2Fx", "Asia", "%00", ""):
        assert "1 Jan 2026, 00:01:40" in client("/incidents/1", cookie=f"iotcad-zone={zone}").text


def test_the_confidence_is_on_the_pages_in_the_api_and_in_the_report(client, folder):
    for path in ("/", "/incidents", "/incidents/2"):
        assert "Faulty sensor · drift · 96 % sure" in client(path).text, path
    assert "% sure" not in client("/incidents/1").text
    assert [client(f"/api/v1/verdicts/{number}").json["confidence"] for number in (1, 2)] == [None, 0.96]
    assert [row["confidence"] for row in csv.DictReader(client("/incidents.csv").text.splitlines())] == ["", "0.96"]
    assert "96 % sure" in report.html(folder, "plant", UTC)


def test_a_dropout_cannot_be_accepted_and_the_page_offers_mute(client, folder):
    with Writer(folder, "replay") as store:
        store.add_incidents([incident(3, sensors=("b",), fault=Fault.DROPOUT)])
    page = client("/incidents/3").text
    assert 'id="accept"' not in page and "A silent sensor has no level" in page
    assert 'data-post="/api/v1/mute"' in page and 'name="sensor" value="b"' in page
    refused = client("/api/v1/verdicts/3/accept", {})
    assert refused.status == 409 and "iotcad mute b" in refused.json["detail"]
    assert client("/api/v1/verdicts/3").json["ended_at"] is None


def test_a_sensor_that_left_the_config_is_shown_as_removed(client, folder):
    with Writer(folder, "replay") as store:
        store.set_sensors([Sensor("a"), Sensor("lone")])
    assert '<span class="badge removed">removed</span>' in client("/sensor?name=b").text
    for path in ("/clusters", "/sensor?name=a"):
        assert '<i class="cell removed"></i>b</a>' in client(path).text, path
