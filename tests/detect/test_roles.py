import numpy as np
import pytest

from iotcad.detect.models.model import Model
from iotcad.detect.models.roles import Conversion, mean_direction
from iotcad.detect.records import Role, Sensor
from iotcad.train.pipeline import train
from iotcad.train.roles import inferred
from iotcad.train.settings import TrainingSettings
from tests.plant import HEAT, NAMES, PERIOD, ROWS, TRAINED, Node, gist, part

ROW = np.arange(ROWS)


def retrained(node, audited=False):
    model = train(part(node.history, TRAINED - 1000, TRAINED), node.sensors, TrainingSettings(PERIOD), audited=audited)
    node.adopt(Model.from_files(model.to_files()))
    return node


def node_with(hints, **columns):
    node = Node(hints, trained=False)
    for name, values in columns.items():
        node.history.values[:, NAMES.index(name)] = values
    return node


def test_a_conversion_gives_the_same_for_any_blocks():
    random = np.random.default_rng(0)
    values = np.column_stack([random.random(300).cumsum() % 40, random.random(300) * 360, random.integers(2, size=300)])
    values[random.random(values.shape) < 0.3] = np.nan
    roles = {"meter": Role.COUNTER, "vane": Role.ANGLE, "fan": Role.STATE}
    sensors = [Sensor("meter"), Sensor("vane", valid_when="fan"), Sensor("fan")]

    def converted(edges):
        conversion = Conversion(roles, {"vane": 10.0}, 60.0)
        conversion.align(sensors)
        return np.concatenate([conversion(block[0], values[block]) for block in np.split(np.arange(300), edges)])

    for _ in range(10):
        np.testing.assert_array_equal(converted(np.unique(random.integers(1, 300, 20))), converted([]))


def test_a_counter_becomes_its_rise_an_hour_and_a_reset_is_unknown():
    conversion = Conversion({"meter": Role.COUNTER}, {}, 1800.0)
    conversion.align([Sensor("meter")])
    found = conversion(0, np.array([[10], [11], [np.nan], [15], [2], [2.5]]))
    np.testing.assert_array_equal(found[:, 0], [np.nan, 2, np.nan, 4, np.nan, 1])


def test_the_mean_of_directions_either_side_of_north_is_north():
    assert mean_direction(np.array([355, 15, np.nan])) == pytest.approx(5)


