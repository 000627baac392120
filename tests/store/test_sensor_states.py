import time
from types import SimpleNamespace

import pytest

from iotcad.detect.records import Coverage, Fault, Sensor
from iotcad.service import status
from iotcad.store.queries import overview
from iotcad.store.records import node
from iotcad.store.timeseries.readings import Batch
from tests.store.samples import incident, layout, ramp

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


def test_the_coverage_of_a_model_that_no_longer_serves_does_not_count(site):
    assert {state for state, _ in states(site, None).values()} == {"learning", "silent"}


@pytest.mark.parametrize(("left", "due"), [(5400, 6400), (None, None)])
def test_the_first_training_is_announced_for_the_end_of_learning(store, left, due):
    retraining = SimpleNamespace(
        node=SimpleNamespace(step_seconds=[], period=10, generation=None, store=store, warnings=()),
        learning=node.LearningProgress(60, 600, left),
        next=node.PlannedTraining(2000, "full", "first"),
        **dict.fromkeys(("running", "progress", "failure")),
    )
    planned = status.of(retraining, 1000, 0).next_training
    assert (planned and planned.time) == due
