import numpy as np
import pytest

from iotcad.detect.incidents.departure import Cause, Departure
from iotcad.detect.incidents.explain import explain
from iotcad.detect.records import Fault, Incident, Kind, Sensor
from tests.plant import HEAT, NAMES, TRAINED, Node, gist

FAULTS = {
    "spike": lambda rows: rows[:2].__iadd__(5),
    "offset": lambda rows: rows.__iadd__(3),
    "drift": lambda rows: rows.__iadd__(np.linspace(0, 3, len(rows))),
    "stuck": lambda rows: rows.fill(rows[0]),
    "noise": lambda rows: rows.__iadd__(np.random.default_rng(0).normal(0, 0.8, len(rows))),
    "dropout": lambda rows: rows.fill(np.nan),
    "inconsistent": lambda rows: rows.__iadd__(3 * np.minimum(1, np.arange(len(rows)) / 10)),
}


def test_healthy_rows_give_no_verdict():
    assert Node().run(1600) == []


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_one_named_incident_that_ends_with_it(fault):
    node = Node()
    FAULTS[fault](node["heat2"][100:220])
    (incident,) = node.run(400)
    assert gist([incident]) == [("SDA", fault, "heat2")]
    assert "heat2" in incident.explanation
    assert 100 <= node.row_of(incident.detected_at) < (200 if fault == "drift" else 130)
    assert abs(node.row_of(incident.started_at) - 100) < (40 if fault == "drift" else 12)
    assert 0 <= node.row_of(incident.ended_at) - (102 if fault == "spike" else 220) < (1 if fault == "dropout" else 60)


@pytest.mark.parametrize("fault", ["offset", "stuck", "dropout", "noise"])
def test_the_estimate_follows_the_truth_while_a_fault_lasts(fault):
    node = Node()
    FAULTS[fault](node["heat2"][100:400])
    node.run(400)
    truth = node.truth.values[TRAINED:, NAMES.index("heat2")]
    ours = np.array([node.estimates["heat2", row].value for row in range(130, 396)])
    assert np.abs(ours - truth[130:396]).mean() < 0.2 * np.abs(truth[99] - truth[130:396]).mean()


def test_the_sentence_gives_the_reading_and_the_peers_estimate():
    node = Node({"heat2": {"unit": "°C"}})
    node["heat2"][100:] = 41.2
    node["heat2"][101::2] = 41.19
    (incident,) = node.run(110)
    assert incident.explanation.startswith("heat2 jumped to 41.2 °C, but its peers put it at 2")
    assert "usually explain 99 % of its variation; meanwhile heat" in incident.explanation
    assert incident.votes["heat2"] >= 1 > max(vote for name, vote in incident.votes.items() if name != "heat2")


@pytest.mark.parametrize("gain, offset", [(1, 0.15), (1.3, 0)])
def test_a_lasting_error_that_no_row_shows_is_found(gain, offset):
    node = Node()
    heat, share = node["heat2"], np.clip(np.arange(-100, 1500) / 100, 0, 1)
    heat += share * ((gain - 1) * (heat - heat.mean()) + offset)
    (incident,) = node.run(1000)
    assert (incident.kind, incident.fault, incident.sensors, incident.ended_at) == ("SDA", "drift", ("heat2",), None)


def test_the_sentence_keeps_the_digits_that_show_the_fault():
    incident = Incident(1, Kind.SDA, ("grid",), 1, Fault.OFFSET, 0, 0, 1.0, "", 1)
    lead = Departure(Cause.JUMP, 0, 0, 50.0, peak=0.021, peak_reading=50.023, peer_readings={"twin": (50, 50)})
    sentence = explain(incident, lead, {"grid": Sensor("grid", "Hz")})
    assert sentence.startswith("grid jumped to 50.023 Hz, but its peers put it at 50.002 Hz.")


def test_a_wild_sensor_does_not_frame_its_peers():
    node = Node()
    node["heat0"][100:] += 500
    assert gist(node.run(600)) == [("SDA", "offset", "heat0")]


