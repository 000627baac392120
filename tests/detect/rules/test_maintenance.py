import numpy as np
import pytest

from iotcad.detect.health.records import Visit
from iotcad.detect.records import Ending, Kind
from tests.plant import Node


def visit(node, first, last, calibrated=False):
    node.engine.maintenance.set_visits([Visit("heat2", node.time(first), node.time(last), calibrated)])


@pytest.mark.parametrize("reading", [80.0, np.nan])
def test_a_visit_excuses_only_its_own_sensor(reading):
    node = Node()
    node["heat2"][100:200] = reading
    node["damp1"][120:180] += 30
    visit(node, 99, 200)
    assert [incident.sensors for incident in node.run(400)] == [("damp1",)]


@pytest.mark.parametrize(("calibrated", "kinds"), [(True, []), (False, [Kind.SDA])])
def test_the_level_after_a_visit_is_normal_only_if_it_was_a_calibration(calibrated, kinds):
    node = Node()
    node["heat2"][110:] += 3
    visit(node, 100, 120, calibrated)
    assert [incident.kind for incident in node.run(500)][-1:] == kinds
    assert [round(settled.shift) for settled in node.engine.maintenance.settled] == [3] * calibrated


def test_a_calibration_ends_an_open_fault_and_a_later_one_is_found():
    node = Node()
    node["heat2"][50:] += 3
    node["heat2"][500:] += 3
    visit(node, 200, 220, calibrated=True)
    ended, later = node.run(600)
    assert (ended.ending, node.row_of(ended.ended_at)) == (Ending.MAINTENANCE, 200)
    assert (later.kind, later.sensors, node.row_of(later.started_at)) == (Kind.SDA, ("heat2",), 500)


@pytest.mark.parametrize(("bias", "verdicts"), [(3.0, 0), (-3.0, 1), (0.3, 1)])
def test_a_jump_is_a_repair_only_if_it_undoes_a_known_bias(bias, verdicts):
    node = Node()
    node.engine.maintenance.biases = {"heat2": bias}
    node["heat2"][100:] -= 3
    assert len(node.run(500)) == verdicts
    assert len(node.engine.maintenance.settled) == 1 - verdicts
