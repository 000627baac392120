import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from iotcad.detect.records import Ending, Estimate, Kind, Step
from iotcad.store.records import clusters, node, trainings, verdicts
from iotcad.store.records.verdicts import Label
from iotcad.store.writing import staging
from iotcad.store.writing.writer import Writer
from tests.store.samples import T0, incident, layout, query


def test_an_open_incident_comes_back_whole_after_a_restart(tmp_path):
    lasting = incident(4, votes={"a": 2.5, "b": 0.1}, memo={"level": [1.5, None]})
    with Writer(tmp_path) as store:
        store.add_incidents([lasting, incident(5, ended_at=T0 + 200, ending=Ending.RECOVERED)])
    with Writer(tmp_path) as store:
        assert (verdicts.open_incidents(store.db), verdicts.next_id(store.db)) == ([lasting], 6)


def test_the_estimates_of_a_wide_event_are_written_seldom_and_none_is_lost(tmp_path, monkeypatch):
    clock, wide = SimpleNamespace(now=0.0), staging.FEW_ESTIMATED + 1
    monkeypatch.setattr(staging, "time", SimpleNamespace(monotonic=lambda: clock.now))
    stored = []
    with Writer(tmp_path) as store:
        for clock.now, sensors in enumerate([wide] * 7 + [2, 2, wide]):
            store.add_step(Step([], [Estimate(T0 + clock.now, f"s{it}", 1, 0, 2) for it in range(sensors)]))
            store.commit()
            stored += query(tmp_path, "select count(*) from estimates where sensor = 's0'")[0]
    assert stored == [1, 1, 1, 1, 1, 6, 6, 8, 9, 9]
    assert query(tmp_path, "select count(*) from estimates") == [(8 * wide + 4,)]


def test_an_update_keeps_one_row_its_detection_time_and_its_label(store):
    store.add_incidents([incident()])
    store.commit()
    verdicts.set_label(store.db, 1, Label.CONFIRMED, "fire", T0 + 140)
    grown = incident(kind=Kind.EA, fault=None, sensors=("b", "ü"), detected_at=T0, ended_at=T0 + 200.25)
    store.add_incidents([grown])
    store.commit()
    assert query(store.folder, "select kind, sensors, detected_at, ended_at, label, category from verdicts") == [
        ("EA", '["b","ü"]', "2026-01-01T00:02:10Z", "2026-01-01T00:03:20.250Z", "confirmed", "fire")
    ]
    assert query(store.folder, "select sensor from verdict_sensors order by 1") == [("b",), ("ü",)]


def test_json_and_the_view_show_a_verdict_alike(store):
    store.add_incidents([incident(score=np.float32("inf"), votes={"a": np.float32(2)}, cluster=np.int64(3))])
    store.commit()
    found = store.db.execute("select * from verdicts")
    row = dict(zip([column[0] for column in found.description], found.fetchone(), strict=True))
    assert row | {key: json.loads(row[key]) for key in ("sensors", "votes")} == verdicts.get(store.db, 1).public()


def test_filters(store):
    store.add_incidents(
        [
            incident(1, ended_at=T0 + 200),
            incident(2, kind=Kind.EA, sensors=("a", "b"), started_at=T0 + 300, ended_at=T0 + 400),
            incident(3, sensors=("b",)),
        ]
    )
    store.commit()

    def ids(**filters):
        return [verdict.incident.id for verdict in verdicts.find(store.db, **filters)]

    assert ids() == [3, 2, 1]
    assert (ids(kind="EA"), ids(sensor="a"), ids(only_open=True)) == ([2], [2, 1], [3])
    assert (ids(since=T0 + 250), ids(until=T0 + 250), ids(before=3, limit=1)) == ([3, 2], [3, 1], [2])


def test_estimates_can_be_queried_while_the_fault_lasts(store):
    store.add_step(Step([incident()], [Estimate(T0, "a", 24, 23, np.inf), Estimate(T0 + 10, "a", np.nan, 0, 0)]))
    store.commit()
    assert query(store.folder, "select * from estimates") == [("2026-01-01T00:00:00Z", "a", 24, 23, None)]


def test_a_new_layout_replaces_the_old(store):
    for generation, served in enumerate([layout("xyz"), layout("abc", "d")], 1):
        store.set_layout(served, generation)
        store.commit()
    found = query(store.folder, "select cluster, sensor, alone, model from clusters order by sensor")
    assert found == [(0, "a", 0, 2), (0, "b", 0, 2), (0, "c", 0, 2), (1, "d", 1, 2)]
    stored = clusters.layout(store.db)
    assert stored.clusters == served.clusters
    assert np.allclose(stored.distances, served.distances, atol=1e-3)
    assert np.array_equal(stored.fingerprints, served.fingerprints)


def test_a_training_left_running_is_interrupted_at_the_next_start(tmp_path):
    with Writer(tmp_path) as store:
        first = store.start_training(T0, "full", "first")
        store.save_training(replace(first, outcome="ok", seconds=41.5, model=1, report={"skill": 0.8}))
        store.start_training(T0 + 60, "partial", "schedule")
    with Writer(tmp_path) as store:
        store.start_training(T0 + 120, "partial", "retry")
        store.commit()
        assert trainings.recent(store.db, outcome="ok")[0].report == {"skill": 0.8}
    assert query(tmp_path, "select kind, trigger, outcome, seconds from trainings") == [
        ("full", "first", "ok", 41.5),
        ("partial", "schedule", "interrupted", None),
        ("partial", "retry", "running", None),
    ]


def test_the_heartbeat_comes_back_whole(store):
    source = node.SourceStatus("boiler", "serial", "up", "", T0, {"readings": 5})
    status = node.NodeStatus(
        T0, T0 - 5, 10.0, learning=node.LearningProgress(5, 500, 60.0), sources=(source,), warnings=("w",)
    )
    store.set_status(status)
    store.commit()
    assert node.last_status(store.db) == status
