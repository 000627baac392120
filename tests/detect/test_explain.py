import pytest

from iotcad.detect.incidents.departure import Cause, Departure
from iotcad.detect.incidents.explain import conclude, explain
from iotcad.detect.records import Ending, Kind, Role, Sensor
from tests.plant import Node
from tests.store.samples import incident

NAME = "what it reads now"


@pytest.mark.parametrize(
    ("kind", "cause", "role", "past"),
    [
        (Kind.SDA, Cause.BIAS, Role.MEASUREMENT, f"{NAME} crept to -25,"),
        (Kind.SDA, Cause.FLAT_LINE, Role.MEASUREMENT, f"{NAME} was stuck at -25,"),
        (Kind.SDA, Cause.FLAT_LINE, Role.ANGLE, f"{NAME} was stuck."),
        (Kind.SDA, Cause.NOISE, Role.MEASUREMENT, f"{NAME} jumped about, as far as -25,"),
        (Kind.SDA, Cause.LEVEL, Role.MEASUREMENT, f"{NAME} read -25,"),
        (Kind.SDA, Cause.ISOLATION_FOREST, Role.MEASUREMENT, f"{NAME} moved in an unfamiliar way."),
        (Kind.EA, Cause.JUMP, Role.MEASUREMENT, f"Something happened: {NAME} fell to -25"),
        (Kind.UNDETERMINED, Cause.JUMP, Role.MEASUREMENT, "No other sensor could tell whether that was real"),
    ],
)
def test_an_ended_verdict_is_told_in_the_past_tense(kind, cause, role, past):
    lead = Departure(cause, 0, 0, baseline=-20, peak=-5, peak_reading=-25)
    present = explain(incident(kind=kind, sensors=(NAME,)), lead, {NAME: Sensor(NAME)}, role)
    assert past not in present and past in conclude(present, Ending.RECOVERED)


@pytest.mark.parametrize("peers", [{}, {"b": (1.0, 1.0)}])
def test_only_a_verdict_that_names_peers_rests_on_them(peers):
    lead = Departure(
        Cause.BIAS, 0, 0, baseline=1, peak_reading=5, peer_readings=peers, reasons=("level residual", "jumps")
    )
    sentence = explain(incident(sensors=("a",)), lead, {"a": Sensor("a")})
    assert ("peers" in sentence) == bool(peers) and "a sudden step" in sentence


def test_a_stuck_sensor_that_leaps_now_and_then_is_said_to_be_stuck_at_its_flat_line():
    node = Node()
    node["heat2"][50:300] = 25.0
    node["heat2"][200] = 90.0
    (found,) = node.run(280)
    assert found.explanation.startswith("heat2 is stuck at 25, with readings as far as 90,")
