"""Lives of incidents that once went wrong, each on the made-up site."""

from dataclasses import replace

import numpy as np
import pytest

from iotcad.detect.incidents import normal
from iotcad.detect.incidents.marks import spans_of
from iotcad.detect.records import Sensor
from iotcad.train.pipeline import train, usable
from iotcad.train.settings import TrainingSettings
from tests.plant import HEAT, NAMES, PERIOD, SENSORS, TRAINED, Node, gist, model, part, readings


@pytest.mark.parametrize("trained", [False, True])
def test_each_sensor_of_a_shared_dropout_is_watched_again_as_it_returns(trained):
    node = Node({"heat0": {"range": (0, 50)}}, trained=trained)
    node["heat0"][50:80] = node["heat1"][50:80] = node["heat2"][50:] = np.nan
    node["heat0"][200:] = 400
    dropout, fault = node.run(250)
    assert gist([dropout, fault]) == [("SDA", "dropout", *HEAT[:3]), ("SDA", "out of range", "heat0")]
    assert dropout.ended_at is None


@pytest.mark.parametrize("change", [100, -100])
def test_related_sensors_that_all_move_far_are_one_event(change):
    node = Node({name: {"range": (-200, 200)} for name in HEAT})
    for name in HEAT:
        node[name][100:] += change
    assert gist(node.run(250)) == [("EA", None, *HEAT)]


def test_related_sensors_that_all_fall_to_exactly_zero_are_faulty():
    node = Node()
    for name in HEAT:
        node[name][100:] = 0
    assert gist(node.run(250)) == [("SDA", "stuck", *HEAT)]


@pytest.mark.parametrize("change", ["restart", "new model", "reload"])
@pytest.mark.parametrize("rows", [1, 5])
def test_a_spike_is_not_lost_over_a(change, rows):
    node = Node()
    node["heat2"][101] += 5
    assert node.run(101 + rows) == []
    if change == "reload":
        node.engine.configure(node.settings, [replace(sensor, unit="K") for sensor in node.sensors])
    else:
        node.restart() if change == "restart" else node.adopt(model())
    assert gist(node.run(200)) == [("SDA", "spike", "heat2")]


def test_an_accepted_offset_is_taken_off_once_and_no_more_when_a_model_has_learned_it():
    node = Node()
    node["heat1"][50:] += 5
    (incident,) = node.run(150)
    (accepted,) = node.engine.accept(incident.id, node.time(149) + 10)
    node.incidents[accepted.id] = accepted
    history = part(node.history, 0, TRAINED + 150)
    normal.rebase(history, [accepted])
    learned = train(history, SENSORS, TrainingSettings(PERIOD), model(), partial=True)
    assert learned.until < accepted.ended_at
    learned = replace(learned, accepted_until=accepted.ended_at)
    (before,), (after,) = (spans_of([accepted], serving) for serving in (model(), learned))
    assert (round(before.shift), after.shift) == (5, 0)
    node.adopt(learned)
    assert node.run(500) == [accepted]


def test_a_lone_sensors_offset_stays_open_while_it_lasts():
    node = Node()
    node["loner"][100:1000] += 200
    (incident,) = node.run(1000)
    assert incident.ended_at is None
    assert [found.ending for found in node.run(1200)] == ["recovered"]


def test_a_sensor_that_dies_around_a_restart_has_a_dropout_without_a_model():
    node = Node(trained=False)
    node["heat1"][100:] = np.nan
    node.run(100)
    node.restart()
    assert gist(node.run(130)) == [("SDA", "dropout", "heat1")]


def test_a_fault_stays_open_until_its_silent_sensor_has_reported_for_a_while():
    node = Node()
    node["heat1"][50:100] += 5
    node["heat1"][100:380] = np.nan
    assert [(found.fault, found.ended_at) for found in node.run(400)] == [("offset", None)]
    assert [found.ending for found in node.run(520)] == ["recovered"]


def test_channels_of_a_faulty_device_recover_one_by_one():
    node = Node({name: {"device": "board"} for name in ("heat0", "damp0")})
    node["heat0"][50:] += 15
    node["damp0"][50:100] += 30
    node["damp0"][300:] += 30
    first, second = node.run(330)
    assert (set(first.sensors), second.sensors) == ({"heat0", "damp0"}, ("damp0",))


def test_a_sensor_with_only_a_few_rows_is_not_learned():
    history = part(readings(), 0, 600)
    history.values[:-25, 0] = np.nan
    assert usable(history, [Sensor(name) for name in NAMES]).sensors == NAMES[1:]


def test_a_fault_has_a_confidence_that_labels_move_and_says_what_decided_it():
    def second_fault(label):
        node = Node()
        node["heat2"][20:40] += 1.5
        node["heat4"][200:] += 1.5
        (first,) = node.run(150)
        node.engine.set_labels([first] * (label == "false alarm"), [first] * (label == "confirmed"))
        return node.run(220)[1]

    plain = second_fault(None)
    assert 0 < second_fault("false alarm").confidence < plain.confidence <= second_fault("confirmed").confidence
    assert " The verdict rests on " in plain.explanation