@pytest.mark.parametrize(
    ("values", "role"),
    [
        (ROW % 900 * 0.5, Role.COUNTER),
        (np.round(30 * np.sin(ROW / 20)) % 360, Role.ANGLE),
        (ROW // 100 % 2, Role.STATE),
        (np.clip(50 + 80 * np.sin(ROW / 50), 0, 100), Role.COMMAND),
        (np.minimum(120 + 50 * np.sin(ROW / 50), 100), Role.COMMAND),
        (np.where(ROW // 300 % 2, 21, 17), Role.SETPOINT),
        (np.round(20.5 + 0.7 * np.sin(ROW / 200)), Role.MEASUREMENT),
        (np.maximum(800 * np.sin(ROW / 50), 0), Role.MEASUREMENT),
        (np.minimum(80 + 30 * np.sin(ROW / 50) + ROW / 1000, 100), Role.MEASUREMENT),
        (np.zeros(ROWS), Role.MEASUREMENT),
    ],
)
def test_a_role_is_inferred_from_behaviour(values, role):
    assert inferred(values.astype(float)) is role


def test_a_counter_that_wraps_is_no_fault_and_one_that_races_is_reported():
    rise = 1 + np.random.default_rng(0).normal(0, 0.05, ROWS)
    rise[TRAINED + 400 : TRAINED + 500] *= 8
    node = retrained(node_with({}, loner=rise.cumsum() % (TRAINED + 100)))
    assert node.run(380) == []
    (found,) = node.run(480)
    assert (found.sensors, found.explanation.startswith("loner's rate ")) == (("loner",), True)
    assert found.kind == "UNDETERMINED"  # without peers, a change of use looks the same


def test_a_vane_that_first_crosses_north_is_no_fault():
    direction = (300 + 30 * np.sin(ROW / 20) + np.clip(ROW - TRAINED, 0, 400) / 10).round() % 360
    assert retrained(node_with({"loner": {"role": Role.ANGLE}}, loner=direction)).run(500) == []
    assert retrained(node_with({}, loner=direction)).run(500) != []


@pytest.mark.parametrize(("role", "verdicts"), [(Role.SETPOINT, 0), (None, 1)])
def test_a_change_that_a_setpoint_explains_is_no_event(role, verdicts):
    node = node_with({"constant": {"role": role}}, constant=np.where(ROW < TRAINED + 100, 5, 9))
    retrained(node).event(HEAT, 102, rows=50)
    assert len([found for found in node.run(200) if found.kind == "EA"]) == verdicts
    assert bool(node.incidents) == bool(verdicts)


def test_a_state_that_is_logged_on_change_is_not_silent():
    node = retrained(node_with({"constant": {"role": Role.STATE}}, constant=np.where(ROW < TRAINED, 1, np.nan)))
    assert node.run(200) == []


@pytest.mark.parametrize(("valid_when", "blamed"), [("constant", []), (None, ["heat2"])])
def test_a_sensor_is_not_judged_while_its_equipment_is_off(valid_when, blamed):
    node = retrained(node_with({"heat2": {"valid_when": valid_when}, "constant": {"role": Role.STATE}}))
    node["constant"][100:200] = 0
    node["heat2"][100:200] -= 8
    assert [name for found in node.run(300) for name in found.sensors] == blamed


def test_a_reference_is_not_blamed_for_drift_but_is_for_a_jump():
    node = Node({"heat0": {"role": Role.REFERENCE}}, trained=False)
    retrained(node)["heat0"][:600] += np.arange(600) / 300
    blamed = [name for found in node.run(500) for name in found.sensors]
    assert blamed
    assert "heat0" not in blamed
    node = retrained(Node({"heat0": {"role": Role.REFERENCE}}, trained=False))
    node["heat0"][50:] += 4
    assert gist(node.run(150)) == [("SDA", "offset", "heat0")]


def test_a_sensor_has_its_own_sensitivity():
    node = Node({"heat1": {"sensitivity": 0.01}})
    node["heat1"][50:150] += 1
    node["damp1"][50:150] += 4
    assert [found.sensors for found in node.run(150)] == [("damp1",)]


def test_the_audit_reports_once_what_was_broken_throughout():
    noise = np.random.default_rng(0).normal(0, 0.02, ROWS)
    node = node_with({name: {"unit": "°C"} for name in HEAT}, heat0=-150 + noise, heat1=20.0)
    assert {"heat0", "heat1"}.isdisjoint(retrained(node, audited=True).model.sensors)
    absurd, flat = node.run(50)
    assert gist([absurd, flat]) == [("SDA", "inconsistent", "heat0"), ("SDA", "stuck", "heat1")]
    assert absurd.explanation.startswith("heat0 read -150 °C throughout its history, while the sensors like it read 2")
    assert absurd.started_at == node.time(-1000)
    node["heat1"][100:] = node.truth.values[TRAINED + 100 :, 1]
    node.run(150)
    node.restart()
    assert [found.ending for found in node.run(200)] == [None, "recovered"]


def test_the_audit_spares_a_freezer_and_a_sensor_without_its_like():
    node = Node({name: {"unit": "°C"} for name in HEAT}, trained=False)
    past = part(node.history, 0, 1000)
    past.values[:, 0] -= 100
    assert train(past, node.sensors, TrainingSettings(PERIOD), audited=True).broken == {}


def test_a_command_that_only_jitters_explains_nothing():
    node = node_with(
        {"constant": {"role": Role.COMMAND, "location": "hall"}, **{name: {"location": "hall"} for name in HEAT}},
        constant=50 + ROW // 10 % 2 / 50,
    )
    retrained(node).event(HEAT, 102, rows=50)
    assert [found.kind for found in node.run(200)] == ["EA"]