def test_a_jump_does_not_make_an_event_of_its_peers_ordinary_misses():
    for jumps in (False, True):
        node = Node()
        for name in HEAT:
            node[name][96:] += 0.35 * np.minimum(1, np.arange(len(node[name]) - 96) / 4)
        node["heat0"][100:] += 20 * jumps
        assert gist(node.run(130)) == [("SDA", "offset", "heat0")] * jumps


def test_a_second_fault_does_not_mislead_the_estimate_of_the_first():
    node = Node()
    node["heat2"][100:] += 5
    node["heat4"][150:] += 100
    first, _ = node.run(204)
    truth = node.truth.values[TRAINED:, NAMES.index("heat2")]
    assert max(abs(node.estimates["heat2", row].value - truth[row]) for row in range(100, 200)) < 0.5
    assert "peers put it at 2" in first.explanation


def test_two_sensors_that_jump_at_once_are_reported_and_are_no_event():
    node = Node()
    node["heat0"][100:200] += 4
    node["heat3"][100:200] += 4
    found = node.run(300)
    assert sorted(name for incident in found for name in incident.sensors) == ["heat0", "heat3"]
    assert all(incident.kind != "EA" and node.row_of(incident.detected_at) < 120 for incident in found)


def test_sensors_of_one_device_that_fail_together_are_not_an_event():
    board = ["heat0", "heat1", "damp0"]
    for hints, kind in (({}, "EA"), ({name: {"device": "board"} for name in board}, "SDA")):
        node = Node(hints)
        for name in board:
            node[name][100:200] += 15
        (incident,) = node.run(300)
        assert (incident.kind, set(incident.sensors)) == (kind, set(board))
    assert "on the device board" in incident.explanation


def test_a_sensor_that_stands_alone_is_blamed_if_it_is_plainly_broken():
    node = Node()
    node["loner"][100:200] += 200
    node["loner"][400:500] = 701.0
    assert [(it.kind, it.fault) for it in node.run(600)] == [("SDA", "offset"), ("SDA", "stuck")]


def test_a_constant_sensor_may_move_by_its_last_digit():
    node = Node()
    node["constant"][50:] += 0.0625
    assert node.run(300) == []


def test_a_lasting_fault_stays_open_until_it_is_accepted():
    node = Node(new_normal_after=3600)
    node["heat1"][50:] += 14
    (incident,) = node.run(1000)
    assert incident.ended_at is None
    (accepted,) = node.engine.accept(incident.id, node.time(999))
    node.incidents[accepted.id] = accepted
    node.run(1200)
    node.restart()
    assert node.run(1400) == [accepted]
    assert accepted.ending == "accepted"
    node["heat1"][1450:] += 5
    assert len(node.run(1500)) == 2


def test_a_score_that_hovers_at_the_limit_is_one_incident_over_a_restart():
    node = Node()
    node.run(1)
    creep = np.linspace(0, 3, 1500)
    node["heat4"][100:] += creep
    opened = next(row for row in range(110, 1600, 5) if node.run(row))
    node["heat4"][opened:] += (
        creep[opened - 100] * (1 + 0.1 * np.sin(np.arange(1600 - opened) / 3)) - creep[opened - 100 :]
    )
    node.run(opened + 30)
    node.restart()
    assert [it.ended_at for it in node.run(opened + 90)] == [None]


def test_sensitivity_sets_how_small_a_fault_is_reported():
    def found(sensitivity):
        node = Node(sensitivity=sensitivity)
        node["heat2"][100:150] += 1.0
        return len(node.run(130))

    assert (found(0.4), found(1), found(2)) == (0, 1, 1)


def test_a_source_that_freezes_is_one_verdict():
    node = Node()
    for name in HEAT:
        node[name][100:200] = node[name][100]
    assert gist(node.run(190)) == [("SDA", "stuck", *HEAT)]
