"""The hub's decisions on a real log, with the nodes' messages scripted and the clock in hand."""

import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from iotcad.config.hub import HubConfig
from iotcad.detect.records import Sensor
from iotcad.errors import UsageError
from iotcad.fleet.hub import examples, gate, incidents, reports, tracker, wire
from iotcad.fleet.hub.model import HubModel
from iotcad.fleet.hub.moments import MomentGrid
from iotcad.fleet.hub.schema import open_log
from iotcad.store.generations import Loaded
from iotcad.store.records import verdicts
from iotcad.store.writing.writer import Writer
from tests.store.samples import incident

FRAME, SENSORS = MomentGrid(1.0, 2), [f"{node}/{name}" for node in "abc" for name in "xy"]
M = FRAME.moment(time.time()) - 1000
WELL = wire.Condition(state="watching", model=1, sensors=2, open=0, warnings=[])


def model():
    """e = 2. It says fire where the readings add up to more than 1, and flood where to less than -1."""
    sensor_gate = gate.fit(np.array([0, 0.1, 1, 1.1]), np.arange(4) > 1)
    weights = {"centre": np.zeros(1), "scale": np.ones(1), "embedding": np.tile([[1.0], [0.0]], (6, 1, 1))}
    weights |= {"head": np.tile([0.0, 1, -1], (12, 1)), "offset": np.array([1.0, 0, 0])}
    return HubModel.from_files(
        HubModel(dict.fromkeys(SENSORS, sensor_gate), ("normal", "fire", "flood"), 2, weights, {}).to_files()
    )


class Script:
    def __init__(self, db):
        self.db, self.sent, self.clock = db, [], 0.0
        self.tracker = tracker.FleetTracker(db, HubConfig(period=1, window=2), lambda *it: self.sent.append(it))

    def hear(self, node, message):
        self.tracker.hear(node, message)
        self.wait(0)

    def wait(self, seconds):
        self.clock += seconds
        self.tracker.turn()

    def join(self, node, closed=M - 1, skew=0):
        self.hear(node, wire.HealthReport(time=time.time(), condition=WELL, settings=None, closed=None))
        settings = self.taken(wire.GateSettings)[node]
        self.hear(node, wire.HealthReport(time=time.time() + skew, condition=WELL, settings=settings.id, closed=closed))

    def taken(self, kind):
        found = {node: message for node, message in self.sent if isinstance(message, kind)}
        self.sent[:] = [it for it in self.sent if not isinstance(it[1], kind)]
        return found

    def count(self, moment, **counts):
        for node, count in counts.items():
            self.hear(node, wire.Counts(first=moment, counts=[count]))

    def upload(self, moment, **values):
        for node, value in values.items():
            self.hear(node, wire.MomentReadings(moment=moment, rows={"x": [value, None], "y": [value, value]}))

    def fire(self, moment):
        self.count(moment, a=2, b=2, c=2)
        self.upload(moment, a=1, b=1, c=1)

    def query(self, sql):
        return self.db.execute(sql).fetchall()


@pytest.fixture
def hub(tmp_path, monkeypatch):
    with closing(open_log(tmp_path, FRAME)) as db:
        script = Script(db)
        monkeypatch.setattr(tracker, "time", SimpleNamespace(time=time.time, monotonic=lambda: script.clock))
        script.tracker.adopt(Loaded(1, model(), {}, ()))
        for node in "abc":
            script.join(node)
        yield script


def test_all_upload_when_the_total_passes_e(hub):
    hub.count(M, a=1, b=1, c=0)
    assert not hub.sent
    hub.count(M + 1, a=2, b=1, c=0)
    assert hub.taken(wire.Upload) == dict.fromkeys("abc", wire.Upload(moments=[M + 1]))
    hub.upload(M + 1, a=1, b=1)
    assert not hub.query("select * from incidents")
    hub.upload(M + 1, c=1)
    assert hub.query("select abnormal, nodes, class, incident from moments") == [(3, 3, "fire", 1)]


def test_a_late_node_is_awaited_only_so_long_and_can_still_change_the_class(hub):
    hub.count(M, a=2, b=2)
    hub.upload(M, a=1, b=1)
    hub.wait(4.9)
    assert not hub.query("select * from incidents")
    hub.wait(0.2)
    assert hub.query("select class from incidents") == [("fire",)]
    hub.count(M, c=2)
    hub.upload(M, c=-5)
    assert hub.query("select class, moments from incidents") == [("flood", 1)]


