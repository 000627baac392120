"""When a sensor that the serving model lacks calls for a full training, and what the status says meanwhile."""

from types import SimpleNamespace

import pytest

from iotcad.config import Config
from iotcad.detect.records import Ending
from iotcad.service import status
from iotcad.service.training.retraining import Retraining
from iotcad.service.training.schedule import Lineage, Policy
from iotcad.service.training.trainer import Trainer
from iotcad.store.records.node import LearningProgress, PlannedTraining
from iotcad.store.writing.writer import Writer
from tests.store.samples import T0, incident, layout, ramp

PERIOD, TRAINED, NOW = 10.0, 1000, 1025  # seconds; the row of the last full training; the present row
NAMES = ("a", "b", "new")


def at(row):
    return T0 + row * PERIOD


@pytest.fixture
def store(tmp_path):
    with Writer(tmp_path) as store:
        store.add_readings(ramp(["a", "b"], NOW + 1))
        store.set_layout(layout("ab"), 1)
        yield store


def planned(store, rows, learnable=("a", "b")):
    """The status, if the sensor `new` has reported in these rows."""
    store.add_readings(ramp(["new"], len(rows), start=at(rows.start)))
    store.commit()
    policy = Policy.of(Config.model_validate({"training": {"on_growth": False}}), PERIOD)
    lineage = Lineage(policy.settings, at(TRAINED), at(TRAINED), TRAINED, NAMES, learnable)
    node = SimpleNamespace(
        store=store, names=NAMES, lineage=lineage, period=PERIOD, generation=1, step_seconds=[], warnings=()
    )
    retraining = Retraining(node, policy, Trainer())
    retraining.plan(at(NOW))
    return status.of(retraining, at(NOW), T0)


def test_a_new_sensor_counts_down_to_its_training(store):
    found = planned(store, range(NOW - 24, NOW + 1))
    assert found.new_sensors == {"new": LearningProgress(25, 360, 3350)}
    assert found.next_training == PlannedTraining(at(NOW + 335), "full", "sensors added")


@pytest.mark.parametrize("rows", [range(0), range(25)], ids=["never reported", "fell silent"])
def test_no_training_is_announced_for_a_silent_sensor(store, rows):
    assert planned(store, rows).next_training == PlannedTraining(at(TRAINED + 2880), "partial", "schedule")


def test_a_sensor_that_a_training_left_out_needs_as_many_rows_again(store):
    found = planned(store, range(TRAINED - 499, NOW + 1), learnable=NAMES)
    assert found.new_sensors["new"].needed == 500
    assert found.next_training == PlannedTraining(at(TRAINED + 499), "full", "sensors added")


def test_a_sensor_that_was_left_out_for_a_fault_needs_only_the_usual_rows_after_it(store):
    store.add_incidents([incident(sensors=("new",), ended_at=at(NOW - 9), ending=Ending.RECOVERED)])
    assert planned(store, range(NOW + 1), learnable=NAMES).new_sensors == {"new": LearningProgress(10, 360, 3500)}
