"""Renaming and deleting sensors, and the `latest` view."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from iotcad.detect.records import Coverage, Estimate, Kind, Sensor, Step
from iotcad.errors import IotcadError
from iotcad.store import generations
from iotcad.store.db import database
from iotcad.store.records import clusters, node, scored_spans, totals, verdicts
from iotcad.store.timeseries import series
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing import requests
from iotcad.store.writing.writer import Writer
from tests.store.samples import DAY, T0, incident, layout, query, ramp, save_generation

NAMES = ["peak", "peak 2", "c"]  # the first is also a field of a memo's records, and a part of the second
NEWEST = "select sensor, max(time), value from readings group by sensor order by 1"


def model_files(names):
    facts = {"forecaster": "peak", "sensors": names, "clusters": [{"id": 0, "sensors": names}]}
    return {"model.json": json.dumps(facts).encode(), "arrays.npz": b"peak"}


@pytest.fixture
def folder(tmp_path):
    memo = {"departures": {"peak": {"peak": 3, "rows": 1, "peer readings": {"c": [1, 2]}}}, "grown": [0, {"peak": 1}]}
    own = incident(
        3, sensors=("peak",), votes={"peak": 2, "c": 0}, memo=memo, explanation="peak peaked; peak 2 did not. See peak."
    )
    event = incident(1, kind=Kind.EA, sensors=("c", "peak"), votes={"c": 3, "peak": 2}, ended_at=T0 + 400)
    early = incident(2, sensors=("peak",), ended_at=T0 + 500)
    with Writer(tmp_path, "replay") as store:
        store.set_sensors([Sensor(name, "°C") for name in NAMES])
        store.add_readings(ramp(NAMES, 300, period=600))
        store.add_step(Step([event, early, own], [Estimate(T0 + at, "peak", 1, 0, 2) for at in (0, DAY)]))
        store.set_layout(layout(NAMES), 1)
        store.set_coverage([Coverage("peak", ("c",), 0.9, 1), Coverage("peak 2", ("peak", "c"), 0.9, 1)])
        store.set_status(node.NodeStatus(T0, T0, 600.0, 1))
        store.commit()
        store.add_readings(Batch.of([(T0 + 300 * 600, "peak", 300.0)]))
    save_generation(tmp_path, model_files(NAMES), {"lineage": {"offered": NAMES, "learnable": NAMES}})
    return tmp_path


def rename(folder, old, new):
    return requests.submit(folder, "rename", {"old": old, "new": new})


def delete(folder, name, since=None, until=None):
    return requests.submit(folder, "delete", {"sensor": name, "since": since, "until": until}).result


def counts(folder):
    return dict(query(folder, "select sensor, count(*) from readings group by 1"))


def test_a_rename_reaches_the_readings_the_verdicts_and_the_model(folder):
    new = 'Küche "1"'
    rename(folder, "peak", new)
    assert counts(folder) == {new: 301, "peak 2": 300, "c": 300}
    assert query(folder, "select verdict from verdict_sensors where sensor = ? order by 1", new) == [(1,), (2,), (3,)]
    with database.read(folder) as db:
        event, own = (verdicts.require(db, number).incident for number in (1, 3))
        assert set(scored_spans.spans(db)) == {new, "peak 2", "c"}
        assert json.loads(db.execute("select peers from _coverage order by sensor desc").fetchone()[0]) == [new, "c"]
    assert (event.sensors, event.votes) == (("c", new), {"c": 3, new: 2})
    assert own.memo == {
        "departures": {new: {"peak": 3, "rows": 1, "peer readings": {"c": [1, 2]}}},
        "grown": [0, {new: 1}],
    }
    assert own.explanation == f"{new} peaked; peak 2 did not. See {new}."
    files, info = generations.read(folder, 1)
    names = [new, "peak 2", "c"]
    assert json.loads(files["model.json"]) == json.loads(model_files(names)["model.json"])
    assert (files["arrays.npz"], info) == (b"peak", {"lineage": {"offered": names, "learnable": names}})
    assert [path.name for path in (folder / "models").iterdir()] == ["000001"]


@pytest.mark.parametrize("rows", [2, 1000])
def test_a_rename_joins_a_later_history_of_the_new_name(folder, rows):
    with Writer(folder, "import") as store:
        store.set_sensors([Sensor("new", location="hall"), Sensor("c")])
        store.add_readings(ramp(["new"], rows, period=600, start=T0 + 301 * 600))
    assert rename(folder, "peak", "new").result["joined"]
    assert counts(folder) == {"new": 301 + rows, "peak 2": 300, "c": 300}
    described = query(folder, "select sensor, watched, unit, location from sensors where sensor in ('new', 'peak')")
    assert described == [("new", 1, "°C", "hall")]
    for view, count in (("verdict_sensors", 3), ("estimates", 2), ("clusters", 1)):
        assert query(folder, f"select count(*) from {view} where sensor = 'new'") == [(count,)]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("peak", "c", "both have readings from 2026-01-01T"), ("peek", "x", "did you mean 'peak'"), ("c", "c", "already")],
)
def test_a_refused_rename_changes_nothing(folder, old, new, cause):
    before = counts(folder), generations.read(folder, 1)
    with pytest.raises(IotcadError, match=cause):
        rename(folder, old, new)
    assert (counts(folder), generations.read(folder, 1)) == before


def test_deleting_a_span_takes_both_its_ends_and_the_verdicts_within_it(folder):
    assert delete(folder, "peak", T0, T0 + 6000) == {"sensor": "peak", "readings": 11, "verdicts": 1}
    assert delete(folder, "peak", since=T0 + 200 * 600)["readings"] == 101
    assert query(folder, "select min(value), max(value), count(*) from readings where sensor = 'peak'") == [
        (11, 199, 189)
    ]
    assert counts(folder)["c"] == 300
    assert query(folder, "select id from verdicts") == [(1,), (3,)]
    assert query(folder, "select time from estimates") == [("2026-01-02T00:00:00Z",)]
    assert query(folder, "select value from latest where sensor = 'peak'") == [(199,)]
    with database.read(folder) as db:
        assert series.usual_range(db, "peak", T0) == 143 - 11


def test_deleting_a_sensor_leaves_no_row_of_it_and_frees_no_verdicts_id(folder):
    assert delete(folder, "peak") == {"sensor": "peak", "readings": 301, "verdicts": 2}
    for view in ("sensors", "readings", "latest", "estimates", "clusters", "verdict_sensors", "coverage"):
        assert query(folder, f"select * from {view} where sensor = 'peak'") == [], view
    assert query(folder, "select id, sensors, votes from verdicts") == [(1, '["c"]', '{"c":3.0}')]
    assert query(folder, "pragma foreign_key_check") == []
    with database.read(folder) as db:
        assert clusters.layout(db).distances.tolist() == [[0, 0.25], [0.25, 0]]
        assert (verdicts.next_id(db), totals.by_kind(db)["SDA"]) == (4, 2)


def test_latest_finds_the_last_reading_in_each_table(folder):
    with Writer(folder, "import") as store:
        store.set_sensors([Sensor("unheard")])
        store.add_readings(Batch.of([(T0 + 0.25, "fine", 1 / 3)]))
    found = query(folder, "select * from latest order by 1")
    assert found == [*query(folder, NEWEST), ("unheard", None, None)]


def test_latest_reads_a_log_of_release_1(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "release1", tmp_path, dirs_exist_ok=True)
    Writer(tmp_path, "import").close()
    found = query(tmp_path, "select * from latest where time is not null order by 1")
    assert found and found == query(tmp_path, NEWEST)


def test_latest_takes_as_many_steps_in_a_long_log_as_in_a_short_one(tmp_path):
    def steps(days):
        with Writer(tmp_path, "import") as store:
            store.add_readings(ramp(NAMES, 288 * days, period=300))
        counted = []
        with closing(sqlite3.connect(tmp_path / "iotcad.db")) as db:
            db.execute("select 1 from latest").fetchall()
            db.set_progress_handler(lambda: counted.append(1), 1)
            db.execute("select * from latest").fetchall()
        return len(counted)

    short = steps(2)
    assert steps(100) < 1.2 * short