def test_a_node_that_is_gone_is_not_awaited_and_e_shrinks(hub):
    hub.count(M, a=1, b=1)
    assert not hub.sent
    hub.hear("c", wire.Offline())
    hub.upload(M, a=1, b=1)
    assert hub.query("select nodes, class from moments") == [(2, "fire")]
    hub.wait(tracker.SILENT + 1)
    assert hub.query("select total(online) from nodes") == [(0,)]


def test_what_is_lost_is_asked_for_again(hub):
    hub.count(M + 5, a=3)
    for _ in range(2):
        assert hub.taken(wire.Recount) == {"a": wire.Recount(first=M, last=M + 5)}
        assert hub.taken(wire.Upload) == {"a": wire.Upload(moments=[M + 5])}
        hub.wait(wire.RETRY)
    hub.hear("a", wire.Counts(first=M, counts=[0, None, 0]))
    assert hub.taken(wire.Recount) == {"a": wire.Recount(first=M + 3, last=M + 5)}


def test_moments_in_any_order_make_the_same_incidents(hub):
    for step in (6, 0, 20, 3, 3, 1):
        hub.fire(M + step)
    assert hub.query(f"select first - {M}, last - {M}, moments from _incidents order by 1") == [(0, 6, 4), (20, 20, 1)]


def test_a_wrong_clock_is_shown_and_does_not_spoil_later_counts(hub):
    hub.hear("a", wire.Offline())
    hub.wait(wire.RETRY)
    hub.join("a", closed=M + 50_000, skew=86400)
    hub.count(M + 50_000, a=2)
    assert "its clock is 1 d ahead" in hub.query("select warnings from nodes where node = 'a'")[0][0]
    assert not hub.query("select * from _counts") and hub.query("select max(counted) from _nodes") == [(M - 1,)]


def test_a_label_makes_examples_that_outlast_retention(hub, monkeypatch):
    hub.fire(M)
    hub.fire(M + 10)
    incidents.label(hub.db, 1, "smoke")
    hub.wait(0)
    assert hub.taken(wire.Upload)["a"].moments == [M - 2, M - 3]
    hub.upload(M - 2, a=0, b=0)
    monkeypatch.setattr(tracker, "KEPT", 1)
    hub.tracker.tidy()
    assert examples.labelled(hub.db) == [(M - 2, "normal", 2), (M, "smoke", 3)]
    assert not examples.uploaded(hub.db, M + 10) and len(hub.query("select * from incidents")) == 2
    incidents.label(hub.db, 1, None)
    assert not examples.labelled(hub.db)


def test_verdicts_arrive_whole_after_a_long_outage_and_follow_their_changes(hub, tmp_path):
    def carry(courier):
        sent = 0
        while news := courier.news(store.db):
            hub.hear("a", wire.UP.validate_json(wire.encode(news)))
            courier.acknowledge(hub.taken(wire.VerdictsAck)["a"])
            sent += len(news.verdicts)
        return sent

    with Writer(tmp_path / "node", "replay") as store:
        verdicts.save(store.db, [incident(1), *(incident(it, ended_at=2e9) for it in range(2, 1200))])
        courier = reports.VerdictSender()
        assert (carry(courier), carry(courier)) == (1199, 0)
        verdicts.save(store.db, [incident(1, ended_at=2e9)])
        verdicts.set_label(store.db, 1100, verdicts.Label.CONFIRMED, None, 0)
        assert carry(courier) == 2
    assert hub.query("select count(*), count(ended_at), count(label) from verdicts") == [(1199, 1199, 1)]


def test_a_node_says_which_of_the_gates_sensors_it_lacks(tmp_path):
    with Writer(tmp_path, "replay") as store:
        store.set_sensors([Sensor("flow")])
        store.commit()
        found = reports.condition(store.db, tmp_path, ["flow", "folw"])
    assert (found.sensors, found.warnings) == (1, ["the gate needs folw, which this node does not have"])


def test_a_log_keeps_its_period_and_window(hub, tmp_path):
    hub.fire(M)
    hub.db.commit()
    with pytest.raises(UsageError, match="holds moments of 2 rows of 1 s"):
        open_log(tmp_path, MomentGrid(1.0, 3))
