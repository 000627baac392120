"""The commands that read the log, label it and copy it."""

import io
import itertools
import os
import time
from dataclasses import replace

import pytest

from iotcad.detect.records import Coverage, Fault, Kind, Sensor
from iotcad.store import generations
from iotcad.store.records import node, verdicts
from iotcad.store.writing.writer import Writer
from tests.store.samples import T0, incident, layout, query, ramp, save_generation, serving

ODD = "[bold]x\x1b[2J[/nope]"
SOURCE = node.SourceStatus("boiler", "serial", "up", "", T0, {"rejected": 3})
STATUS = node.NodeStatus(T0, T0, 10.0, generation=1, sources=(SOURCE,))


@pytest.fixture
def folder(tmp_path):
    with Writer(tmp_path / "state") as store:
        store.set_sensors([Sensor("a", "°C"), Sensor("b"), Sensor("c"), Sensor(ODD)])
        store.add_readings(ramp(["a", "b", ODD], 100))
        store.add_incidents(
            [incident(1, kind=Kind.EA, sensors=("b", ODD), ended_at=T0 + 400), incident(2, votes={"b": 0.2})]
        )
        store.set_layout(layout("abc", [ODD]), 1)
        store.set_coverage([Coverage("a", ("c", "b"), 0.9876, 0.4321), Coverage(ODD, (), -0.02, None)])
        store.set_status(STATUS)
    return store.folder


def test_status_does_not_pass_off_old_news_as_current(run):
    assert "The daemon is not running" in run("status")
    status = run("status", "--json")
    assert (status["running"], status["sources"][0]["state"], status["open"][0]["id"]) == (False, "stopped", 2)
    assert [sensor["condition"] for sensor in status["sensors"]] == ["faulty", "ok", "no data", "ok"]


def test_status_of_a_daemon_that_starts_learns_watches_and_stalls(run, folder):
    with Writer(folder) as store:

        def status(**changes):
            store.set_status(replace(STATUS, **{"time": time.time()} | changes))
            store.commit()
            return run("status")

        assert "is starting" in run("status")
        assert "about 1 h 30 min to go" in status(generation=None, learning=node.LearningProgress(60, 600, 5400))
        watching = status(warnings=("the disk is slow",))
        assert all(part in watching for part in ("Watching 4 sensors", "3 rejected", "the disk is slow"))
        os.utime(folder / "iotcad.lock", (T0, T0))
        assert "is stuck" in status(time=time.time() - 300)


def test_verdicts(run):
    assert [verdict["id"] for verdict in run("verdicts", "--json")] == [1, 2]
    for flags in (["--open"], ["--kind", "sda"], ["--sensor", "a"], ["--since", "2026-01-01T01:00"], ["--limit", 1]):
        assert [verdict["id"] for verdict in run("verdicts", "--json", *flags)] == [2]
    assert "SDA, drift" in run("verdicts") and "its peers say 24" in run("verdicts")
    assert "newest 1" in run("verdicts", "--limit", 1)
    assert "normal" in run("verdicts", 2)


def test_clusters_warn_of_each_sensor_alone(run):
    shown = run("clusters")
    assert "0.25" in shown and "0.90" in shown and shown.count("stands alone") == 1
    assert [cluster["alone"] for cluster in run("clusters", "--json")] == [False, True]


def test_coverage_shows_each_watched_sensor(run):
    lines = [" ".join(line.split()) for line in run("coverage").splitlines()]
    assert lines[0] == "4 sensors: 1 by peers, 1 alone, 2 not yet"
    assert {"a by peers 0.432 °C 0.988 c, b", "b not yet"} <= set(lines)
    first, *others = run("coverage", "--json")
    figures = {"smallest_offset": 0.4321, "skill": 0.9876, "unit": "°C"}
    assert first == {"sensor": "a", "judged": "by peers", "peers": ["c", "b"], **figures}
    assert [(it["judged"], it["peers"]) for it in others] == [("not yet", []), ("not yet", []), ("alone", [])]


@pytest.mark.parametrize("command", [["status", "--sensors"], ["verdicts"], ["clusters"], ["coverage"]])
def test_a_name_cannot_style_or_drive_the_terminal(run, command):
    shown = run(*command)
    assert "[bold]x\\x1b[2J[/nope]" in shown and "\x1b[2J" not in shown


def test_accept_takes_the_name_of_a_sensor_in_an_open_verdict(run):
    assert [(it["id"], it["done"]) for it in run("accept", "a", "--json")] == [(2, True)]
    assert run("verdicts", 2, "--json")["ending"] == "accepted"
    assert "neither an id nor a sensor with an open verdict" in run("accept", "a", status=2)


