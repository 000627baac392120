"""Labels, filters, sorting, downloads and the first page of a replay."""

import re
from dataclasses import replace

import pytest

from iotcad.detect.records import Kind, Role, Sensor
from iotcad.store.writing.writer import Writer
from tests.store.samples import T0, incident, layout, query, serving

LABELS = "select label, category from verdicts order by id"


def label(client, ids, word, **more):
    return client("/api/v1/verdicts/label", {"ids": ids, "label": word, **more})


def listed(client, words):
    return re.findall(r'href="/incidents/(\d+)"', client(f"/incidents?{words}").text)


def headline(client):
    return re.search(r"<h1>\s*(.*?)\s*</h1>", client("/").text, re.S)[1]


def test_many_verdicts_are_labelled_at_once_or_none_is(client, folder):
    assert label(client, [1, 3], "confirmed").status == 404
    assert query(folder, LABELS) == [(None, None)] * 2
    assert "2 verdicts are labelled" in label(client, [1, 2, 2], "confirmed", category="storm").json["message"]
    assert query(folder, LABELS) == [("confirmed", "storm")] * 2


def test_a_false_alarm_leaves_the_headline_and_the_report(client, folder, heartbeat):
    label(client, [1], "confirmed", category="fire")
    with serving(folder, tick=heartbeat):
        assert headline(client) == "1 faulty sensor"
        label(client, [2], "false alarm")
        assert headline(client) == "1 source down" and "a: faulty" not in client("/").text
    answer = client("/report.html")
    assert "attachment" in answer.headers["content-disposition"]
    assert re.findall(r'id="verdict-(\d+)"', answer.text) == ["1"]
    assert all(words in answer.text for words in (">#1<", "confirmed: fire", "Left out: 1 false alarm"))


def test_a_wrong_kind_moves_in_the_filters(client):
    label(client, [2], "wrong kind")
    assert (listed(client, "kind=EA"), listed(client, "kind=SDA")) == (["2", "1"], [])
    for words in ("kind=EA", "kind=EA&q=real"):
        assert ">2 incidents<" in client(f"/incidents?{words}").text
    assert client("/api/v1/verdicts/2").json["kind"] == "SDA"


def test_a_search_for_a_kind_finds_no_part_of_a_word(client, folder):
    with Writer(folder, "import") as store:
        store.add_incidents([incident(3, explanation="a leapt on Tuesday.")])
    assert (listed(client, "q=EA"), listed(client, "q=sda"), listed(client, "q=leap")) == (["1"], ["3", "2"], ["3"])


@pytest.mark.parametrize("path", ["/incidents?q=rose", "/sensor?name=a"])
def test_reversed_days_get_a_message_in_the_form(client, path):
    page = client(f"{path}&since=2026-01-02&until=2026-01-01", accept="text/html").text
    form = re.search(r'<form class="filters".*?</form>', page, re.S)[0]
    assert "later than the last" in form and 'value="2026-01-02"' in form


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("/sensor.csv?name=a", "a_readings_2025-12-31.csv"),
        ("/sensor.csv?name=a&since=2025-12-30&until=2026-01-02", "a_readings_2025-12-30_2026-01-02.csv"),
        ("/incidents.csv?sensor=K%C3%BCche%22%0D%0A/t&since=2026-01-01", "verdicts_K-che-t_2026-01-01.csv"),
    ],
)
def test_a_download_is_named_for_its_sensor_and_local_days(client, path, name):
    assert f'filename="{name}"' in client(path, cookie="iotcad-zone=America%2FNew_York").headers["content-disposition"]


def test_the_coverage_download_takes_the_search_and_the_order(client):
    rows = client("/coverage.csv?q=alone&sort=-sensor").text.splitlines()[1:]
    assert [row.partition(",")[0] for row in rows] == ["lone", "b"]
    assert client("/coverage?sort=nothing").status == 422


def test_times_in_a_message_are_local(client, folder):
    Writer(folder).close()
    assert "last heard from at 1 Jan 2026, 06:29:50." in client("/", cookie="iotcad-zone=Asia%2FKolkata").text


def test_the_first_page_of_a_replay_draws_what_was_found_though_all_has_ended(client, folder):
    with Writer(folder, "replay") as store:
        store.add_incidents([incident(2, ended_at=T0 + 900), incident(3, kind=Kind.EA, ended_at=T0 + 900)])
    page = client("/").text
    assert headline(client) == "Found 2 real events, 1 sensor fault" and "hero ok" not in page
    assert page.count('class="card incident') == page.count('aria-label="Readings of') == 3


def test_an_incident_has_one_score(client):
    assert "2.5×" in client("/incidents/2").text and "<dt>Score" not in client("/incidents/2").text
    assert "<dt>Score" in client("/incidents/1").text


def test_clusters_lead_their_page_and_a_sensor_in_none_shows_its_peers(client, folder):
    with Writer(folder, "replay") as store:
        store.set_layout(layout(["a", "lone"], ["b"]), 1)
    page = client("/clusters").text
    assert page.index("Cluster 0") < page.index("confirmed by a<") < page.index("Distance matrix")


def test_the_trainings_are_sorted_by_a_column(client, folder):
    with Writer(folder, "replay") as store:
        for number, seconds in [(2, 90), (3, 5)]:
            started = store.start_training(T0 + number, "partial", f"cause{number}")
            store.save_training(replace(started, outcome="ok", seconds=seconds, model=number))
    orders = [re.findall(r">(first|cause\d)<", client(f"/system?sort={sort}").text) for sort in ("", "took", "-took")]
    assert orders == [["cause3", "cause2", "first"], ["cause3", "first", "cause2"], ["cause2", "first", "cause3"]]
    assert client("/system?sources=nothing").status == 422


def test_the_pages_and_the_api_show_each_role_and_where_it_comes_from(client, folder):
    with Writer(folder, "replay") as store:
        store.set_sensors([Sensor("a"), Sensor("b", role=Role.COMMAND), Sensor("lone", declared_role=Role.ANGLE)])
    found = [(row["role"], row["role_given"], row["state"]) for row in client("/api/v1/sensors").json[1:]]
    assert found == [("command", True, "not checked"), ("angle", False, "judged alone")]
    assert "command (given)" in client("/sensor?name=b").text
    page = client("/sensors?q=angle").text
    assert "angle (inferred)" in page and "command" not in page
