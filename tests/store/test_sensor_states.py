import time
from functools import partial
from types import SimpleNamespace

import pytest

from iotcad.detect.records import Coverage, Ending, Fault, Kind, Role, Sensor
from iotcad.service import status
from iotcad.store.queries import overview
from iotcad.store.records import coverage, maintenance, node
from iotcad.store.timeseries.readings import Batch
from tests.store.samples import incident, layout, query, ramp

NAMES = ["a", "b", "lone", "new", "lost", "gone", "slow", "never"]


def states(store, generation):
    store.set_status(node.NodeStatus(time.time(), 0, 10.0, generation))
    store.commit()
    return {it.sensor.name: (it.state, it.condition) for it in overview.take(store.db, store.folder).sensors}


@pytest.fixture
def site(store):
    now = time.time()
    store.set_sensors([Sensor(name) for name in NAMES])
    store.add_readings(ramp(NAMES[:4], 5, start=now - 40))
    store.add_readings(ramp(["lost", "gone"], 5, start=now - 1000))
    store.add_readings(Batch.of([(now - ago, "slow", 1) for ago in (4000, 1010, 1000)]))
    store.add_incidents([incident(sensors=("lost",), fault=Fault.DROPOUT)])
    store.set_layout(layout(["a", "b", "lone", "lost"]), 1)
    store.set_coverage([Coverage("a", ("b",), 0.9, 1), Coverage("lone", (), 0, None)])
    return store


def test_a_sensor_is_ok_only_if_a_model_checks_it(site):
    assert states(site, 1) == {
        "a": ("judged by peers", "ok"),
        "b": ("judged by peers", "ok"),
        "lone": ("judged alone", "ok"),
        "new": ("learning", "learning"),
        "lost": ("silent", "faulty"),
        "gone": ("silent", "silent"),
        "slow": ("learning", "learning"),
        "never": ("silent", "no data"),
    }


def test_equipment_that_is_off_maintenance_and_inputs_have_states_of_their_own(site):
    now, hints = time.time(), {"a": {"valid_when": "gone"}, "lone": {"valid_when": "nothing"}}
    hints |= {"gone": {"declared_role": Role.STATE}, "never": {"role": Role.SETPOINT}}
    site.set_sensors([Sensor(name, **hints.get(name, {})) for name in NAMES])
    site.add_readings(Batch.of([(now - 500, "gone", 0)]))
    for name, start, end in [("b", now - 60, now + 3600), ("lone", now - 900, now - 800)]:
        site.stage(name, partial(maintenance.add, sensors=[name], start=start, end=end))
    found = {name: state for name, (state, _) in states(site, 1).items()}
    expected = ["off", "maintenance", "judged alone", "not checked", "not checked"]
    assert [found[name] for name in ("a", "b", "lone", "gone", "never")] == expected
    site.add_incidents([incident(2, sensors=("a",))])
    assert states(site, 1)["a"][0] == "faulty"
    site.add_incidents([incident(2, sensors=("a",), ended_at=now)])
    site.add_readings(Batch.of([(now - 400, "gone", 1)]))
    assert states(site, 1)["a"][0] == "judged by peers"


def test_coverage_advice_suits_the_role(site):
    roles = {"a": Role.REFERENCE, "b": Role.COMMAND, "lone": Role.COUNTER}
    site.set_sensors([Sensor(name, role=role) for name, role in roles.items()])
    site.set_coverage([Coverage("a", ("b",), 0.9, 1), Coverage("b", ("a",), 0.9, None), Coverage("lone", (), 0, None)])
    site.commit()
    counter, *others = coverage.advised(site.db)
    assert "A second meter" in counter["advice"] and "range" not in counter["advice"]
    assert [(row["judged"], row["advice"]) for row in others] == [("by peers", None), ("not checked", None)]


def test_the_coverage_of_a_model_that_no_longer_serves_does_not_count(site):
    assert {state for state, _ in states(site, None).values()} == {"learning", "silent"}


@pytest.mark.parametrize(("left", "due"), [(5400, 6400), (None, None)])
def test_the_first_training_is_announced_for_the_end_of_learning(store, left, due):
    retraining = SimpleNamespace(
        node=SimpleNamespace(step_seconds=[], period=10, generation=None, store=store, warnings=()),
        learning=node.LearningProgress(60, 600, left),
        expected=lambda *_: node.PlannedTraining(2000, "full", "first"),
        new_sensor_progress=lambda now: {},
        **dict.fromkeys(("running", "progress", "failure")),
    )
    planned = status.of(retraining, 1000, 0).next_training
    assert (planned and planned.time) == due


COVERAGE_OF_A = "select judged, peers, smallest_offset from coverage where sensor = 'a'"


@pytest.mark.parametrize("fault", [Fault.DROPOUT, Fault.STUCK])
def test_a_sensor_is_alone_while_its_only_peer_is_dead(site, fault):
    site.add_incidents([incident(2, sensors=("b",), fault=fault)])
    assert states(site, 1)["a"] == ("judged alone", "ok")
    assert query(site.folder, COVERAGE_OF_A) == [("alone", "[]", None)]
    assert coverage.advised(site.db, "a")[0]["advice"].endswith("silent, faulty or removed: b.")

    site.add_incidents([incident(2, sensors=("b",), fault=fault, ended_at=time.time(), ending=Ending.RECOVERED)])
    assert states(site, 1)["a"] == ("judged by peers", "ok")
    assert query(site.folder, COVERAGE_OF_A) == [("by peers", '["b"]', 1)]


def test_a_peer_that_was_removed_does_not_count_but_one_in_an_event_does(site):
    site.add_incidents([incident(2, sensors=("b",), kind=Kind.EA, fault=None)])
    assert states(site, 1)["a"] == ("judged by peers", "ok")
    assert query(site.folder, COVERAGE_OF_A) == [("by peers", '["b"]', 1)]
    site.set_sensors([Sensor(name) for name in NAMES if name != "b"])
    assert states(site, 1)["a"] == ("judged alone", "ok")
    assert query(site.folder, COVERAGE_OF_A) == [("alone", "[]", None)]


@pytest.mark.parametrize(("peers", "offset"), [(("b", "lost"), 1), (("lost", "b"), None)])
def test_no_offset_is_promised_without_the_most_useful_peer(site, peers, offset):
    site.set_coverage([Coverage("a", peers, 0.9, 1)])
    assert states(site, 1)["a"] == ("judged by peers", "ok")
    assert query(site.folder, COVERAGE_OF_A) == [("by peers", '["b"]', offset)]


@pytest.mark.parametrize(("running_for", "warnings"), [(60, 0), (200, 1)])
def test_a_warning_names_the_sensor_that_has_never_reported(site, running_for, warnings):
    site.set_status(node.NodeStatus(time.time(), time.time() - running_for, 10.0, 1))
    site.commit()
    seen = overview.take(site.db, site.folder)
    assert [text.startswith("never has never reported; check its `field`") for text in seen.warnings] == [
        True
    ] * warnings
    assert {health.sensor.name: health.detail for health in seen.sensors if health.detail} == {
        "never": "never reported"
    }
