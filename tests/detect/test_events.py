import numpy as np
import pytest

from tests.plant import DAMP, HEAT, Node, gist


@pytest.mark.parametrize("names", [HEAT, HEAT[:3], ["heat0", "damp0", "damp1"], [*HEAT, *DAMP]])
def test_what_several_sensors_see_is_one_event(names):
    node = Node()
    node.event(names, 100)
    (incident,) = node.run(400)
    assert gist([incident]) == [("EA", None, *sorted(names))]
    assert 100 <= node.row_of(incident.detected_at) <= 110
    assert 150 <= node.row_of(incident.ended_at) <= 245
    assert incident.ending == "recovered"


def test_a_step_that_all_sensors_take_is_an_event_and_so_is_its_end():
    node = Node()
    for name in HEAT:
        node[name][100:160] += 6
    assert gist(node.run(300)) == [("EA", None, *HEAT)]


def test_two_sensors_that_jump_in_one_location_are_an_event():
    node = Node({name: {"location": "cellar"} for name in ("heat0", "damp0")})
    node["heat0"][100:160] += 6
    node["damp0"][100:160] -= 20
    (incident,) = node.run(300)
    assert incident.kind == "EA"
    assert "in cellar" in incident.explanation


@pytest.mark.parametrize("broken", ["heat1", "heat5", "damp2"])
def test_a_fault_during_an_event_is_told_apart(broken):
    node = Node()
    node.event(HEAT[:4], 100, rows=120)
    node[broken][140:300] -= 12
    event, fault = node.run(400)
    assert event.kind == "EA" and set(event.sensors) | {broken} == {*HEAT[:4], broken}
    assert gist([fault]) == [("SDA", "offset", broken)] and node.row_of(fault.detected_at) < 150


def test_a_faulty_sensor_has_no_vote_in_an_event():
    node = Node()
    node["heat0"][50:] += 9
    node.event(HEAT, 150)
    assert gist(node.run(300)) == [("EA", None, *HEAT[1:]), ("SDA", "offset", "heat0")]


def test_an_event_that_reaches_one_sensor_first_is_corrected():
    node = Node()
    node.event(["heat0"], 100, rows=100)
    node.event(HEAT[1:4], 120, rows=80)
    (first,) = node.run(118)
    assert first.kind != "EA" and first.sensors == ("heat0",)
    assert gist(node.run(300)) == [("EA", None, *HEAT[:4])]


def lasting(**options):
    node = Node(**options, new_normal_after=200 * 60)
    for name in HEAT:
        node[name][100:] += 12 * np.minimum(1, np.arange(1500) / 8)
    return node


def test_a_lasting_change_becomes_normal_and_says_so():
    node = lasting()
    (incident,) = node.run(480)
    assert (incident.kind, incident.ending) == ("EA", "new normal")
    assert abs(node.row_of(incident.ended_at) - 300) < 25
    assert "now counts as normal" in incident.explanation
    node["heat2"][480:] += 4
    _, later = node.run(500)
    assert later.kind != "EA" and later.sensors == ("heat2",)


def test_a_change_outside_the_configured_range_never_does():
    node = lasting(hints={name: {"range": (10, 28)} for name in HEAT})
    (incident,) = node.run(900)
    assert (incident.kind, incident.ended_at) == ("EA", None)
    assert "outside its range" in incident.explanation


def test_what_only_one_sensor_still_shows_never_does_either():
    node = Node(new_normal_after=200 * 60)
    node.event(HEAT[1:3], 100)
    node["heat0"][100:] += 12 * np.minimum(1, np.arange(1500) / 8)
    event, fault = node.run(900)
    assert (event.kind, event.ending) == ("EA", "recovered")
    assert (fault.kind, fault.sensors, fault.ended_at) == ("SDA", ("heat0",), None)