def test_a_label_can_be_given_changed_and_taken_back(run):
    run("label", 2, "confirmed", "--class", "fire")
    assert "[confirmed: fire]" in run("verdicts")
    changed = run("label", 2, "False-Alarm", "--json")
    assert (changed["label"], changed["category"]) == ("false alarm", "fire")
    assert run("label", 2, "none", "--json")["label"] is None


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["label", 10**30, "confirmed"], 1, "no verdict"),
        (["label", 1, "maybe"], 2, "not a label"),
        (["label", 1, "confirmed", "--class", "x" * 201], 2, "limit is 200"),
        (["verdicts", "--kind", "fire"], 2, "--kind"),
        (["verdicts", "--sensor", "aa"], 1, "did you mean 'a'"),
        (["verdicts", "--since", "1h", "--until", "2h"], 2, "later than"),
        (["status", "--state", "nowhere"], 1, "no iotcad.db"),
    ],
)
def test_mistakes_are_explained(run, arguments, status, message):
    assert message in run(*arguments, status=status)


def test_a_backup_of_a_running_node_restores(run, folder, tmp_path):
    for weights in (b"old", b"new"):
        save_generation(folder, {"weights": weights})
    rows = itertools.count(1)

    def ingest(store):
        row = next(rows)
        store.add_readings(ramp(["live"], 1, start=T0 + row), {"live": row})

    copy = tmp_path / "backups" / "monday"
    (folder / "models" / "fleet.npz").write_bytes(b"adopted")
    with serving(folder, tick=ingest):
        assert run("backup", copy, "--json")["models"] == [1, 2]
        assert (copy / "models" / "fleet.npz").read_bytes() == b"adopted"
        assert "overwrites nothing" in run("backup", copy, status=2)
    with Writer(copy) as restored:
        assert [it.id for it in verdicts.open_incidents(restored.db)] == [2]
        assert query(copy, "select count(*) from readings") == [(300 + node.cursors(restored.db)["live"],)]
    assert generations.load(copy, dict).model == {"weights": b"new"}


def test_a_verdict_shows_and_exports_its_confidence(run, folder):
    with Writer(folder) as store:
        store.add_incidents([incident(2, confidence=0.957)])
    assert "SDA, drift, 96 % sure" in run("verdicts")
    assert [verdict["confidence"] for verdict in run("verdicts", "--json")] == [None, 0.957]
    header, _, fault = run("export", "verdicts").splitlines()[:3]
    assert header.endswith(",confidence") and fault.endswith(",0.957")


@pytest.mark.parametrize(("fault", "reason"), [(Fault.DROPOUT, "A silent sensor"), (Fault.STUCK, "A stuck sensor")])
def test_accept_refuses_a_sensor_without_a_level_and_offers_mute(run, folder, fault, reason):
    with Writer(folder) as store:
        store.add_incidents([incident(3, sensors=("c",), fault=fault)])
    for word in (3, "c"):
        said = " ".join(run("accept", 2, word, status=1).split())
        assert reason in said and "iotcad mute c --for 7d" in said
    assert query(folder, "select id from verdicts where ended_at is null") == [(2,), (3,)]


def test_status_shows_the_rows_of_a_sensor_that_is_learning(run, folder):
    def heartbeat(store):
        store.add_readings(ramp(["c"], 1, start=time.time()))
        store.set_status(replace(STATUS, time=time.time(), new_sensors={"c": node.LearningProgress(25, 360, 3350)}))

    with Writer(folder) as store:
        store.set_layout(layout("ab"), 1)
    with serving(folder, tick=heartbeat):
        assert "c (25 of 360 rows)" in run("status")
        assert "learning, 25 of 360 rows" in run("status", "--sensors")


def test_deleting_says_how_much_and_asks(run, folder, monkeypatch):
    span = ("sensors", "delete", "a", "--since", "2026-01-01T00:10")
    for answer in ("", "n\n"):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        said = run(*span, status=1)
        assert "40 readings and 0 verdicts of a from 2026-01-01T00:10:00Z?" in said and "nothing was deleted" in said
    assert "--until" in run("sensors", "delete", "a", "--until", "", "--yes", status=2)
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    assert "Deleted 40 readings" in run(*span)
    assert run("sensors", "delete", "a", "--yes", "--json") == {"sensor": "a", "readings": 60, "verdicts": 1}


def test_a_new_name_must_be_printable(run):
    assert "printable" in run("sensors", "rename", "a", "x\ny", status=2)
    assert run("sensors", "rename", "a", "hall") == "a is now hall.\n"


def test_several_verdicts_are_labelled_and_the_report_leaves_out_false_alarms(run, folder, tmp_path):
    assert "no verdict 7" in run("label", 1, 7, "confirmed", status=1)
    assert "not a verdict's number" in run("label", "1,2", "confirmed", status=2)
    assert query(folder, "select count(label) from verdicts") == [(0,)]
    assert [verdict["label"] for verdict in run("label", "1-9", "confirmed", "--json")] == ["confirmed"] * 2
    run("label", 1, "false-alarm")
    run("report", "-o", tmp_path / "report.html", "--timezone", "Asia/Tokyo")
    page = (tmp_path / "report.html").read_text()
    assert 'id="verdict-2"' in page and 'id="verdict-1"' not in page and "1 Jan 2026, 09:01:40" in page
    assert "the log itself" in run("report", "-o", folder / "iotcad.db", status=2)
